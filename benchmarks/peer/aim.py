"""A recommendation's aim, met on pyRadPlan's beamlets and dose matrix by SciPy's solver."""

from pathlib import Path

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, minimize

from benchmarks import peer
from optimizer.fmo.aim_problem import AimProblem
from optimizer.fmo.fitting import Fit, Fitting, fit
from optimizer.fmo.problem import penalty_terms
from optimizer.model.case import Case
from optimizer.model.constraints import Angles
from optimizer.model.protocol import Intent

_FIRST_ITERATIONS, _ITERATIONS = 200, 50
"""From open fields, and between two steps of the multipliers."""


class _Solver:
    def __init__(self, matrix: sparse.csr_array) -> None:
        self._matrix, self._squares = matrix, matrix.power(2)
        self._weights: np.ndarray | None = None

    def go_on(self, problem: AimProblem) -> tuple[np.ndarray, float]:
        matrix, penalties, prices = self._matrix, problem.penalties(), problem.prices()
        iterations = _ITERATIONS
        if self._weights is None:
            open_gy = matrix.sum(axis=1)[problem.in_targets].mean()
            self._weights = np.full(matrix.shape[1], problem.protocol.top_gy / open_gy)
            iterations = _FIRST_ITERATIONS
        # Scaling the beamlets to like curvature leaves the optimum alone, and reaches it sooner.
        curvature = self._squares.T @ (penalties[1] + penalties[2::2].sum(axis=0) / 10)
        scales = 1 / np.sqrt(curvature + 0.2 * curvature.mean(), dtype=np.float64)

        def value_and_gradient(scaled: np.ndarray) -> tuple[float, np.ndarray]:
            dose_gy = matrix @ (scales * scaled).astype(np.float32)
            value, slopes, _ = penalty_terms(penalties, dose_gy)
            value += float(np.sum(prices * dose_gy, dtype=np.float64))
            return value, scales * (matrix.T @ (slopes + prices))

        start = self._weights / scales
        result = minimize(
            value_and_gradient,
            start,
            jac=True,
            method="L-BFGS-B",
            bounds=Bounds(0, np.inf),
            options={"ftol": 0, "gtol": 0, "maxiter": iterations},
        )
        self._weights = scales * result.x
        return matrix @ self._weights.astype(np.float32), value_and_gradient(start)[0] - result.fun


def replanned(python: Path, case: Case, intent: Intent, problem: AimProblem, beams: Angles) -> Fit:
    """The organs' mean doses are lowered while the multipliers match the aim's coverage."""
    aim, matrix = intent.aim, peer.matrix(python, case, intent, problem, beams)
    fitting = Fitting(aim.holds, aim.multipliers, aim.fall_off)
    return fit(
        problem, fitting, _Solver(matrix.astype(np.float32)).go_on, true_dose_gy=lambda: None
    )
