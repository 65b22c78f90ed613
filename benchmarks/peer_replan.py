"""Do the chosen angles hold in another system? Re-plans them on pyRadPlan's dose matrix."""

from dataclasses import replace
from pathlib import Path
from statistics import fmean

import numpy as np
from scipy import sparse
from threadpoolctl import threadpool_limits

from benchmarks import explicit, peer
from benchmarks.harness import THREE_PATIENTS, load, parser, show
from optimizer.comparison import compare
from optimizer.fmo.problem import Problem, build_problem
from optimizer.model.case import Case
from optimizer.model.constraints import BeamSet
from optimizer.model.plan import decrease_pct
from optimizer.model.protocol import Intent
from optimizer.model.settings import Settings

SHIFTS_MM = ((0.0, 0.0, 0.0), (2.5, 2.5, 2.5))
"""The plan's own isocentre, and one half a beamlet away: each alignment has its own grid effect."""


def replanned_value(
    python: Path, case: Case, intent: Intent, problem: Problem, beams: BeamSet
) -> float:
    parts = peer.run(python, "matrix", case, intent, problem, beams)
    matrix = sparse.csr_array(
        (parts["data"], parts["indices"], parts["indptr"]), tuple(parts["shape"]), np.float64
    )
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
    for shift_mm in SHIFTS_MM:
        shifted = replace(
            problem, isocentre_mm=tuple(np.add(problem.isocentre_mm, shift_mm).tolist())
        )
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


def main() -> None:
    arguments = parser(__doc__, THREE_PATIENTS)
    peer.add_argument(arguments)
    given = arguments.parse_args()
    with threadpool_limits(1):
        show(
            "Decrease of exchange against equispaced beams (%), on our tuned objective",
            [
                "Patient",
                "Gantry (°)",
                "Our robust",
                "pyRadPlan, mean",
                "at the isocentre",
                "shifted",
                "Our nominal",
            ],
            [row(given.data, name, given.peer_python) for name in given.patients],
        )


if __name__ == "__main__":
    main()
