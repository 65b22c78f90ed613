"""What does turning the couch gain over searched coplanar beams, and how long does it take?

    bao study $BAO_REFERENCE_DATA/openkbp --recommend --noncoplanar --out study
    bao recommend aria_lung_patient.zip --target GTV-1=60 --margin-mm 5 --noncoplanar --out lung
    bao recommend aria_head_phantom.zip --target CTV=54 --margin-mm 5 --noncoplanar --out head
    python -m benchmarks.noncoplanar study lung head [--time "DATASET OPTIONS" …]

Each run holds its searched coplanar plan. Doses are read from the runs' files and measured here, on
whole voxels. Each `--time` runs `bao recommend` twice more, without the switch and with it.
"""

import argparse
import json
import shlex
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path
from statistics import fmean

import numpy as np
from scipy.spatial import KDTree

from benchmarks import harness
from benchmarks.recommend import PAROTIDS
from optimizer.formats.arrays import parse_case
from optimizer.formats.records import from_record
from optimizer.model.case import Case
from optimizer.model.plan import Plan
from optimizer.screening.cuts import find_cuts


@dataclass(frozen=True, eq=False)
class Run:
    """Its pairs are the searched coplanar plan and the non-coplanar one."""

    case: Case
    plans: list[Plan]
    doses_gy: list[np.ndarray]
    top_gy: float
    couch: dict
    is_recommended: bool

    @classmethod
    def read(cls, folder: Path) -> "Run":
        written = json.loads((folder / "verdict.json").read_text())
        verdict, files = written["verdict"], written["files"]
        turned = files[verdict["couch"]["plan"]]
        stems = [folder / turned.replace("noncoplanar", "exchange"), folder / turned]
        records = [json.loads(Path(f"{stem}.json").read_text()) for stem in stems]
        regions = records[0]["intent"]["protocol"]["regions"]
        return cls(
            parse_case((folder / "case.npz").read_bytes()),
            [from_record(Plan, record["plan"]) for record in records],
            [np.load(f"{stem}.npz")["dose_gy"] for stem in stems],
            max(region["prescription_gy"] or 0 for region in regions),
            verdict["couch"],
            files[verdict["recommended"]] == turned,
        )

    @property
    def common_cells(self) -> list[str]:
        old, new = self.plans
        turned = [each for each in new.direction_map.directions if each.couch_deg]
        free = sum(not (each.reason or each.is_forbidden) for each in turned)
        d95_gy = max(
            abs(own["D95%[Gy]"] - old.sparing.coverage[target]["D95%[Gy]"])
            for target, own in new.sparing.coverage.items()
        )
        goals = zip(old.assessment.goals, new.assessment.goals, strict=True)
        return [
            f"{d95_gy:.2f}",
            str(sum(before.passed and not after.passed for before, after in goals)),
            f"{100 * free / len(turned):.0f} %",
            "yes" if self.is_recommended else "no",
            " ".join(map(str, new.directions)),
        ]


COMMON = ("D95 differs (Gy)", "Goals lost", "Free directions", "Recommended", "Gantry/couch")


def isodose_row(run: Run) -> list[str]:
    grid = run.case.grid
    within = [np.flatnonzero(dose_gy >= run.top_gy / 2) for dose_gy in run.doses_gy]
    old_cc, new_cc = (voxels.size * grid.voxel_cc for voxels in within)
    isodoses = KDTree(grid.centres_mm(np.union1d(*within)))
    gaps_mm = [isodoses.query(cut.face_mm)[0].min() for cut in find_cuts(run.case)]
    gap_mm, compactness = min(gaps_mm, default=np.inf), run.plans[1].sparing.compactness
    return [
        run.case.name,
        f"{old_cc:.0f}",
        f"{new_cc:.0f}",
        f"{100 * (1 - new_cc / old_cc):.1f} %",
        f"{compactness.coplanar_cc:.0f}" if compactness and compactness.coplanar_cc else "",
        "no" if gap_mm < min(grid.spacing_mm) / 2 else f"yes, by {gap_mm:.0f} mm",
        f"{run.plans[1].fmo_value - run.plans[0].fmo_value:+.2f}",
        *run.common_cells,
    ]


def parotid_gains_gy(run: Run) -> list[float]:
    """Of the plan as made, over the shifts, and as recommended."""
    glands = [each.voxels for each in run.case.structures if each.name in PAROTIDS]
    old_gy, new_gy = (fmean(gy.ravel()[own].mean() for own in glands) for gy in run.doses_gy)
    shifted = (o["shifted_gain_gy"] for o in run.couch["organs"] if o["structure"] in PAROTIDS)
    return [old_gy - new_gy, fmean(shifted), (old_gy - new_gy) * run.is_recommended]


def time_row(options: str) -> list[str]:
    seconds = []
    for switch in ([], ["--noncoplanar"]):
        command = [Path(sys.executable).with_name("bao"), "recommend", *shlex.split(options)]
        began = time.perf_counter()
        subprocess.run([*command, *switch], check=True, capture_output=True)
        seconds.append(time.perf_counter() - began)
    return [options, *(f"{each:.0f}" for each in seconds), f"{seconds[1] / seconds[0]:.2f}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", type=Path, nargs="*", help="each the --out of a run or a study")
    parser.add_argument("--time", action="append", default=[], metavar='"DATASET OPTIONS"')
    given = parser.parse_args()
    isodoses, necks, gains_gy = [], [], []
    for file in (file for folder in given.folders for file in sorted(folder.rglob("verdict.json"))):
        run = Run.read(file.parent)
        if any(each.name in PAROTIDS for each in run.case.structures):
            gains_gy.append(parotid_gains_gy(run))
            necks.append([run.case.name, *(f"{gy:z.2f}" for gy in gains_gy[-1]), *run.common_cells])
        else:
            isodoses.append(isodose_row(run))
    if isodoses:
        header = ["", "Coplanar (cc)", "Non-coplanar (cc)", "Smaller by"]
        header += ["Coplanar, asked the same (cc)", "Within the scan", "Organs (Gy)", *COMMON]
        harness.show("The 50 % isodose (target: 10 % smaller)", header, isodoses)
    if necks:
        means = ["Mean", *(f"{gy:z.2f}" for gy in np.mean(gains_gy, axis=0)), *[""] * len(COMMON)]
        header = ["", "As made", "Over the shifts", "As recommended", *COMMON]
        harness.show("Parotid mean, lower by (Gy; target: 0.5)", header, [*necks, means])
    if given.time:
        harness.show_machine()
        header = ["", "Coplanar (s)", "Non-coplanar (s)", "Ratio"]
        harness.show("The whole command (target: 3 at most)", header, map(time_row, given.time))


if __name__ == "__main__":
    main()
