"""How time and memory follow the workers and the voxels, and what the first start costs."""

import os
import subprocess
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import psutil

from benchmarks import one_plan
from benchmarks.harness import best_seconds, load, parser, show, show_machine
from optimizer.comparison import Observer, compare
from optimizer.formats.phantom import make_phantom
from optimizer.formats.protocols import shipped_protocols
from optimizer.matching.regions import apply_protocol, choose_protocol
from optimizer.model.progress import Event
from optimizer.model.settings import COPLANAR_SEARCHES, Settings

PAIRS = 3
"""Of runs on one and on two workers, taken in turn, as a shared machine's speed drifts."""


class MemoryWatch(Observer):
    peak_mib = 0.0

    def on_event(self, event: Event) -> None:
        if getattr(event.detail, "fraction_done", None) == 1:
            me = psutil.Process()
            family = [me, *me.children(recursive=True)]
            self.peak_mib = max(self.peak_mib, sum(p.memory_info().rss for p in family) / 2**20)


def by_workers(data: Path, name: str) -> None:
    case, intent = load(data, name)
    rows = []
    for strategy in COPLANAR_SEARCHES:
        settings, watch = replace(Settings(), strategies=(strategy,)), MemoryWatch()
        plans = [
            compare(case, intent, settings, workers=n, observer=watch).plans[0]
            for n in (1, 2) * PAIRS
        ]
        is_same = all(replace(plans[0], timing=plan.timing) == plan for plan in plans)
        one_s, two_s = np.array([plan.timing.search_s for plan in plans]).reshape(PAIRS, 2).T
        speed_ups = one_s / two_s
        rows.append(
            [
                strategy,
                f"{np.median(one_s):.1f}",
                f"{np.median(two_s):.1f}",
                f"{np.median(speed_ups):.2f} ({speed_ups.min():.2f} to {speed_ups.max():.2f})",
                "yes" if is_same else "NO",
                f"{watch.peak_mib:,.0f}",
            ]
        )
    show(
        f"{name}, five beams of 5 mm: medians, and the memory of all processes at a search's end",
        ["Strategy", "One worker (s)", "Two (s)", "Speed-up", "Same plan", "Memory (MiB)"],
        rows,
    )


def by_voxels() -> None:
    costs = []
    for spacing_mm in (3.0, 3.0 / 10 ** (1 / 3)):
        case = make_phantom(spacing_mm)
        plan = one_plan.measure(
            case, apply_protocol(case, choose_protocol(case, shipped_protocols()))
        )
        costs.append(
            (
                case.body.voxels.size,
                plan.voxels,
                plan.fluence_s,
                plan.with_dose_s,
                plan.peak_mib,
                plan.peak_mib - plan.idle_mib,
            )
        )
    forms = (",.0f", ",.0f", ".2f", ".2f", ".0f", ".0f")
    show(
        "One plan of the synthetic phantom on two grids",
        [
            "",
            "Body voxels",
            "Optimizer's voxels",
            "To fluence (s)",
            "With body dose (s)",
            "Peak (MiB)",
            "Above idle (MiB)",
        ],
        [
            *(
                [label, *map(format, each, forms)]
                for label, each in zip(("coarse", "fine"), costs, strict=True)
            ),
            ["ratio", *(f"{fine / coarse:.1f}" for coarse, fine in zip(*costs, strict=True))],
        ],
    )


def by_start() -> None:
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "optimizer.fmo.warm_up"]
        environment = os.environ | {"NUMBA_CACHE_DIR": folder}
        seconds = [
            best_seconds(lambda: subprocess.run(command, env=environment, check=True), 1)
            for _ in range(2)
        ]
    show(
        "Starting a process and its kernels",
        ["First (s)", "Later (s)"],
        [[f"{s:.1f}" for s in seconds]],
    )


def main() -> None:
    given = parser(__doc__, ["pt_9"]).parse_args()
    show_machine()
    by_start()
    by_voxels()
    for name in given.patients:
        by_workers(given.data, name)


if __name__ == "__main__":
    main()
