"""Machines as JSON files: the shipped ones, and a clinic's own."""

from dataclasses import replace
from functools import cache
from importlib.resources import files
from pathlib import Path

from optimizer.formats.records import parse_record
from optimizer.formats.text import read_file
from optimizer.model.collimator import Collimator
from optimizer.model.machine import Machine

_LEAVES_160 = Collimator(
    leaf_boundaries_mm=tuple(map(float, range(-200, 201, 5))),
    leaf_overtravel_mm=150.0,
    carriage_reach_mm=200.0,
    least_gap_mm=3.0,
    leaf_speed_mm_s=35.0,
    transmission_pct=0.4,
    leaf_offset_mm=0.0,
    x_jaw_overtravel_mm=120.0,
    y_jaw_overtravel_mm=120.0,
    jaw_speed_mm_s=90.0,
)


@cache
def default_machine() -> Machine:
    file = files("optimizer").joinpath("machines", "generic-6mv.json")
    return parse_machine(file.read_bytes(), file.name)


def shipped_machines() -> dict[str, Machine]:
    """By the names that `--machine` takes. They differ only in their collimators."""
    default = default_machine()
    other = replace(default, name=f"{default.name}, 160 leaves", collimator=_LEAVES_160)
    return {"120-leaf": default, "160-leaf": other}


def load_machine(file: str | Path) -> Machine:
    """From a file; or, where there is no such file, the shipped machine of that name."""
    if not Path(file).is_file():
        for key, machine in shipped_machines().items():
            if str(file).casefold() in (key, machine.name.casefold()):
                return machine
    return parse_machine(read_file(file), Path(file).name)


def parse_machine(data: bytes, name: str) -> Machine:
    return parse_record(Machine, data, name)
