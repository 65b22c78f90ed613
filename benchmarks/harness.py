"""What the benchmarks share: their arguments, patients, clocks and tables."""

import argparse
import platform
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

from tabulate import tabulate

from optimizer.formats.dataset import load_case
from optimizer.formats.protocols import shipped_protocols
from optimizer.matching.regions import apply_protocol, choose_protocol
from optimizer.model.case import Case
from optimizer.model.protocol import Intent
from optimizer.search.pool import available_cores
from tests.support.reference_data import data_folder

DESIGN_PATIENTS = ("pt_1", "pt_9", "pt_12", "pt_20", "pt_22")
"""The search and the weight tuning were developed on these alone."""
HELD_OUT_PATIENTS = ("pt_2", "pt_13", "pt_14", "pt_18", "pt_21")
THREE_PATIENTS = ("pt_9", "pt_12", "pt_22")


def parser(description: str | None, patients: Sequence[str]) -> argparse.ArgumentParser:
    arguments = argparse.ArgumentParser(description=description)
    arguments.add_argument("--data", type=Path, default=data_folder())
    arguments.add_argument("--patients", nargs="+", default=list(patients))
    return arguments


def patient_file(data: Path, name: str) -> Path:
    return data / "openkbp" / f"{name}.zip"


def load(data: Path, name: str) -> tuple[Case, Intent]:
    case = load_case(patient_file(data, name))
    return case, apply_protocol(case, choose_protocol(case, shipped_protocols()))


def best_seconds(work: Callable[[], object], repeats: int) -> float:
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        work()
        times.append(time.perf_counter() - began)
    return min(times)


def show(title: str, headers: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    table = tabulate(rows, headers, tablefmt="github", disable_numparse=True)
    print(f"\n{title}\n\n{table}", flush=True)


def show_machine() -> None:
    cpuinfo = Path("/proc/cpuinfo")
    lines = cpuinfo.read_text().splitlines() if cpuinfo.exists() else []
    names = (line.partition(": ")[2] for line in lines if line.startswith("model name"))
    processor = next(names, platform.machine())
    print(f"{processor}, {available_cores()} cores, Python {platform.python_version()}")
