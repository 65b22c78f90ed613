"""Do the chosen angles hold in another system? Re-plans them on pyRadPlan's dose matrix.

With --recommend, those of `bao study --recommend --delivery ideal`, for the gain in Gy.
"""

import json
from dataclasses import replace
from pathlib import Path
from statistics import fmean

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks import explicit, peer
from benchmarks.harness import HELD_OUT_PATIENTS, THREE_PATIENTS, load, parser, show
from benchmarks.peer.aim import replanned
from optimizer.analysis.recommendation.verdict import recommendation
from optimizer.comparison import compare
from optimizer.fmo.aim_problem import build_aim_problem
from optimizer.fmo.problem import Problem, build_problem
from optimizer.formats.records import from_record
from optimizer.model.aim import SAME_COVERAGE_GY
from optimizer.model.case import Case
from optimizer.model.constraints import Angles, Constraints
from optimizer.model.plan import Plan, decrease_pct
from optimizer.model.protocol import Intent
from optimizer.model.settings import Settings

SHIFTS_MM = ((0.0, 0.0, 0.0), (2.5, 2.5, 2.5))
"""The plan's own isocentre, and one half a beamlet away: each alignment has its own grid effect."""
_FIGURES = ("Our robust", "pyRadPlan, mean", "at the isocentre", "shifted", "Our nominal")


def at_shifts(problem: Problem) -> list[Problem]:
    isocentres_mm = np.add(problem.isocentre_mm, SHIFTS_MM).tolist()
    return [replace(problem, isocentre_mm=tuple(point_mm)) for point_mm in isocentres_mm]


def replanned_value(
    python: Path, case: Case, intent: Intent, problem: Problem, beams: Angles
) -> float:
    matrix = peer.matrix(python, case, intent, problem, beams)
    penalties = problem.penalties()
    # Scaling the beamlets to like curvature leaves the optimum alone, and reaches it sooner.
    curvature = matrix.power(2).T @ (penalties[1] + penalties[2])
    scales = 1 / np.sqrt(curvature + 0.2 * curvature.mean())
    matrix.data *= scales[matrix.indices]
    return float(explicit.solve(matrix, penalties, tolerance=2e-4).fun)


def row(data: Path, name: str, python: Path) -> list[str]:
    case, intent = load(data, name)
    comparison = compare(case, intent, Settings(strategies=("equispaced", "exchange")))
    problem, chosen = build_problem(case, comparison.intent), comparison.plans[-1]
    gains_pct = []
    for shifted in at_shifts(problem):
        values = [
            replanned_value(python, case, comparison.intent, shifted, plan.gantry_deg)
            for plan in comparison.plans
        ]
        gains_pct.append(decrease_pct(*values))
    figures = (chosen.robust.mean_pct, fmean(gains_pct), *gains_pct, chosen.decrease_pct)
    return [
        name,
        " ".join(f"{angle:g}" for angle in chosen.gantry_deg),
        *(f"{pct:.1f}" for pct in figures),
    ]


def gain_rows(data: Path, study: Path, name: str, python: Path) -> list[list[str]]:
    """The searched angles are planned even where they are not recommended."""
    case, _ = load(data, name)
    stems = json.loads((study / name / "verdict.json").read_text())["files"]
    records = [json.loads((study / name / f"{stem}.json").read_text()) for stem in stems]
    plans = [from_record(Plan, record["plan"]) for record in records]
    intent = from_record(Intent, records[0]["intent"])
    verdict = recommendation(plans, Constraints(), len(plans[0].gantry_deg))
    searched = verdict.rivals[0]
    beam_sets = [plans[place].gantry_deg for place in (verdict.baseline, searched.plan)]
    regions = {structure: region for region, structure in intent.structure_names.items()}
    shifted = at_shifts(build_aim_problem(case, intent))[-1]
    old, new = (replanned(python, case, intent, shifted, beams).values_gy for beams in beam_sets)

    rows = []
    for organ in (each for each in searched.organs if each.is_chief and each.is_steered):
        key = regions[organ.structure], organ.metric
        figures = (old[key] - new[key], organ.shifts.gain_gy, -organ.change_gy)
        rows.append([organ.title, *(f"{gy:z.2f}" for gy in figures)])
    for metric, most_gy in SAME_COVERAGE_GY.items():
        keys = [(target.name, metric) for target in intent.protocol.targets]
        apart_gy = max(abs(old[key] - new[key]) for key in keys)
        cell = f"{apart_gy:.2f}{' NOT THE SAME' * (apart_gy > most_gy)}"
        rows.append([f"Targets' {metric}, apart by at most", cell, "", ""])
    title = name if verdict.is_clear_gain else f"{name} (no clear gain)"
    return [[title, *cells] for cells in rows]


def main() -> None:
    arguments = parser(__doc__, ())
    peer.add_argument(arguments)
    arguments.add_argument("--recommend", type=Path, metavar="STUDY", help="an --out of bao study")
    given = arguments.parse_args()
    with threadpool_limits(1):
        if given.recommend:
            names = given.patients or HELD_OUT_PATIENTS[:3]
            show(
                "Gain of the searched against equispaced beams (Gy), at the same coverage",
                ["Patient", "", "pyRadPlan, shifted", "Ours, over the shifts", "Ours, nominal"],
                [
                    row
                    for name in names
                    for row in gain_rows(given.data, given.recommend, name, given.peer_python)
                ],
            )
            return
        show(
            "Decrease of exchange against equispaced beams (%), on our tuned objective",
            ["Patient", "Gantry (°)", *_FIGURES],
            [row(given.data, name, given.peer_python) for name in given.patients or THREE_PATIENTS],
        )


if __name__ == "__main__":
    main()
