"""One cold fluence optimization against SciPy's L-BFGS-B on the same matrix, and its profile."""

from pathlib import Path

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


def against_scipy(problem: FluenceProblem) -> None:
    """Each side stops when it is within 0.1 % of its own optimum, which it has found before."""
    values = problem.solve(effort=Effort(0.0)).values
    needed = int(np.argmax(values <= WITHIN * values.min()))
    to_tenth_s = best_seconds(lambda: problem.solve(effort=Effort(0.0, needed)), 5)
    final = problem.solve()
    final_s = best_seconds(problem.solve, 5)

    matrix = explicit.dose_matrix(problem, drop_below=1e-4)
    optimum = explicit.solve(matrix, problem.penalties).fun
    runs = []
    scipy_s = best_seconds(
        lambda: runs.append(explicit.solve(matrix, problem.penalties, until=WITHIN * optimum)), 2
    )
    gap_pct = 100 * (final.values[-1] / values.min() - 1)
    show(
        f"Five beams of 10 mm: {matrix.shape[0]:,} voxels, {matrix.shape[1]:,} beamlets, "
        f"{matrix.nnz:,} entries",
        ["Solver", "Iterations", "Seconds", "Times faster"],
        [
            ["SciPy L-BFGS-B, to 0.1 %", runs[0].nit, f"{scipy_s:.2f}", "1"],
            ["Ours, to 0.1 %", needed, f"{to_tenth_s:.3f}", f"{scipy_s / to_tenth_s:.0f}"],
            [
                f"Ours, to its own stop ({gap_pct:.3f} %)",
                final.values.size - 1,
                f"{final_s:.3f}",
                f"{scipy_s / final_s:.0f}",
            ],
        ],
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
    per_voxel = sum(beam.cells.nbytes + beam.gains.nbytes for beam in problem.operators)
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
