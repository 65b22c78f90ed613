"""The gamma index (Low et al., Med. Phys. 25:656, 1998) of one dose against another."""

from itertools import product

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import map_coordinates

from optimizer.errors import InputError
from optimizer.model.dose import DoseGrid
from optimizer.model.recalculation import MOST_GAMMA, Agreement, Criteria

Doubles = NDArray[np.float64]

_LATTICE_STEP = 0.4
"""Like every length here, in units of the distance criterion."""
_SLOPE_STEP = 0.02
_DESCENTS = 6
_CHUNK = 100_000


def gamma_index(
    stored: DoseGrid, evaluated: DoseGrid, criteria: Criteria
) -> tuple[DoseGrid, Agreement]:
    """At the stored dose's covered nodes, against the trilinear evaluated dose.

    The search is in three dimensions, and each value is that of a point that was tried, so that it
    is never too low.
    """
    maximum_gy = float(stored.known_gy.max())
    if maximum_gy <= 0:
        raise InputError("The stored dose is zero throughout the body, so nothing can be compared.")
    counts = stored.known_gy >= criteria.threshold_pct / 100 * maximum_gy
    z, y, x = np.nonzero(counts)
    points_mm = np.column_stack([stored.x_mm[x], stored.y_mm[y], stored.z_mm[z]])
    stored_gy = stored.dose_gy[counts]
    search = _Search(evaluated, criteria.dose_pct / 100 * maximum_gy, criteria.distance_mm)
    chunks = (slice(start, start + _CHUNK) for start in range(0, len(points_mm), _CHUNK))
    gamma = np.concatenate([search.gamma(points_mm[part], stored_gy[part]) for part in chunks])
    gamma = gamma.astype(np.float32)
    difference_pct = 100 * (search.dose_gy(points_mm) - stored_gy) / maximum_gy
    x_mm, y_mm, z_mm = points_mm[np.lexsort([np.abs(difference_pct), gamma])[-1]].tolist()
    values = np.zeros(counts.shape, dtype=np.float32)
    values[counts] = gamma
    return DoseGrid(*stored.axes_mm, values, counts), Agreement(
        criteria,
        points=gamma.size,
        pass_pct=100 * float(np.mean(gamma <= 1)),
        mean_gamma=float(gamma.mean()),
        maximum_gy=maximum_gy,
        mean_difference_pct=float(difference_pct.mean()),
        largest_difference_pct=float(difference_pct[np.abs(difference_pct).argmax()]),
        worst_mm=(x_mm, y_mm, z_mm),
    )


class _Search:
    def __init__(self, evaluated: DoseGrid, tolerance_gy: float, distance_mm: float) -> None:
        self._axes_mm, self._known_gy = evaluated.axes_mm, evaluated.known_gy
        self._tolerance_gy, self._distance_mm = tolerance_gy, distance_mm
        reach = round(MOST_GAMMA / _LATTICE_STEP)
        lattice = np.array(list(product(range(-reach, reach + 1), repeat=3))) * _LATTICE_STEP
        self._lattice = lattice[np.argsort(_squared(lattice), kind="stable")][1:]

    def dose_gy(self, points_mm: Doubles) -> Doubles:
        pairs = zip(self._axes_mm, points_mm.T, strict=True)
        places = [np.interp(mm, axis_mm, np.arange(axis_mm.size)) for axis_mm, mm in pairs]
        return np.asarray(map_coordinates(self._known_gy, places[::-1], np.float64, 1, "nearest"))

    def gamma(self, points_mm: Doubles, stored_gy: NDArray[np.floating]) -> Doubles:
        """Downhill from each point, and again from the best place of a lattice around it."""
        best = self._descend(points_mm, stored_gy, np.zeros_like(points_mm)).clip(max=MOST_GAMMA**2)
        starts, lowest = np.zeros_like(points_mm), np.full(best.size, np.inf)
        open_ = np.arange(best.size)
        for shift in self._lattice:
            # No place that is farther away than a point's gamma can lower it.
            open_ = open_[np.minimum(best[open_], lowest[open_]) > shift @ shift]
            if not open_.size:
                break
            found = shift @ shift + self._excess(points_mm[open_], stored_gy[open_], shift) ** 2
            is_lower = found < lowest[open_]
            starts[open_[is_lower]], lowest[open_[is_lower]] = shift, found[is_lower]
        tried = np.isfinite(lowest)
        again = self._descend(points_mm[tried], stored_gy[tried], starts[tried])
        best[tried] = np.minimum(best[tried], again)
        return np.asarray(np.sqrt(best))

    def _excess(
        self, points_mm: Doubles, stored_gy: NDArray[np.floating], shifts: Doubles
    ) -> Doubles:
        """The dose at the shifted points less the stored one, in units of the dose criterion."""
        shifted_gy = self.dose_gy(points_mm + shifts * self._distance_mm)
        return np.asarray((shifted_gy - stored_gy) / self._tolerance_gy)

    def _descend(
        self, points_mm: Doubles, stored_gy: NDArray[np.floating], shifts: Doubles
    ) -> Doubles:
        """Gamma squared. Each step aims where it would be least if the dose were linear."""
        excess = self._excess(points_mm, stored_gy, shifts)
        best, share = _squared(shifts) + excess**2, np.ones((len(shifts), 1))
        open_ = np.flatnonzero(best > _SLOPE_STEP**2)
        for _ in range(_DESCENTS):
            here, at = (points_mm[open_], stored_gy[open_]), shifts[open_]
            slopes = np.column_stack(
                [
                    self._excess(*here, at + step) - self._excess(*here, at - step)
                    for step in np.eye(3) * _SLOPE_STEP
                ]
            ) / (2 * _SLOPE_STEP)
            unshifted = excess[open_] - np.einsum("ij,ij->i", slopes, at)
            aim = -slopes * (unshifted / (1 + _squared(slopes)))[:, None]
            tried = at + share[open_] * (aim - at)
            tried_excess = self._excess(*here, tried)
            found = _squared(tried) + tried_excess**2
            is_lower = found < best[open_]
            lower = open_[is_lower]
            shifts[lower], excess[lower] = tried[is_lower], tried_excess[is_lower]
            best[lower] = found[is_lower]
            share[open_[~is_lower]] /= 2
            open_ = open_[_squared(aim - tried) + _squared(tried - at) > _SLOPE_STEP**2]
        return np.asarray(best)


def _squared(vectors: Doubles) -> Doubles:
    return np.asarray(np.einsum("ij,ij->i", vectors, vectors))
