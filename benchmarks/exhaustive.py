"""Exchange against every set of three beams on a 15° grid, on exchange's own objective."""

from itertools import combinations, groupby
from pathlib import Path
from statistics import fmean

from benchmarks.harness import THREE_PATIENTS, load, parser, show
from optimizer.comparison import compare
from optimizer.fmo.problem import build_problem
from optimizer.fmo.request import SEARCH
from optimizer.formats.machines import default_machine
from optimizer.model.constraints import Angles, Constraints
from optimizer.model.settings import Settings
from optimizer.search.evaluator import Evaluator, Trial
from optimizer.search.exchange import ALIGNMENTS
from optimizer.search.pool import PlannerPool

SETTINGS = Settings(strategies=("exchange",), beam_count=3, constraints=Constraints(grid_deg=15))
CUT_OFF = 1.3
"""A set this many times worse than exchange's at one alignment is not tried at the others. The
table gives the largest such ratio between a set's own alignments, to show that there is room."""


def row(data: Path, name: str) -> list[str]:
    case, intent = load(data, name)
    comparison = compare(case, intent, SETTINGS)
    [plan] = comparison.plans
    problem = build_problem(case, comparison.intent)
    with PlannerPool(case, problem, default_machine(), SETTINGS.beamlet_mm, None) as pool:
        pool.start(lambda: None)
        evaluator = Evaluator(pool)

        def values(sets: list[Angles]) -> dict[Angles, list[float]]:
            scores = [
                evaluator.evaluate([Trial(beams, alignment=each) for beams in sets])
                for each in ALIGNMENTS
            ]
            return {beams: [each[n].value for each in scores] for n, beams in enumerate(sets)}

        ours = fmean(values([plan.gantry_deg])[plan.gantry_deg])
        near, parent = [], plan.gantry_deg
        all_sets = list(combinations(SETTINGS.constraints.candidates_deg, 3))
        for _, group in groupby(all_sets, key=lambda beams: beams[:2]):
            trials = [
                Trial(beams, parent, CUT_OFF * ours, SEARCH, ALIGNMENTS[0]) for beams in group
            ]
            near += [s.beams for s in evaluator.evaluate(trials) if s.value < CUT_OFF * ours]
            parent = trials[-1].beams
        solved = values(near)
    best = min(solved, key=lambda beams: fmean(solved[beams]))
    grid_effect = max(each[0] / fmean(each) for each in solved.values())
    return [
        name,
        " ".join(f"{angle:g}" for angle in plan.gantry_deg),
        f"{plan.evaluations}",
        " ".join(f"{angle:g}" for angle in best),
        f"{len(all_sets):,} ({len(solved)})",
        f"{grid_effect:.2f}",
        f"{100 * (fmean(solved[plan.gantry_deg]) / fmean(solved[best]) - 1):.2f}",
    ]


def main() -> None:
    given = parser(__doc__, THREE_PATIENTS).parse_args()
    show(
        "The mean FMO value over the four search alignments, 5 mm beamlets, tuned weights",
        [
            "Patient",
            "Exchange (°)",
            "Evaluations",
            "Exhaustive (°)",
            "Sets (at all four)",
            "Largest ratio",
            "Gap (%)",
        ],
        [row(given.data, name) for name in given.patients],
    )


if __name__ == "__main__":
    main()
