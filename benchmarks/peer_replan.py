"""Do the chosen angles hold in another system? Re-plans them on pyRadPlan's dose matrix.

With --recommend, those of a recommendation and of its baseline, for the gain in Gy.
"""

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
from optimizer.model.aim import SAME_COVERAGE_GY
from optimizer.model.case import Case
from optimizer.model.constraints import BeamSet
from optimizer.model.plan import decrease_pct
from optimizer.model.protocol import Intent
from optimizer.model.settings import RECOMMENDED_BEAMS, Settings

SHIFTS_MM = ((0.0, 0.0, 0.0), (2.5, 2.5, 2.5))
"""The plan's own isocentre, and one half a beamlet away: each alignment has its own grid effect."""
_FIGURES = ("Our robust", "pyRadPlan, mean", "at the isocentre", "shifted", "Our nominal")


def at_shifts(problem: Problem) -> list[Problem]:
    isocentres_mm = np.add(problem.isocentre_mm, SHIFTS_MM).tolist()
    return [replace(problem, isocentre_mm=tuple(point_mm)) for point_mm in isocentres_mm]


def replanned_value(
    python: Path, case: Case, intent: Intent, problem: Problem, beams: BeamSet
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


def gain_rows(data: Path, name: str, python: Path) -> list[list[str]]:
    """With ideal fluences. The searched angles are planned even where they are not recommended."""
    case, intent = load(data, name)
    settings = Settings(recommend=True, beam_count=RECOMMENDED_BEAMS)
    comparison = compare(case, intent, settings)
    intent, plans = comparison.intent, comparison.plans
    verdict = recommendation(plans, settings.constraints, settings.beam_count)
    searched = verdict.rivals[0]
    beam_sets = [plans[place].gantry_deg for place in (verdict.baseline, searched.plan)]
    regions = {structure: region for region, structure in intent.structure_names.items()}
    fits = [
        [replanned(python, case, intent, shifted, beams).values_gy for beams in beam_sets]
        for shifted in at_shifts(build_aim_problem(case, intent))
    ]

    def gains_gy(region: str, metric: str) -> list[float]:
        return [old[region, metric] - new[region, metric] for old, new in fits]

    rows = []
    for organ in (each for each in searched.organs if each.is_chief and each.is_steered):
        theirs_gy = gains_gy(regions[organ.structure], organ.metric)
        figures = (organ.shifts.gain_gy, fmean(theirs_gy), *theirs_gy, -organ.change_gy)
        rows.append([organ.title, *(f"{gy:z.2f}" for gy in figures)])
    for metric, most_gy in SAME_COVERAGE_GY.items():
        apart_gy = np.abs([gains_gy(each.name, metric) for each in intent.protocol.targets]).max(0)
        cells = (f"{gy:.2f}{' NOT THE SAME' * bool(gy > most_gy)}" for gy in apart_gy)
        rows.append([f"Targets' {metric}, apart by at most", "", "", *cells, ""])
    title = name if verdict.is_clear_gain else f"{name} (no clear gain)"
    return [[title, *cells] for cells in rows]


def main() -> None:
    arguments = parser(__doc__, ())
    peer.add_argument(arguments)
    arguments.add_argument("--recommend", action="store_true")
    given = arguments.parse_args()
    with threadpool_limits(1):
        if given.recommend:
            names = given.patients or HELD_OUT_PATIENTS[:3]
            show(
                "Gain of the searched against equispaced beams (Gy), at the same coverage",
                ["Patient", "", *_FIGURES],
                [row for name in names for row in gain_rows(given.data, name, given.peer_python)],
            )
            return
        show(
            "Decrease of exchange against equispaced beams (%), on our tuned objective",
            ["Patient", "Gantry (°)", *_FIGURES],
            [row(given.data, name, given.peer_python) for name in given.patients or THREE_PATIENTS],
        )


if __name__ == "__main__":
    main()
