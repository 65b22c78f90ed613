"""One cold fluence optimization against SciPy's L-BFGS-B in its fastest form, and its profile."""

from math import inf
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks import explicit
from benchmarks.harness import best_seconds, load, parser, show, show_machine
from optimizer.fmo.planner import Planner
from optimizer.fmo.problem import build_problem
from optimizer.fmo.request import Effort
from optimizer.fmo.solver import FluenceProblem
from optimizer.fmo.warm_up import load_kernels
from optimizer.formats.machines import default_machine
from optimizer.model.constraints import equispaced

BEAMS = equispaced(5)
WITHIN = 1.001


def planner_for(data: Path, name: str, beamlet_mm: float) -> Planner:
    case, intent = load(data, name)
    return Planner(case, build_problem(case, intent), default_machine(), beamlet_mm)


def scipy_to(value: float, problem: FluenceProblem, matrix: Any, squares: Any) -> tuple[int, float]:
    """Its iterations and seconds. Neither holds the making of the matrix or of its squares."""
    runs = []

    def run() -> None:
        runs.append(explicit.solve(matrix, problem.penalties, until=value, squares=squares))

    seconds = best_seconds(run, 2)
    return runs[0].nit, seconds if runs[0].fun <= value else inf


def against_scipy(problem: FluenceProblem) -> None:
    """Each side stops when it is within 0.1 % of its own optimum, which it has found before."""
    values = problem.solve(effort=Effort(0.0)).values
    needed = int(np.argmax(values <= WITHIN * values.min()))
    to_tenth_s = best_seconds(lambda: problem.solve(effort=Effort(0.0, needed)), 5)
    final = problem.solve()
    final_s = best_seconds(problem.solve, 5)

    matrix = explicit.dose_matrix(problem, drop_below=1e-4).astype(np.float32)
    dense = matrix.toarray()
    squares = dense**2
    optimum = explicit.solve(dense, problem.penalties, squares=squares).fun
    forms = {
        "sparse, scaled": (matrix, matrix.power(2)),
        "dense": (dense, None),
        "dense, scaled": (dense, squares),
        "dense by columns, scaled": (np.asfortranarray(dense), squares),
    }
    timed = {
        f"SciPy, {form}": scipy_to(WITHIN * optimum, problem, *arrays)
        for form, arrays in forms.items()
    }
    scipy_s = min(seconds for _, seconds in timed.values())
    gap_pct = 100 * (final.values[-1] / values.min() - 1)
    timed["Ours"] = needed, to_tenth_s
    timed[f"Ours, to its own stop ({gap_pct:.3f} %)"] = final.values.size - 1, final_s
    show(
        f"Five beams of 10 mm in float32, to 0.1 %: {matrix.shape[0]:,} voxels, "
        f"{matrix.shape[1]:,} beamlets, {matrix.nnz:,} entries",
        ["Solver", "Iterations", "Seconds", "Times faster than SciPy's best"],
        [[name, count, f"{s:.3f}", f"{scipy_s / s:.1f}"] for name, (count, s) in timed.items()],
    )


def profile(planner: Planner) -> None:
    problem = planner.fluence_problem(BEAMS)
    weights = problem.solve().weights
    iteration_s = best_seconds(lambda: problem.solve(weights, Effort(0.0, 64)), 10) / 65
    dose_s = best_seconds(lambda: problem.dose(weights), 200)
    both_s = best_seconds(lambda: problem.value_and_gradient(weights), 200)
    set_up_s = best_seconds(lambda: (planner.forget_beams(), planner.fluence_problem(BEAMS)), 5)
    show(
        "An iteration with five beams of 5 mm",
        ["Part", "ms"],
        [
            ["Dose", f"{1e3 * dose_s:.2f}"],
            ["Penalties and back-projection", f"{1e3 * (both_s - dose_s):.2f}"],
            ["Whole iteration", f"{1e3 * iteration_s:.2f}"],
            ["Setting up one beam", f"{1e3 * set_up_s / len(BEAMS):.1f}"],
        ],
    )

    # Both directions read each beam's cells and gains, and write and then read its table.
    per_voxel = sum(
        each.nbytes
        for b in problem.operators
        for each in (b.cells, b.gains, b.halo.points, b.halo.cells, b.halo.gains)
    )
    tables = sum(
        8 * len(b.spread_v.forward.values) * b.spread_u.forward.values.shape[1]
        for b in problem.operators
    )
    moved = 2 * per_voxel + 4 * tables + 3 * problem.penalties.nbytes
    rows = [[f"An iteration ({moved / 1e6:.1f} MB)", f"{moved / iteration_s / 1e9:.0f}"]]
    for label, size in (("Reading as much from cache", per_voxel), ("Reading main memory", 2**30)):
        array = np.ones(size // 4, dtype=np.float32)
        rows.append([label, f"{array.nbytes / best_seconds(array.max, 5) / 1e9:.0f}"])
    show("Memory traffic on one core", ["", "GB/s"], rows)


def main() -> None:
    arguments = parser(__doc__, ["pt_9"]).parse_args()
    show_machine()
    load_kernels()
    with threadpool_limits(1):
        for name in arguments.patients:
            print(f"\n{name}")
            against_scipy(planner_for(arguments.data, name, 10.0).fluence_problem(BEAMS))
            profile(planner_for(arguments.data, name, 5.0))


if __name__ == "__main__":
    main()
