"""Optimal fluence for a set of beam operators."""

from collections.abc import Sequence
from dataclasses import astuple, dataclass
from math import inf

import numpy as np
from numpy.typing import NDArray

from optimizer.dose.operator_kernels import BeamOperator, append_to, list_of
from optimizer.fmo import solver_kernels
from optimizer.fmo.leaf_rows import Leaves
from optimizer.fmo.request import FINAL, Effort, Smoothing
from optimizer.model.plan import SolverStop

Singles = NDArray[np.float32]

_STOPS = {
    solver_kernels.CONVERGED: SolverStop.CONVERGED,
    solver_kernels.CUT_OFF: SolverStop.CUT_OFF,
    solver_kernels.ITERATION_LIMIT: SolverStop.ITERATION_LIMIT,
}


@dataclass(frozen=True, eq=False)
class Optimum:
    weights: tuple[Singles, ...]
    """For each beam, in the shape of its operator's transmission."""
    values: NDArray[np.float64]
    """The objective at the start and after each iteration."""
    stop: SolverStop

    @property
    def estimate(self) -> float:
        """The optimum, extrapolated from the values so far."""
        value = float(self.values[-1])
        return max(value - solver_kernels.still_to_come(self.values), value / 2)


class FluenceProblem:
    def __init__(
        self,
        operators: Sequence[BeamOperator],
        penalties: Singles,
        prices: Singles | None = None,
        smoothing: Smoothing | None = None,
        leaves: Sequence[Leaves] = (),
    ) -> None:
        """`prices` adds to the value what a Gy in each voxel costs. `leaves` is by beam."""
        self._smoothing = np.array(astuple(smoothing) if smoothing else (), dtype=np.float32)
        self._shares = _shares(operators, leaves)
        self._ties = _ties(operators, leaves)
        self.operators = tuple(operators)
        self._transmissions = [operator.transmission for operator in operators]
        self.penalties = penalties
        self._beams = list_of(operators[0])
        for operator in operators[1:]:
            append_to(self._beams, operator)
        self._costs = np.zeros(sum(each.size for each in self._transmissions), dtype=np.float32)
        if prices is not None:
            solver_kernels.costs_of(self._beams, prices, self._costs)

    def dose(self, weights: Sequence[Singles]) -> Singles:
        dose = np.empty(self.penalties.shape[1], dtype=np.float32)
        solver_kernels.dose_of(self._beams, _joined(weights), dose)
        return dose

    def value_and_gradient(self, weights: Sequence[Singles]) -> tuple[float, tuple[Singles, ...]]:
        flat = _joined(weights)
        gradient, slopes = np.empty_like(flat), np.empty_like(flat)
        dose = self.dose(weights)
        value = solver_kernels.value_and_gradient(self._beams, self.penalties, dose, gradient)
        own = solver_kernels.beamlet_terms(
            self._beams, self._costs, self._smoothing, self._shares, flat, slopes
        )
        return value + own, self._split(gradient + slopes)

    def cold_start(self) -> tuple[Singles, ...]:
        """Open fields, at the level that best fits the targets."""
        weights = [(transmission > 0).astype(np.float32) for transmission in self._transmissions]
        dose = self.dose(weights).astype(np.float64)
        threshold, under = self.penalties[:2]
        level = np.sum(under * threshold * dose) / max(np.sum(under * dose**2), 1e-30)
        return tuple(beam * np.float32(level) for beam in weights)

    def solve(
        self, start: Sequence[Singles] | None = None, effort: Effort = FINAL, cut_off: float = inf
    ) -> Optimum:
        """Give up as soon as the optimum is not expected to come under `cut_off`."""
        weights = _joined(self.cold_start() if start is None else start)
        values = np.empty(effort.max_iterations + 1)
        iterations, stop = solver_kernels.minimise(
            self._beams,
            self.penalties,
            self._costs,
            self._smoothing,
            self._shares,
            self._ties,
            weights,
            effort.tolerance,
            float(cut_off),
            values,
        )
        return Optimum(self._split(weights), values[: iterations + 1], _STOPS[stop])

    def _split(self, flat: Singles) -> tuple[Singles, ...]:
        ends = np.cumsum([transmission.size for transmission in self._transmissions])
        parts = zip(np.split(flat, ends[:-1]), self._transmissions, strict=True)
        return tuple(part.reshape(transmission.shape) for part, transmission in parts)


def _shares(operators: Sequence[BeamOperator], leaves: Sequence[Leaves]) -> Singles:
    shares = [np.ones_like(operator.transmission) for operator in operators]
    for beam, own in zip(shares, leaves, strict=False):
        beam[:] = np.pad(own.first_field, (0, beam.shape[1] - own.first_field.size), "edge")
    return _joined(shares)


def _ties(operators: Sequence[BeamOperator], leaves: Sequence[Leaves]) -> NDArray[np.int64]:
    ties, first = [], 0
    for operator, own in zip(operators, leaves, strict=False):
        columns = operator.transmission.shape[1]
        _, rows, counts = np.unique(own.pairs, return_index=True, return_counts=True)
        ties += [
            (first + row * columns, count, columns)
            for row, count in zip(rows, counts, strict=True)
            if count > 1
        ]
        first += operator.transmission.size
    return np.array(ties, dtype=np.int64).reshape(-1, 3)


def _joined(weights: Sequence[Singles]) -> Singles:
    return np.concatenate([beam.ravel() for beam in weights], dtype=np.float32)
