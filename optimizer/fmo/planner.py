"""From gantry angles to optimal fluence and its dose, for one case. Each pool child holds one."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from cachetools import LRUCache
from numpy.typing import NDArray

from optimizer.dose.engine import Aperture, DoseEngine, View, as_rows
from optimizer.dose.geometry import Beam
from optimizer.dose.operator_kernels import BeamOperator
from optimizer.fmo.aim_problem import AimProblem
from optimizer.fmo.fitting import Fit, Fitting, fit
from optimizer.fmo.problem import Problem, Weights
from optimizer.fmo.request import NOMINAL, Alignment, Effort, Request, Solution
from optimizer.fmo.solver import FluenceProblem, Optimum
from optimizer.model.case import Case
from optimizer.model.constraints import BeamSet, separation_deg
from optimizer.model.machine import Machine
from optimizer.model.plan import Fluence

Singles = NDArray[np.float32]

CACHE_BYTES = 400 * 2**20
"""For the beams that one process keeps set up; the least recently used go first."""
_SIMILAR_DEG = 45.0
"""A beam that has moved farther than this starts from nothing: its old fluence would not fit."""
_FIRST_STRETCH, _STRETCH = Effort(0.0, 75), Effort(0.0, 25)
"""Of a fit's solve: from open fields, and between two steps of the multipliers."""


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
        # A view and an operator each hold 16 bytes a voxel at most.
        capacity = max(cache_bytes // (2 * 16 * problem.voxels.size), 1)
        self._views: LRUCache[Beam, View] = LRUCache(capacity)
        self._operators: LRUCache[tuple[float, Alignment], tuple[Aperture, BeamOperator]]
        self._operators = LRUCache(capacity)

    def reweight(self, weights: Weights) -> None:
        if weights != self._problem.weights:
            self._problem = self._problem.reweighted(weights)
            self._penalties, self._prices = self._problem.penalties(), self._problem.prices()

    def forget_beams(self) -> None:
        self._views.clear()
        self._operators.clear()

    def fluence_problem(self, beams: BeamSet, alignment: Alignment = NOMINAL) -> FluenceProblem:
        operators = [self._set_up(angle, alignment)[1] for angle in beams]
        return FluenceProblem(operators, self._penalties, self._prices)

    def solve(self, request: Request) -> Solution:
        apertures, operators, start = self._begin(request)
        optimum = FluenceProblem(operators, self._penalties, self._prices).solve(
            start, request.effort, request.cut_off
        )
        return _as_solution(request.beams, apertures, optimum)

    def fit(self, request: Request, fitting: Fitting) -> tuple[Solution, Fit]:
        """Solve while the aim's multipliers are fitted to these beams."""
        assert isinstance(self._problem, AimProblem)
        apertures, operators, start = self._begin(request)
        optimum: Optimum | None = None

        def go_on(problem: AimProblem) -> tuple[Singles, float]:
            nonlocal optimum
            stretch = FluenceProblem(operators, problem.penalties(), problem.prices())
            weights = optimum.weights if optimum else start
            optimum = stretch.solve(weights, _STRETCH if weights else _FIRST_STRETCH)
            return stretch.dose(optimum.weights), float(optimum.values[0] - optimum.values[-1])

        found = fit(self._problem, fitting, go_on)
        assert optimum
        return _as_solution(request.beams, apertures, optimum), found

    def problem_dose_gy(self, fluences: Sequence[Fluence]) -> Singles:
        """The dose in each of the problem's voxels."""
        set_ups = [self._set_up(fluence.gantry_deg, NOMINAL) for fluence in fluences]
        apertures, operators = zip(*set_ups, strict=True)
        weights = list(map(_laid_on, fluences, apertures, operators))
        return FluenceProblem(operators, self._penalties).dose(weights)

    def body_dose_gy(self, fluence: Fluence) -> Singles:
        """One beam's dose in each of the body's voxels."""
        beam = self._beam(fluence.gantry_deg, NOMINAL)
        aperture = self._engine.aperture(beam, self._targets_mm, self._beamlet_mm)
        points_mm = as_rows(self._case.grid.centres_mm(self._case.body.voxels))
        return self._engine.dose(beam, aperture, fluence.weights, points_mm)

    def _begin(
        self, request: Request
    ) -> tuple[Sequence[Aperture], Sequence[BeamOperator], list[Singles] | None]:
        apertures, operators = zip(
            *(self._set_up(angle, request.alignment) for angle in request.beams), strict=True
        )
        sources = _starting_fluences(request.beams, request.start)
        start = list(map(_laid_on, sources, apertures, operators)) if any(sources) else None
        return apertures, operators, start

    def _beam(self, gantry_deg: float, alignment: Alignment) -> Beam:
        shift_mm = self._beamlet_mm * np.array(alignment.isocentre_shift)
        x, y, z = (shift_mm + self._problem.isocentre_mm).tolist()
        return Beam(gantry_deg, (x, y, z), self._case.position)

    def _set_up(self, gantry_deg: float, alignment: Alignment) -> tuple[Aperture, BeamOperator]:
        key = gantry_deg, alignment
        if key not in self._operators:
            beam = self._beam(gantry_deg, alignment)
            if beam not in self._views:
                self._views[beam] = self._engine.view(beam, self._points_mm)
            u_mm, v_mm = (self._beamlet_mm * offset for offset in alignment.grid_offset)
            aperture = self._engine.aperture(beam, self._targets_mm, self._beamlet_mm, (u_mm, v_mm))
            self._operators[key] = aperture, self._engine.operator(self._views[beam], aperture)
        return self._operators[key]


def _starting_fluences(beams: BeamSet, start: Sequence[Fluence]) -> list[Fluence | None]:
    """For each beam, the start's fluence that is nearest in angle, each used once.

    An opposed beam sees the same outlines in a mirror, so its fluence will also do.
    """
    pairs = sorted(
        (separation_deg(angle, fluence.gantry_deg + turn_deg), turn_deg, beam, source)
        for beam, angle in enumerate(beams)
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


def _mirrored(fluence: Fluence) -> Fluence:
    last_column = fluence.first_column + fluence.weights.shape[1] - 1
    return replace(fluence, first_column=-last_column, weights=fluence.weights[:, ::-1])


def _laid_on(fluence: Fluence | None, aperture: Aperture, operator: BeamOperator) -> Singles:
    """The fluence's weights in the beamlets that it shares with this aperture."""
    weights = np.zeros_like(operator.transmission)
    if fluence is not None:
        row = fluence.first_row - aperture.first_row
        column = fluence.first_column - aperture.first_column
        source = fluence.weights[max(-row, 0) :, max(-column, 0) :]
        target = weights[max(row, 0) :, max(column, 0) :]
        rows, columns = map(min, source.shape, target.shape)
        target[:rows, :columns] = source[:rows, :columns]
        weights *= operator.transmission > 0
    return weights


def _as_solution(beams: BeamSet, apertures: Sequence[Aperture], optimum: Optimum) -> Solution:
    fluences = tuple(map(_as_fluence, beams, apertures, optimum.weights))
    value, iterations = float(optimum.values[-1]), optimum.values.size - 1
    return Solution(value, optimum.estimate, optimum.stop, iterations, fluences)


def _as_fluence(gantry_deg: float, aperture: Aperture, weights: Singles) -> Fluence:
    rows, columns = aperture.is_open.shape
    own = weights[:rows, :columns].copy()
    return Fluence(gantry_deg, aperture.beamlet_mm, aperture.first_row, aperture.first_column, own)
