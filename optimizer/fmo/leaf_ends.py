"""Segments' MU and leaf ends as one vector, and the beamlet weights that it gives.

An opening from a to b gives the dose S(b) - S(a), where S(x) is that of a row opened up to x. S is
known at the beamlets' edges, and between them is taken as the cubic through the nearest four. So
the weights follow a leaf smoothly, and a leaf inside a beamlet does not blur over all of it.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from optimizer.delivery.meterset import Doubles
from optimizer.delivery.segments import Segments
from optimizer.fmo.solver import FluenceProblem
from optimizer.fmo.solving import BeamSetUp, Singles
from optimizer.model.collimator import Collimator
from optimizer.model.delivery import SegmentLimits

_CUBIC = np.array([[0, -1, 2, -1], [2, 0, -5, 3], [0, 1, 4, -3], [0, 0, -1, 1]]) / 2
"""Catmull and Rom's: for each of the four edges, its weight's coefficients of 1, t, t² and t³."""
_SLOPES = _CUBIC[:, 1:] * [1, 2, 3]
_MU_STIFFNESS = 4.0
"""A segment's beamlets overlap in the patient, so together they weigh more than each alone."""


class LeafEnds:
    """The vector holds every segment's MU, then every open row's left end, then its right end."""

    def __init__(
        self,
        beams: Sequence[BeamSetUp],
        segments: Sequence[Segments],
        collimator: Collimator,
        weight_per_mu: float,
    ) -> None:
        self._segments, self._collimator = segments, collimator
        self._beamlet_mm = beams[0].aperture.beamlet_mm
        self._columns = [beam.operator.transmission.shape[1] for beam in beams]
        self._covers = [
            weight_per_mu * _cover(beam, own.wanted.boundaries_mm(collimator))
            for beam, own in zip(beams, segments, strict=True)
        ]
        # All beams' tracks lie in one table, with an edge to spare before and two after.
        self._width = max(self._columns) + 4
        self._first_tracks = np.cumsum([0, *(cover.shape[1] for cover in self._covers)])
        self._first_segments = np.cumsum([0, *(own.mu.size for own in segments)])
        owners, origins, heights_mm = [], [], []
        for place, (beam, own) in enumerate(zip(beams, segments, strict=True)):
            segment, row = np.nonzero(own.is_open)
            owners.append(self._first_segments[place] + segment)
            track = self._first_tracks[place] + row
            origins.append(track * self._width + 1.5 - beam.aperture.first_column)
            heights_mm.append(np.diff(own.wanted.boundaries_mm(collimator))[row])
        self._owners, self._origins = np.concatenate(owners), np.concatenate(origins)
        self._end_owners = np.tile(self._owners, 2)
        self._signs = np.repeat([-1.0, 1.0], self._owners.size)
        self._rows = np.concatenate(heights_mm) / self._beamlet_mm
        self.start = self._joined([own.mu for own in segments], [s.openings_mm for s in segments])

    def bounds(self, limits: SegmentLimits) -> tuple[Doubles, Doubles]:
        low_mm, high_mm = zip(
            *(own.bounds_mm(self._collimator, limits) for own in self._segments), strict=True
        )
        count = self._first_segments[-1]
        low = self._joined([np.full(count, limits.least_mu)], low_mm)
        return low, self._joined([np.full(count, np.inf)], high_mm)

    def scales(self) -> Doubles:
        """Steps that change the fluence about alike: by one MU in one beamlet."""
        mu, ends_mm = self._parts(self.start)
        cells = np.bincount(self._owners, (ends_mm[1] - ends_mm[0]) * self._rows) / self._beamlet_mm
        of_ends = self._beamlet_mm / (np.maximum(mu, mu.mean() / 4)[self._owners] * self._rows**0.5)
        return np.concatenate([(_MU_STIFFNESS * cells.clip(min=1)) ** -0.5, of_ends, of_ends])

    def weights(self, vector: Doubles) -> list[Singles]:
        return self._weights(*self._placed(vector))

    def value_and_gradient(
        self, problem: FluenceProblem, mu_price: float, vector: Doubles
    ) -> tuple[float, Doubles]:
        mu, edges, powers = self._placed(vector)
        value, by_weight = problem.value_and_gradient(self._weights(mu, edges, powers))
        table = np.zeros((self._first_tracks[-1], self._width))
        for first, cover, own in zip(self._first_tracks, self._covers, by_weight, strict=False):
            table[first : first + cover.shape[1], 2 : own.shape[1] + 2] = cover.T @ own
        sums = table.cumsum(axis=1).take(edges)
        at_ends = np.einsum("pe,pe->e", _CUBIC.T @ sums, powers) * self._signs
        slopes = np.einsum("pe,pe->e", _SLOPES.T @ sums, powers[:3]) * self._signs
        by_mu = np.bincount(self._end_owners, at_ends, mu.size) + mu_price
        by_end = slopes * mu[self._end_owners] / self._beamlet_mm
        return value + mu_price * float(mu.sum()), np.append(by_mu, by_end)

    def segments(self, vector: Doubles) -> list[Segments]:
        mu, ends_mm = self._parts(vector)
        moved = []
        for own, first in zip(self._segments, self._first_segments, strict=False):
            last = first + own.mu.size
            openings_mm = own.openings_mm.copy()
            is_own = (first <= self._owners) & (self._owners < last)
            openings_mm.transpose(1, 0, 2)[:, own.is_open] = ends_mm[:, is_own]
            moved.append(replace(own, mu=mu[first:last], openings_mm=openings_mm))
        return moved

    def _joined(self, mu: Sequence[Doubles], openings_mm: Sequence[Doubles]) -> Doubles:
        pairs = zip(openings_mm, self._segments, strict=True)
        ends_mm = np.hstack([mm.transpose(1, 0, 2)[:, own.is_open] for mm, own in pairs])
        return np.concatenate([*mu, ends_mm.ravel()])

    def _parts(self, vector: Doubles) -> tuple[Doubles, Doubles]:
        count = self._first_segments[-1]
        return vector[:count], vector[count:].reshape(2, -1)

    def _placed(self, vector: Doubles) -> tuple[Doubles, NDArray[np.intp], Doubles]:
        """The MU, each end's four edges in the table, and the powers of its place between two."""
        mu, ends_mm = self._parts(vector)
        places = (ends_mm / self._beamlet_mm + self._origins).ravel() + 1e-9
        before = places.astype(np.intp)
        t = places - before
        powers = np.array([np.ones_like(t), t, t * t, t * t * t])
        return mu, before + np.arange(-1, 3)[:, None], powers

    def _weights(self, mu: Doubles, edges: NDArray[np.intp], powers: Doubles) -> list[Singles]:
        steps = _CUBIC @ powers * (-self._signs * mu[self._end_owners])
        table = np.bincount(edges.ravel(), steps.ravel(), self._first_tracks[-1] * self._width)
        tracks = table.reshape(-1, self._width).cumsum(axis=1)
        return [
            (cover @ tracks[first : first + cover.shape[1], 1 : columns + 1]).astype(np.float32)
            for cover, first, columns in zip(
                self._covers, self._first_tracks, self._columns, strict=False
            )
        ]


def _cover(beam: BeamSetUp, boundaries_mm: Doubles) -> Doubles:
    """(beamlet rows, pairs): the share of each row that lies under each pair."""
    aperture = beam.aperture
    rows = aperture.first_row - 0.5 + np.arange(len(beam.operator.transmission) + 1)
    edges = rows[:, None].clip(
        *(np.array([boundaries_mm[:-1], boundaries_mm[1:]]) / aperture.beamlet_mm)
    )
    return np.asarray(np.diff(edges, axis=0))
