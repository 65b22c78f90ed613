"""A Gaussian process that predicts a beam set's log FMO value from the solves so far.

A set is embedded as the sum of its beams' Fourier features, so the order of the beams does not
matter. The value is modelled as a smooth function of that embedding, plus an effect of each single
angle, plus a grid effect: how an angle's beamlets fall on the voxels at each alignment. That sums
to zero over the alignments and is left out of predictions, which are therefore of their mean.

The formulas are those of Rasmussen and Williams, Gaussian Processes for Machine Learning,
algorithm 2.1. The sizes below are in log value. They were fitted by marginal likelihood to searches
on five head-and-neck patients; their common scale is fitted anew to each search.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import cho_solve, cholesky, solve_triangular
from scipy.sparse import csr_array

Doubles = NDArray[np.float64]
Sets = NDArray[np.intp]
"""(sets, beams): whole degrees."""

SIDEDNESS: tuple[float, ...] = (0.12, 0.6)
"""How much the side matters from which a beam enters along its axis: little for a central target,
much for one near the surface. The likelier one is used."""

_SMOOTH, _SMOOTH_WIDTH_DEG, _SMOOTH_LENGTH = 0.125, 18.0, 1.8
_PER_ANGLE = ((0.008, 10.0), (0.006, 0.6))
"""(size, width in degrees)"""
_GRID_EFFECT, _GRID_EFFECT_WIDTH_DEG = 0.009, 0.6
_SLICE_EFFECT = 0.02
"""Of an alignment with the slices, the same for all beams."""
_LEVEL = 0.3
_NOISE = 0.005
_EXTRAPOLATION_ERROR = 0.3
"""Of the distance that an estimate was extrapolated."""


@dataclass(frozen=True, eq=False)
class Observations:
    sets: Sets
    phases: Doubles
    """Each alignment's offset, in beamlet widths."""
    log_values: Doubles
    extrapolated: Doubles
    """How far each log value lies under the one that its solve had reached."""


class Surrogate:
    def __init__(self, seen: Observations, sidedness: float) -> None:
        self.sidedness = sidedness
        self._sets = seen.sets
        turns = 2 * np.pi * (seen.phases[:, None] - seen.phases)
        correlation = 0.85 * np.cos(turns) + 0.15 * np.cos(2 * turns)
        grid_effect = _summed(_grid_effect_table(), seen.sets, seen.sets) + _SLICE_EFFECT**2
        noise = _NOISE**2 + (_EXTRAPOLATION_ERROR * seen.extrapolated) ** 2
        covariance = (
            self._covariance(seen.sets, seen.sets) + correlation * grid_effect + np.diag(noise)
        )
        self._root = cholesky(covariance, lower=True, check_finite=False)
        self._level = float(seen.log_values.mean())
        residuals = seen.log_values - self._level
        self._weights = cho_solve((self._root, True), residuals, check_finite=False)
        self._scale = np.sqrt(max(residuals @ self._weights / residuals.size, 1e-12))
        self.misfit = float(
            residuals.size * np.log(self._scale) + np.log(np.diag(self._root)).sum()
        )
        """The negative log likelihood, but for a constant."""

    def predict(self, sets: Sets) -> Doubles:
        return np.asarray(self._covariance(sets, self._sets) @ self._weights + self._level)

    def pick(self, sets: Sets, count: int, sigmas: float) -> list[int]:
        """The indices of the sets whose prediction, less `sigmas` standard deviations, is lowest.

        Each pick counts as observed for the next, so that one batch holds no near duplicates
        (Desautels, Krause and Burdick's GP-BUCB).
        """
        covariance = self._covariance(sets, self._sets)
        expected = covariance @ self._weights
        known = solve_triangular(self._root, covariance.T, lower=True, check_finite=False)
        prior = self._covariance(sets, sets)
        variance = np.diag(prior) - (known**2).sum(axis=0)
        picked: list[int] = []
        updates = np.zeros((0, len(sets)))
        for _ in range(min(count, len(sets))):
            lower_bound = expected - sigmas * self._scale * np.sqrt(np.maximum(variance, 0))
            lower_bound[picked] = np.inf
            picked.append(best := int(lower_bound.argmin()))
            shared = prior[best] - known.T @ known[:, best] - updates.T @ updates[:, best]
            update = shared / np.sqrt(max(variance[best], 0) + sets.shape[1] * _GRID_EFFECT**2)
            updates, variance = np.vstack([updates, update]), variance - update**2
        return picked

    def _covariance(self, first: Sets, second: Sets) -> Doubles:
        features = _features(_SMOOTH_WIDTH_DEG, self.sidedness)
        # In place, as these are the largest arrays of a search.
        covariance = _squared_distances(features, first, second)
        covariance *= -0.5 / _SMOOTH_LENGTH**2
        np.exp(covariance, out=covariance)
        covariance *= _SMOOTH**2
        covariance += _summed(_angle_table(), first, second)
        covariance += _LEVEL**2
        return covariance


def dissimilarity(first: Sets, second: Sets) -> Doubles:
    """Between beam sets: 0 for equal ones, and about 2 for each beam that is wholly elsewhere."""
    return _squared_distances(_features(_SMOOTH_WIDTH_DEG, SIDEDNESS[0]), first, second)


def _squared_distances(features: Doubles, first: Sets, second: Sets) -> Doubles:
    a, b = _over_beams(features, first), _over_beams(features, second)
    distances = a @ (-2 * b.T)
    distances += (a**2).sum(axis=1)[:, None]
    distances += (b**2).sum(axis=1)
    return distances


def _summed(table: Doubles, first: Sets, second: Sets) -> Doubles:
    """For each pair of sets, the table summed over all pairs of their beams."""
    return _over_beams(_over_beams(table, second).T, first)


def _over_beams(by_angle: Doubles, sets: Sets) -> Doubles:
    """For each set, the sum of its beams' rows."""
    starts = np.arange(0, sets.size + 1, sets.shape[1])
    has_beam = csr_array((np.ones(sets.size), sets.ravel(), starts), shape=(len(sets), 360))
    return np.asarray(has_beam @ by_angle)


@cache
def _features(width_deg: float, sidedness: float) -> Doubles:
    """Unit vectors, one for each degree, whose products fall off as a Gaussian of this width.

    Odd harmonics are what tells a beam from the opposed one.
    """
    width = np.radians(width_deg)
    harmonics = np.arange(1, min(int(3.2 / width), 180))
    power = np.exp(-((harmonics * width) ** 2) / 2) * np.where(harmonics % 2, sidedness, 1)
    phases = np.radians(np.arange(360))[:, None] * harmonics
    amplitudes = np.sqrt(power / power.sum())
    return np.hstack([amplitudes * np.cos(phases), amplitudes * np.sin(phases)])


def _table(size: float, width_deg: float, sidedness: float) -> Doubles:
    features = _features(width_deg, sidedness)
    return np.asarray(size**2 * features @ features.T)


@cache
def _angle_table() -> Doubles:
    return np.asarray(sum(_table(size, width_deg, 0.5) for size, width_deg in _PER_ANGLE))


@cache
def _grid_effect_table() -> Doubles:
    return _table(_GRID_EFFECT, _GRID_EFFECT_WIDTH_DEG, 1.0)
