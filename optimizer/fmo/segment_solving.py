"""Step and shoot: segments are cut from a fluence, and their MU and leaves optimized for the dose.

That is direct aperture optimization, by gradients as in Hårdemark et al. (2003).
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from math import ceil, floor

import numpy as np

from optimizer.delivery.fluence import mu_per_weight
from optimizer.delivery.segments import Segments
from optimizer.delivery.step_and_shoot import cut
from optimizer.delivery.wanted import wanted_map
from optimizer.dose.aperture import Aperture
from optimizer.errors import InputError
from optimizer.fmo.descent import Descent
from optimizer.fmo.leaf_ends import LeafEnds
from optimizer.fmo.problem import Problem, less_background
from optimizer.fmo.request import SEARCH, Effort, Solution
from optimizer.fmo.solver import FluenceProblem
from optimizer.fmo.solving import BeamSetUp, LeafSolving, Singles, Solving
from optimizer.model.delivery import Sequencing
from optimizer.model.machine import Machine

_BEFORE_CUTTING = replace(SEARCH, max_iterations=150)
_ITERATIONS = 15
"""Of one stretch."""
_STRETCHES = 6
"""After so many, the leakage is found anew, and the bounds are drawn anew round the leaves."""
_MU_PRICE = 2.0
"""Against a sliding window's, as it stands for the leakage too, which a stretch takes as fixed."""
_FINE_MM = 5.0
"""On wider beamlets, the dose of a leaf that ends inside one cannot be told well enough."""


def fine_aperture(aperture: Aperture) -> Aperture:
    """The same field, on fine beamlets, with a column on the axis and a row on either side."""
    if aperture.beamlet_mm <= _FINE_MM:
        return aperture
    half_mm = aperture.beamlet_mm / 2
    (first_column, last_column), (first_row, last_row) = (
        (floor((mm[0] - half_mm) / _FINE_MM + shift), ceil((mm[-1] + half_mm) / _FINE_MM + shift))
        for mm, shift in zip(aperture.centres_mm, (0.5, 0), strict=True)
    )
    is_open = np.ones((last_row - first_row, last_column - first_column), dtype=np.bool_)
    return Aperture(_FINE_MM, first_row + 0.5, first_column, is_open)


class SegmentSolving(LeafSolving):
    def __init__(
        self,
        fluence: Solving,
        beams: Sequence[BeamSetUp],
        machine: Machine,
        sequencing: Sequencing,
        segments: Sequence[Segments] = (),
    ) -> None:
        """`fluence` is what gets cut. `beams` are its own, on beamlets of `fine_aperture`.

        `segments` are those of an earlier solve with the same beams and alignment.
        """
        super().__init__(beams, None, machine, sequencing)
        self._fluence = fluence
        self._segments = list(segments)
        self._stretches = 0
        self._weight_per_mu = 1 / mu_per_weight(machine, sequencing.fractions)

    def go_on(self, problem: Problem, effort: Effort) -> tuple[Singles, float]:
        penalties = problem.penalties()
        if not self.fields:
            self._fluence.go_on(problem, Effort(0.0, 0) if self._segments else _BEFORE_CUTTING)
            self._segments = self._segments or self._cut()
            self.true_dose_gy()
        # A fit asks for a few iterations at a time; a single solve, for a tolerance.
        gain = 0.0
        for _ in range(_STRETCHES if effort.tolerance else 1):
            if self._stretches >= _STRETCHES:
                self._close_slivers()
            lowered = less_background(penalties, self._leakage_gy)
            stretch = FluenceProblem(self._all_open, lowered, problem.prices())
            price = _MU_PRICE * problem.smoothing(len(self.beams)).rise_price * self._weight_per_mu
            function = partial(self._ends.value_and_gradient, stretch, price)
            gain += self._descent.go_on(function, _ITERATIONS)
            self._stretches += 1
        self._segments = self._ends.segments(self._descent.vector)
        return stretch.dose(self._ends.weights(self._descent.vector)) + self._leakage_gy, gain

    def true_dose_gy(self) -> Singles | None:
        """As if the leaves' transmission fell on all within the jaws, and the rest came on top."""
        collimator, calibration = self.machine.collimator, self.machine.calibration
        self.fields = [own.fields(collimator, calibration) for own in self._segments]
        jaws_only = ([replace(field, leaves_mm=None) for field in own] for own in self.fields)
        in_jaws_gy = self.dose_gy(list(map(self.weights_of, self.beams, jaws_only)))
        self._leakage_gy = np.float32(collimator.transmission) * in_jaws_gy
        open_per_mu = (1 - collimator.transmission) * self._weight_per_mu
        ends = self._ends = LeafEnds(self.beams, self._segments, collimator, open_per_mu)
        self._descent = Descent(ends.start, *ends.bounds(self.sequencing.limits), ends.scales())
        self._stretches = 0
        return self.dose_gy(ends.weights(ends.start)) + self._leakage_gy

    def solution(self) -> Solution:
        fields = tuple(field for own in self.fields for field in own)
        return replace(self._fluence.solution(), fields=fields, segments=tuple(self._segments))

    def _cut(self) -> list[Segments]:
        assert self._fluence.weights
        machine, how = self.machine, self.sequencing
        fluences = map(BeamSetUp.fluence, self._fluence.beams, self._fluence.weights)
        maps = (wanted_map(fluence, machine, how.fractions) for fluence in fluences)
        segments = [cut(wanted, machine.collimator, how.limits) for wanted in maps]
        if not any(own.mu.size for own in segments):
            raise InputError(
                f"No beam has enough fluence for a segment of {how.limits.least_mu:g} MU and "
                f"{how.limits.least_area_mm2:g} mm². Lower those limits, or use a sliding window."
            )
        return segments

    def _close_slivers(self) -> None:
        collimator, limits = self.machine.collimator, self.sequencing.limits
        moved = self._ends.segments(self._descent.vector)
        self._segments = [own.without_slivers(collimator, limits) for own in moved]
        self.true_dose_gy()
