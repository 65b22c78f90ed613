"""The fluence problem the usual way: an explicit matrix and SciPy's L-BFGS-B."""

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
    matrix: sparse.sparray | NDArray[np.floating],
    penalties: NDArray[np.floating],
    *,
    until: float = 0.0,
    tolerance: float = 1e-5,
    squares: sparse.sparray | NDArray[np.floating] | None = None,
) -> OptimizeResult:
    """From open fields at their best level, as the product starts, in the matrix's precision.

    It stops at the value `until`, or when twenty iterations gain under `tolerance` of the value.
    SciPy's own test looks at one iteration, and can end a stiff problem several per cent too soon.
    With the `squares` of the matrix's entries, beamlets are scaled as the product scales them.
    """
    values: list[float] = []
    threshold, under, over = penalties.astype(matrix.dtype)

    def value_and_gradient(scaled: NDArray[np.float64]) -> tuple[float, NDArray[np.float64]]:
        excess = matrix @ (scales * scaled).astype(matrix.dtype) - threshold
        pull = np.where(excess < 0, under, over) * excess
        return float(pull.astype(np.float64) @ excess), 2 * scales * (matrix.T @ pull)

    def stop_when_reached(intermediate_result: OptimizeResult) -> None:
        values.append(value := intermediate_result.fun)
        if value <= until or (len(values) > 20 and values[-21] - value <= tolerance * value):
            raise StopIteration

    open_dose = matrix @ np.ones(matrix.shape[1], matrix.dtype)
    level = (under * threshold) @ open_dose / (under @ open_dose**2)
    scales = np.ones(matrix.shape[1])
    if squares is not None:
        is_near = (under > 0) | (level * open_dose > threshold - 2)
        curvatures = squares.T @ (under + np.where(is_near, over, over / 10))
        scales /= np.sqrt(curvatures + 0.2 * curvatures.mean())
    result = minimize(
        value_and_gradient,
        level / scales,
        jac=True,
        method="L-BFGS-B",
        bounds=Bounds(0, np.inf),
        callback=stop_when_reached,
        options={"ftol": 0, "gtol": 0, "maxiter": 20_000, "maxfun": 40_000},
    )
    result.x *= scales
    return result
