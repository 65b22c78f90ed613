"""One beam set's fluence, improved in stretches between which its problem may be reweighted."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from optimizer.delivery.fluence import mu_per_weight
from optimizer.delivery.meterset import mu_map
from optimizer.delivery.sequencers import sequence
from optimizer.dose.aperture import Aperture
from optimizer.dose.engine import transmission
from optimizer.dose.operator_kernels import BeamOperator, add_dose
from optimizer.fmo.leaf_rows import Leaves
from optimizer.fmo.problem import Problem, less_background
from optimizer.fmo.request import Effort, Solution
from optimizer.fmo.solver import FluenceProblem, Optimum
from optimizer.model.delivery import Field, Sequencing
from optimizer.model.direction import Direction
from optimizer.model.machine import Machine
from optimizer.model.plan import Fluence

Singles = NDArray[np.float32]

_FAR = 0.15
"""The weights' summed change, as a share of their sum."""


@dataclass(frozen=True, eq=False)
class BeamSetUp:
    direction: Direction
    aperture: Aperture
    operator: BeamOperator
    leaves: Leaves | None
    """None for an ideal fluence."""

    def fluence(self, weights: Singles) -> Fluence:
        aperture = self.aperture
        rows, columns = aperture.is_open.shape
        first = aperture.first_row, aperture.first_column
        beam, own = self.direction, weights[:rows, :columns].copy()
        return Fluence(beam.gantry_deg, aperture.beamlet_mm, *first, own, beam.couch_deg)


def fluence_problem(
    beams: Sequence[BeamSetUp], problem: Problem, penalties: Singles, prices: Singles | None
) -> FluenceProblem:
    leaves = [beam.leaves for beam in beams if beam.leaves]
    smoothing = problem.smoothing(len(beams)) if leaves else None
    return FluenceProblem([beam.operator for beam in beams], penalties, prices, smoothing, leaves)


def as_solution(beams: Sequence[BeamSetUp], optimum: Optimum) -> Solution:
    fluences = tuple(map(BeamSetUp.fluence, beams, optimum.weights))
    value, iterations = float(optimum.values[-1]), optimum.values.size - 1
    return Solution(value, optimum.estimate, optimum.stop, iterations, fluences)


class Solving:
    """Of an ideal fluence."""

    def __init__(self, beams: Sequence[BeamSetUp], start: Sequence[Singles] | None) -> None:
        self.beams = beams
        self.weights = start

    def go_on(self, problem: Problem, effort: Effort) -> tuple[Singles, float]:
        """Gives the dose in the problem's voxels, and by how much the value fell."""
        return self._improve(problem, problem.penalties(), effort)

    def true_dose_gy(self) -> Singles | None:
        """Where `go_on` has given only an estimate. It comes before `solution`."""
        return None

    def solution(self) -> Solution:
        return as_solution(self.beams, self._optimum)

    def _improve(
        self, problem: Problem, penalties: Singles, effort: Effort
    ) -> tuple[Singles, float]:
        stretch = fluence_problem(self.beams, problem, penalties, problem.prices())
        self._optimum = stretch.solve(self.weights, effort)
        self.weights, values = self._optimum.weights, self._optimum.values
        return stretch.dose(self.weights), float(values[0] - values[-1])


class LeafSolving(Solving):
    """The weights are the time for which leaves stand open; the dose is all that they let through.

    What leaks through and between them cannot be taken back where no dose is wanted. So the
    leakage is a background dose, for which the solver makes room. It is found anew, by sequencing,
    whenever the weights have moved far.
    """

    def __init__(
        self,
        beams: Sequence[BeamSetUp],
        start: Sequence[Singles] | None,
        machine: Machine,
        sequencing: Sequencing,
    ) -> None:
        super().__init__(beams, start)
        self.machine = machine
        self.sequencing = sequencing
        self.fields: list[tuple[Field, ...]] = []
        """For each beam."""
        self._opaque = replace(machine, collimator=replace(machine.collimator, transmission_pct=0))
        self._sequenced: Singles | None = None

    def go_on(self, problem: Problem, effort: Effort) -> tuple[Singles, float]:
        penalties = problem.penalties()
        if self.weights is None:
            self._improve(problem, penalties, effort)
        flat = self._flat_weights()
        if self._sequenced is None or np.abs(flat - self._sequenced).sum() > _FAR * flat.sum():
            self.true_dose_gy()
        open_gy, gain = self._improve(problem, less_background(penalties, self._leakage_gy), effort)
        return open_gy + self._leakage_gy, gain

    def true_dose_gy(self) -> Singles | None:
        assert self.weights
        how = self.sequencing
        self.fields = [
            sequence(how.technique, beam.fluence(weights), self._opaque, how.fractions, how.limits)
            for beam, weights in zip(self.beams, self.weights, strict=True)
        ]
        dose_gy = self.dose_gy(list(map(self.weights_of, self.beams, self.fields)))
        self._leakage_gy = dose_gy - self.dose_gy(self.weights)
        self._sequenced = self._flat_weights()
        return dose_gy

    def solution(self) -> Solution:
        fields = tuple(field for own in self.fields for field in own)
        return replace(super().solution(), fields=fields)

    def dose_gy(self, weights: Sequence[Singles]) -> Singles:
        """In the problem's voxels, with the closed beamlets' weights too."""
        return sum(map(self.beam_dose_gy, range(len(weights)), weights), np.zeros(1, np.float32))

    def beam_dose_gy(self, place: int, weights: Singles) -> Singles:
        operator = self._all_open[place]
        dose_gy = np.zeros(operator.cells.size, dtype=np.float32)
        add_dose(operator, weights.ravel(), dose_gy)
        return dose_gy

    def weights_of(self, beam: BeamSetUp, fields: Sequence[Field]) -> Singles:
        """What the fields give in each of the beam's beamlets."""
        aperture, (rows, columns) = beam.aperture, beam.aperture.is_open.shape
        half_mm = aperture.beamlet_mm / 2
        u_mm, v_mm = (np.append(mm - half_mm, mm[-1] + half_mm) for mm in aperture.centres_mm)
        weights = np.zeros_like(beam.operator.transmission)
        for field in fields:
            weights[:rows, :columns] += mu_map(field, self.machine.collimator, u_mm, v_mm)
        return weights / np.float32(mu_per_weight(self.machine, self.sequencing.fractions))

    @cached_property
    def _all_open(self) -> list[BeamOperator]:
        operators = []
        for beam in self.beams:
            aperture = replace(beam.aperture, is_open=np.ones_like(beam.aperture.is_open))
            open_beam = transmission(self.machine, aperture)
            operators.append(beam.operator._replace(transmission=open_beam))
        return operators

    def _flat_weights(self) -> Singles:
        return np.concatenate([weights.ravel() for weights in self.weights or ()])
