"""What do recommendations gain over release 0.1.0's seven equispaced beams?

    bao study $BAO_REFERENCE_DATA/openkbp --recommend --delivery ideal --out study
    python -m benchmarks.recommend study [--leaves STUDY_WITH_LEAVES …]

The doses are read from the study's files and measured here, on whole voxels of the patients' own
masks, as those of `release-0.1.0.csv` were. Only the goals and the shifts are the study's figures.
"""

import csv
import json
from pathlib import Path
from statistics import fmean

import numpy as np
from scipy.ndimage import distance_transform_edt

from benchmarks import harness
from optimizer.formats.dataset import load_case
from optimizer.model.case import Case

Figures = dict[str, float]

PAROTIDS = ("LeftParotid", "RightParotid")
TARGETS = ("PTV70", "PTV63", "PTV56")
D95S = tuple(f"{name.lower()}_d95_gy" for name in TARGETS)
COLUMNS = ("parotid_gy", *D95S, "ptv70_d2_gy", "cord_max_gy", "far_v45_cc", "far_d1cc_gy")
FAR_MM, HOT_GY = 20.0, 45.0


def measure(case: Case, dose_gy: np.ndarray) -> Figures:
    """The dose columns of the release's file."""
    own_gy = {each.name: dose_gy.ravel()[each.voxels] for each in case.structures}
    targets = [name for name in TARGETS if name in own_gy]
    inside = np.logical_or.reduce([case.structure(name).mask(case.grid) for name in targets])
    far_gy = dose_gy[distance_transform_edt(~inside, case.grid.spacing_mm[::-1]) > FAR_MM]
    figures = {
        "parotid_gy": fmean(own_gy[name].mean() for name in PAROTIDS if name in own_gy),
        **{f"{name.lower()}_d95_gy": np.percentile(own_gy[name], 5) for name in targets},
        "ptv70_d2_gy": np.percentile(own_gy["PTV70"], 98),
        "cord_max_gy": own_gy["SpinalCord"].max(),
        "far_v45_cc": np.count_nonzero(far_gy > HOT_GY) * case.grid.voxel_cc,
        "far_d1cc_gy": np.sort(far_gy)[-max(round(1 / case.grid.voxel_cc), 1)],
    }
    return {column: float(value) for column, value in figures.items()}


def recommended(data: Path, study: Path, name: str) -> Figures:
    written = json.loads((study / name / "verdict.json").read_text())
    verdict, case = written["verdict"], load_case(harness.patient_file(data, name))
    stems = [study / name / written["files"][verdict[key]] for key in ("baseline", "recommended")]
    old, new = (measure(case, np.load(f"{stem}.npz")["dose_gy"]) for stem in stems)
    goals = json.loads(Path(f"{stems[1]}.json").read_text())["plan"]["assessment"]["goals"]

    def shifted_gy(organs: list[dict]) -> float:
        return fmean(o["shifted_gain_gy"] for o in organs if o["structure"] in PAROTIDS)

    return new | {
        "goals_met": sum(goal["passed"] for goal in goals),
        "goals": len(goals),
        "angles_gy": old["parotid_gy"] - new["parotid_gy"],
        "shifted_gy": shifted_gy(verdict["organs"]),
        "searched_gy": shifted_gy(verdict["rivals"][0]["organs"]),
        "is_clear_gain": verdict["is_clear_gain"],
        "increase_gy": verdict["largest_increase"]["gy"],
    }


def with_leaves(data: Path, study: Path, ideal: dict[str, Figures]) -> dict[str, str]:
    """Of the patients that the study holds. Costs and MU are of both plans of each."""
    names = [name for name in ideal if (study / name / "verdict.json").exists()]
    own = [recommended(data, study, name) for name in names]
    files = (file for name in names for file in (study / name).glob("*-*.json"))
    plans = [json.loads(file.read_text())["plan"] for file in files]
    costs = [cost for plan in plans for cost in plan["sequencing_costs"]]

    def costs_gy(structures: tuple[str, ...]) -> list[float]:
        return [c["leaves_gy"] - c["ideal_gy"] for c in costs if c["structure"] in structures]

    serial = ("SpinalCord", "Brainstem")
    goals = [g for plan in plans for g in plan["assessment"]["goals"] if g["structure"] in serial]
    gain_gy, ideal_gy = (
        fmean(each["searched_gy"] for each in some) for some in (own, map(ideal.get, names))
    )
    old = released(data)
    lower_gy = fmean(
        old[n]["parotid_gy"] - new["parotid_gy"] for n, new in zip(names, own, strict=True)
    )
    return {
        "Patients": str(len(names)),
        "Clear gains": str(sum(each["is_clear_gain"] for each in own)),
        "Largest change of a D95 (Gy)": f"{max(map(abs, costs_gy(TARGETS))):.2f}",
        "Parotid mean, over the ideal fluence's (Gy)": f"{fmean(costs_gy(PAROTIDS)):.2f}",
        "The same, under the release's (Gy)": f"{lower_gy:.2f}",
        "Serial limits broken": str(sum(not goal["passed"] for goal in goals)),
        "The angles' gain over the shifts (Gy)": f"{gain_gy:.2f} of {ideal_gy:.2f}",
        **{
            key: f"{fmean(plan['delivery'][key] for plan in plans):.0f}"
            for key in ("mu", "control_points", "beam_on_s")
        },
    }


def released(data: Path) -> dict[str, Figures]:
    with (data / "release-0.1.0.csv").open(newline="") as file:
        return {
            row.pop("patient"): {column: float(text) for column, text in row.items() if text}
            for row in csv.DictReader(file)
        }


def summary(new: list[Figures], old: list[Figures]) -> dict[tuple[str, str], str]:
    """By each figure's title and its target."""

    def mean(column: str, patients: list[Figures] = new) -> float:
        return fmean(each[column] for each in patients)

    pairs = list(zip(new, old, strict=True))
    drop_gy = max(b[column] - a[column] for a, b in pairs for column in D95S if column in b)
    met, met_before = (sum(each["goals_met"] for each in own) for own in (new, old))
    far_cc, far_before_cc = mean("far_v45_cc"), mean("far_v45_cc", old)
    lower_gy = mean("parotid_gy", old) - mean("parotid_gy")
    changed = [each for each in new if each["is_clear_gain"]]
    return {
        ("Parotid mean, lower by (Gy)", "3"): f"{lower_gy:.2f}",
        ("From the aim, with the same beams (Gy)", ""): f"{lower_gy - mean('angles_gy'):.2f}",
        ("Largest drop of any target's D95 (Gy)", "at most 1"): f"{drop_gy:.2f}",
        ("Goals met, and in the release", "no fewer"): f"{met:.0f}, {met_before:.0f}",
        ("Patients who meet fewer", "0"): str(
            sum(a["goals_met"] < b["goals_met"] for a, b in pairs)
        ),
        ("From the angles alone, over the shifts (Gy)", "1"): f"{mean('shifted_gy'):.2f}",
        ("The same, in the plans as made (Gy)", ""): f"{mean('angles_gy'):.2f}",
        ("The same over the shifts, recommended or not (Gy)", ""): f"{mean('searched_gy'):.2f}",
        ("Far tissue over 45 Gy, of the release's", "25 %"): (
            f"{100 * far_cc / far_before_cc:.0f} % ({far_cc:.1f} of {far_before_cc:.1f} cc)"
        ),
        ("Clear gains", ""): f"{len(changed)} of {len(new)}",
        **{
            (f"{title}, and in the release (Gy)", ""): f"{mean(key):.1f}, {mean(key, old):.1f}"
            for title, key in (("PTV70 D2", "ptv70_d2_gy"), ("Cord maximum", "cord_max_gy"))
        },
        ("Largest increase over 1 cc, where the angles change (Gy)", ""): (
            f"{mean('increase_gy', changed):.1f}" if changed else ""
        ),
    }


def main() -> None:
    groups = {"Design": harness.DESIGN_PATIENTS, "Held out": harness.HELD_OUT_PATIENTS}
    parser = harness.parser(__doc__, [name for names in groups.values() for name in names])
    # A fault of the multipliers' fit was found on it, and mended.
    groups["Without pt_2"] = tuple(name for name in groups["Held out"] if name != "pt_2")
    parser.add_argument("study", type=Path, help="the --out of bao study --recommend")
    parser.add_argument("--leaves", type=Path, nargs="+", default=[], metavar="STUDY")
    given = parser.parse_args()
    if lacking := [name for name in given.patients if not (given.study / name).is_dir()]:
        parser.error(f"the study lacks {', '.join(lacking)}; choose with --patients")
    old = released(given.data)
    new = {name: recommended(given.data, given.study, name) for name in given.patients}
    columns = (*COLUMNS, "goals_met", "goals", "shifted_gy")
    rows = (
        [name, *(f"{round(own[c], 2):g}" if c in own else "" for c in columns)]
        for name, own in new.items()
    )
    harness.show("The recommended plans", ["patient", *columns], rows)
    cohorts = {
        f"{title} ({len(own)})": own
        for title, names in groups.items()
        if (own := {name: new[name] for name in names if name in new})
    }
    summaries = {
        title: summary(list(own.values()), [old[name] for name in own])
        for title, own in cohorts.items()
    }
    keys = next(iter(summaries.values()))
    rows = ([*key, *(each[key] for each in summaries.values())] for key in keys)
    harness.show("Means over patients, against release 0.1.0", ["", "Target", *summaries], rows)
    for study in given.leaves:
        found = [with_leaves(given.data, study, own) for own in cohorts.values()]
        rows = ([key, *(each[key] for each in found)] for key in found[0])
        harness.show(f"With leaves: {study.name}", ["", *cohorts], rows)


if __name__ == "__main__":
    main()
