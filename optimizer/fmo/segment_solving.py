"""Step and shoot: segments are cut from a smoothed fluence, and their MU optimized again."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import cholesky, solve_triangular
from scipy.optimize import nnls

from optimizer.delivery.step_and_shoot import fields_of, segments
from optimizer.delivery.wanted import wanted_map
from optimizer.fmo.problem import Problem, penalty_terms
from optimizer.fmo.request import SEARCH, Effort, Solution
from optimizer.fmo.solving import LeafSolving, Singles
from optimizer.model.delivery import Field

Doubles = NDArray[np.float64]

_NEWTON_STEPS = 3
_HALVINGS = 8


class SegmentSolving(LeafSolving):
    _segments: list[list[Field]] | None = None

    def go_on(self, problem: Problem, effort: Effort) -> tuple[Singles, float]:  # noqa: ARG002
        penalties, prices = problem.penalties(), problem.prices()
        if self._segments is None:
            self._improve(problem, penalties, SEARCH)
            self._cut()
        costs = np.zeros(self._mu.size) if prices is None else self._unit_gy @ prices
        gain = sum(self._newton_step(penalties, costs) for _ in range(_NEWTON_STEPS))
        return self._dose_gy(self._mu), gain

    def true_dose_gy(self) -> None:
        return None

    def solution(self) -> Solution:
        assert self._segments
        ends = np.cumsum([len(own) for own in self._segments])
        self.fields = [
            fields_of(own, mu.tolist(), self.sequencing.limits)
            for own, mu in zip(self._segments, np.split(self._mu, ends[:-1]), strict=True)
        ]
        return super().solution()

    def _cut(self) -> None:
        assert self.weights
        machine, how = self.machine, self.sequencing
        self._segments, unit_gy = [], []
        for place, (beam, weights) in enumerate(zip(self.beams, self.weights, strict=True)):
            wanted = wanted_map(beam.fluence(weights), machine, how.fractions)
            own = segments(wanted, machine.collimator, machine.calibration, how.limits)
            self._segments.append(own)
            units = (self.weights_of(beam, [replace(segment, mu=1.0)]) for segment in own)
            unit_gy += [self.beam_dose_gy(place, unit) for unit in units]
        self._unit_gy = np.array(unit_gy)
        self._mu = np.array([segment.mu for own in self._segments for segment in own])
        self._mu = np.maximum(self._mu, how.limits.least_mu)

    def _dose_gy(self, mu: Doubles) -> Singles:
        return np.asarray(mu.astype(np.float32) @ self._unit_gy)

    def _newton_step(self, penalties: Singles, costs: Doubles) -> float:
        """Toward the least of the objective's parabola, with no segment under its least MU."""
        value, slopes, bends = penalty_terms(penalties, self._dose_gy(self._mu))
        gradient = self._unit_gy @ slopes + costs
        bent = np.flatnonzero(bends)
        scaled = self._unit_gy[:, bent] * np.sqrt(bends[bent])
        hessian = (scaled @ scaled.T).astype(np.float64)
        root = cholesky(hessian + (1e-4 * hessian.diagonal().mean() + 1e-20) * np.eye(costs.size))
        least = self.sequencing.limits.least_mu
        wanted = root @ (self._mu - least) - solve_triangular(root, gradient, trans="T")
        step = nnls(root, wanted, maxiter=30 * costs.size)[0] + least - self._mu
        for _ in range(_HALVINGS):
            mu = np.maximum(self._mu + step, least)
            gain = value - penalty_terms(penalties, self._dose_gy(mu))[0] - float(costs @ step)
            if gain > 0:
                self._mu = mu
                return gain
            step /= 2
        return 0.0
