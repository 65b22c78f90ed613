"""The fluence problem the usual way: an explicit sparse matrix and SciPy's L-BFGS-B."""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.optimize import Bounds, OptimizeResult, minimize

from optimizer.fmo.solver import FluenceProblem


def dose_matrix(problem: FluenceProblem, drop_below: float = 0.0) -> sparse.csr_array:
    """Column by column, for the open beamlets. `drop_below` is a share of an open field's dose."""
    columns = []
    for operator in problem.operators:
        beam = FluenceProblem([operator], problem.penalties)
        is_open = operator.transmission > 0
        least = drop_below * beam.dose([is_open.astype(np.float32)]).max()
        for beamlet in np.flatnonzero(is_open):
            weights = np.zeros(is_open.size, dtype=np.float32)
            weights[beamlet] = 1
            dose = beam.dose([weights])
            columns.append(sparse.csr_array(np.where(dose >= least, dose, 0)[None, :]))
    return sparse.csr_array(sparse.vstack(columns).T, dtype=np.float64)


def solve(
    matrix: sparse.sparray,
    penalties: NDArray[np.floating],
    *,
    until: float = 0.0,
    tolerance: float = 1e-5,
) -> OptimizeResult:
    """From open fields at their best level, as the product starts.

    It stops at the value `until`, or when twenty iterations gain under `tolerance` of the value.
    SciPy's own test looks at one iteration, and can end a stiff problem several per cent too soon.
    """
    values: list[float] = []
    threshold, under, over = penalties.astype(np.float64)

    def value_and_gradient(weights: NDArray[np.float64]) -> tuple[float, NDArray[np.float64]]:
        excess = matrix @ weights - threshold
        pull = np.where(excess < 0, under, over) * excess
        return float(pull @ excess), 2 * (matrix.T @ pull)

    def stop_when_reached(intermediate_result: OptimizeResult) -> None:
        values.append(value := intermediate_result.fun)
        if value <= until or (len(values) > 20 and values[-21] - value <= tolerance * value):
            raise StopIteration

    open_dose = matrix @ np.ones(matrix.shape[1])
    level = (under * threshold) @ open_dose / (under @ open_dose**2)
    return minimize(
        value_and_gradient,
        np.full(matrix.shape[1], level),
        jac=True,
        method="L-BFGS-B",
        bounds=Bounds(0, np.inf),
        callback=stop_when_reached,
        options={"ftol": 0, "gtol": 0, "maxiter": 20_000, "maxfun": 40_000},
    )
