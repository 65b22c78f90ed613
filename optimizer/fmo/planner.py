"""From directions to optimal fluence and its dose, for one case. Each pool child holds one."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from cachetools import LRUCache
from numpy.typing import NDArray

from optimizer.dose.aperture import Aperture
from optimizer.dose.engine import DoseEngine, View, as_rows
from optimizer.dose.geometry import Beam
from optimizer.fmo.aim_problem import AimProblem
from optimizer.fmo.fitting import Fit, Fitting, fit
from optimizer.fmo.leaf_rows import has_half_rows, under_leaves
from optimizer.fmo.pricing import promise
from optimizer.fmo.problem import Problem, Weights, penalty_terms
from optimizer.fmo.request import NOMINAL, Alignment, Effort, Pricing, Promises, Request, Solution
from optimizer.fmo.segment_solving import SegmentSolving, fine_aperture
from optimizer.fmo.solver import FluenceProblem
from optimizer.fmo.solving import BeamSetUp, LeafSolving, Solving, as_solution, fluence_problem
from optimizer.model.case import Case
from optimizer.model.delivery import Technique
from optimizer.model.direction import Direction, Directions, direction_set, separation_deg
from optimizer.model.machine import Machine
from optimizer.model.plan import Fluence

Singles = NDArray[np.float32]

CACHE_BYTES = 400 * 2**20
"""For the beams that one process keeps set up; the least recently used go first."""
_BEAM_BYTES = 24 + 16
"""For each voxel: a view's, and an operator's with a halo in a quarter of the voxels."""
_SIMILAR_DEG = 45.0
"""A beam that has moved farther than this starts from nothing: its old fluence would not fit."""
_FIRST_STRETCH, _STRETCH = Effort(0.0, 75), Effort(0.0, 25)
"""Of a fit's solve: from open fields, and between two steps of the multipliers."""
_LEAF_ROUNDS = 3
"""Of solving and sequencing, after which the leakage has settled."""


class Planner:
    def __init__(
        self,
        case: Case,
        problem: Problem,
        machine: Machine,
        beamlet_mm: float,
        cache_bytes: int = CACHE_BYTES,
    ) -> None:
        self._case = case
        self._problem = problem
        self._beamlet_mm = beamlet_mm
        self._engine = DoseEngine(case, machine)
        self._points_mm = as_rows(case.grid.centres_mm(problem.voxels))
        self._targets_mm = as_rows(case.grid.centres_mm(problem.target_voxels))
        self._penalties, self._prices = problem.penalties(), problem.prices()
        capacity = max(cache_bytes // (_BEAM_BYTES * problem.voxels.size), 1)
        self._views: LRUCache[Beam, View] = LRUCache(capacity)
        self._set_ups: LRUCache[tuple[Direction, Alignment, bool], BeamSetUp] = LRUCache(capacity)

    def reweight(self, weights: Weights) -> None:
        if weights != self._problem.weights:
            self._problem = self._problem.reweighted(weights)
            self._penalties, self._prices = self._problem.penalties(), self._problem.prices()

    def forget_beams(self) -> None:
        self._views.clear()
        self._set_ups.clear()

    def fluence_problem(
        self, beams: tuple[Direction | float, ...], alignment: Alignment = NOMINAL
    ) -> FluenceProblem:
        set_ups, _ = self._begin(Request(beams, alignment=alignment))
        return fluence_problem(set_ups, self._problem, self._penalties, self._prices)

    def solve(self, request: Request) -> Solution:
        """Smoothed for the problem's leaves, if it has any, but not sequenced."""
        beams, start = self._begin(request)
        problem = fluence_problem(beams, self._problem, self._penalties, self._prices)
        return as_solution(beams, problem.solve(start, request.effort, request.cut_off))

    def deliver(self, request: Request) -> Solution:
        """With the problem's leaves, if it has any. The value is then that of their dose."""
        solving = self._solving(request)
        if not isinstance(solving, LeafSolving):
            return self.solve(request)
        for _ in range(_LEAF_ROUNDS):
            dose_gy, _ = solving.go_on(self._problem, request.effort)
            if (true_gy := solving.true_dose_gy()) is not None:
                dose_gy = true_gy
        value = penalty_terms(self._penalties, dose_gy)[0]
        return replace(solving.solution(), value=value, estimate=value)

    def fit(self, request: Request, fitting: Fitting) -> tuple[Solution, Fit]:
        """Solve, and sequence, while the aim's multipliers are fitted to these beams."""
        assert isinstance(self._problem, AimProblem)
        solving = self._solving(request)

        def go_on(problem: AimProblem) -> tuple[Singles, float]:
            return solving.go_on(problem, _STRETCH if solving.weights else _FIRST_STRETCH)

        found = fit(self._problem, fitting, go_on, solving.true_dose_gy)
        return solving.solution(), found

    def price(self, pricing: Pricing) -> Promises:
        terms = []
        for fluences in pricing.plans:
            _, slopes, bends = penalty_terms(self._penalties, self.problem_dose_gy(fluences))
            terms.append((slopes if self._prices is None else slopes + self._prices, bends))
        beams = (self._set_up(each, NOMINAL, is_ideal=False) for each in pricing.candidates)
        return [[promise(beam.operator, *each) for each in terms] for beam in beams]

    def problem_dose_gy(self, fluences: Sequence[Fluence]) -> Singles:
        """The dose in each of the problem's voxels."""
        if not fluences:
            return np.zeros(self._problem.voxels.size, dtype=np.float32)
        beams = [self._set_up(fluence.direction, NOMINAL, is_ideal=False) for fluence in fluences]
        problem = FluenceProblem([beam.operator for beam in beams], self._penalties)
        return problem.dose(list(map(_laid_on, fluences, beams)))

    def body_dose_gy(self, fluence: Fluence) -> Singles:
        """One beam's dose in each of the body's voxels."""
        beam = self._beam(fluence.direction, NOMINAL)
        return self._engine.dose(beam, Aperture.of(fluence), fluence.weights, self._body_mm)

    @cached_property
    def _body_mm(self) -> Singles:
        return as_rows(self._case.grid.centres_mm(self._case.body.voxels))

    def _solving(self, request: Request) -> Solving:
        beams, start = self._begin(request)
        if request.is_ideal or not (sequencing := self._problem.sequencing):
            return Solving(beams, start)
        if sequencing.technique is Technique.STEP_AND_SHOOT:
            fine = [self._finer(beam, request.alignment) for beam in beams]
            return SegmentSolving(
                Solving(beams, start), fine, self._engine.machine, sequencing, request.segments
            )
        return LeafSolving(beams, start, self._engine.machine, sequencing)

    def _finer(self, own: BeamSetUp, alignment: Alignment) -> BeamSetUp:
        if (aperture := fine_aperture(own.aperture)) is own.aperture:
            return own
        view = self._engine.view(self._beam(own.direction, alignment), self._points_mm)
        return BeamSetUp(own.direction, aperture, self._engine.operator(view, aperture), None)

    def _begin(self, request: Request) -> tuple[list[BeamSetUp], list[Singles] | None]:
        directions = direction_set(request.beams)
        beams = [
            self._set_up(beam, request.alignment, is_ideal=request.is_ideal) for beam in directions
        ]
        sources = _starting_fluences(directions, request.start)
        return beams, list(map(_laid_on, sources, beams)) if any(sources) else None

    def _beam(self, direction: Direction, alignment: Alignment) -> Beam:
        shift_mm = self._beamlet_mm * np.array(alignment.isocentre_shift)
        x, y, z = (shift_mm + self._problem.isocentre_mm).tolist()
        return Beam.along(direction, (x, y, z), self._case.position)

    def _set_up(self, direction: Direction, alignment: Alignment, *, is_ideal: bool) -> BeamSetUp:
        has_leaves = self._problem.sequencing is not None and not is_ideal
        key = direction, alignment, has_leaves
        if key not in self._set_ups:
            beam, collimator = self._beam(direction, alignment), self._engine.machine.collimator
            if beam not in self._views:
                self._views[beam] = self._engine.view(beam, self._points_mm)
            u_mm, v_mm = (self._beamlet_mm * offset for offset in alignment.grid_offset)
            half_rows = has_leaves and has_half_rows(collimator)
            aperture = self._engine.aperture(
                beam, self._targets_mm, self._beamlet_mm, (u_mm, v_mm), half_rows=half_rows
            )
            aperture, leaves = (
                under_leaves(aperture, collimator) if has_leaves else (aperture, None)
            )
            operator = self._engine.operator(self._views[beam], aperture)
            self._set_ups[key] = BeamSetUp(direction, aperture, operator, leaves)
        return self._set_ups[key]


def _starting_fluences(beams: Directions, start: Sequence[Fluence]) -> list[Fluence | None]:
    """For each beam, the start's fluence that is nearest in angle, each used once.

    An opposed beam sees the same outlines in a mirror, so its fluence will also do.
    """
    pairs = sorted(
        (_apart_deg(direction, fluence, turn_deg), turn_deg, beam, source)
        for beam, direction in enumerate(beams)
        for source, fluence in enumerate(start)
        for turn_deg in (0, 180)
    )
    chosen: list[Fluence | None] = [None] * len(beams)
    used = set()
    for apart_deg, turn_deg, beam, source in pairs:
        if apart_deg <= _SIMILAR_DEG and chosen[beam] is None and source not in used:
            chosen[beam] = _mirrored(start[source]) if turn_deg else start[source]
            used.add(source)
    return chosen


def _apart_deg(beam: Direction, fluence: Fluence, turn_deg: float) -> float:
    """A turn of the couch also turns the patient in the beam's eye, so it counts in full."""
    turned = Direction(fluence.gantry_deg + turn_deg, fluence.couch_deg)
    return max(beam.angle_deg(turned), separation_deg(beam.couch_deg, fluence.couch_deg))


def _mirrored(fluence: Fluence) -> Fluence:
    last_column = fluence.first_column + fluence.weights.shape[1] - 1
    return replace(fluence, first_column=-last_column, weights=fluence.weights[:, ::-1])


def _laid_on(fluence: Fluence | None, beam: BeamSetUp) -> Singles:
    """The fluence's weights in the beamlets that it shares with this beam."""
    weights = np.zeros_like(beam.operator.transmission)
    if fluence is not None:
        row = round(fluence.first_row - beam.aperture.first_row)
        column = round(fluence.first_column - beam.aperture.first_column)
        source = fluence.weights[max(-row, 0) :, max(-column, 0) :]
        target = weights[max(row, 0) :, max(column, 0) :]
        rows, columns = map(min, source.shape, target.shape)
        target[:rows, :columns] = source[:rows, :columns]
        weights *= beam.operator.transmission > 0
    return weights
