"""Tunes the objective's weights toward the protocol's goals, on one fixed set of beams.

The goals are taken tier by tier. A step doubles the weight behind one unmet goal, then doubles the
weights of any earlier goals that this has hurt. It is kept only if those recover and the goal has
come nearer. Thresholds never change.
"""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from optimizer.fmo.problem import Problem
from optimizer.model.case import Case
from optimizer.model.metrics import Metric, Volumes
from optimizer.model.protocol import Goal, Intent, Objective, Role

Doses = NDArray[np.float32]
Objectives = tuple[Objective, ...]


class _Tier(IntEnum):
    SERIAL = 0
    COVERAGE = 1
    HOT_SPOTS = 2
    """No protocol need ask for this: any later goal could be bought with a hot spot."""
    NEAR_MINIMUM = 3
    """Coverage of more than 95 %, which a few voxels in the skin or in air decide."""
    REST = 4


_HOT_SPOT = "Max[%]", 110.0
"""Of the highest prescription."""
_MARGINS = {_Tier.SERIAL: 0.03, _Tier.COVERAGE: 0.005}
"""Of the dose. The searched beams are other than the tuned ones, and must still meet the goal."""
_MOST_DOUBLINGS = {_Tier.SERIAL: 10}
_USUAL_DOUBLINGS = 5
_REPAIRS = 3
_LEAST_PROGRESS = 0.05
"""Of the distance to the goal. An overlap can put a goal out of any weight's reach."""
_SLACK = 0.01
"""How much farther from its limit a goal that was out of reach may get for a later one's sake."""


@dataclass(frozen=True, eq=False)
class _Aim:
    """A goal, and the weight that works toward it."""

    goal: Goal
    tier: _Tier
    objective: int
    voxels: NDArray[np.intp]
    """Positions in the problem's voxels."""
    volumes_cc: Volumes
    prescription_gy: float | None

    @property
    def is_ceiling(self) -> bool:
        return self.goal.relation == "<="

    def shortfall(self, dose_gy: Doses) -> float:
        """How far the goal is from being met, as a share of its limit; zero once it is."""
        sign = 1 if self.is_ceiling else -1
        doses_gy = dose_gy[self.voxels] * (1 + sign * _MARGINS.get(self.tier, 0))
        metric = Metric.parse(self.goal.metric)
        value = metric.value(doses_gy, self.volumes_cc, self.prescription_gy)
        return max(sign * (value - self.goal.limit), 0) / max(self.goal.limit, 1)

    def weight(self, objectives: Objectives) -> float:
        objective = objectives[self.objective]
        return objective.over_weight if self.is_ceiling else objective.under_weight


class _Tuner:
    def __init__(self, first: Objectives, dose_gy: Callable[[Objectives], Doses]) -> None:
        self.objectives = first
        self._first = first
        self._dose_gy = dose_gy
        self._dose = dose_gy(first)
        self._guarded: dict[_Aim, float] = {}
        """The shortfall that each settled aim must not pass again."""

    def pursue(self, aims: Sequence[_Aim]) -> None:
        """Step toward each in turn, so that none gets all the room."""
        turns = deque(aims)
        while turns:
            aim = turns.popleft()
            if aim.shortfall(self._dose) and self._step(aim):
                turns.append(aim)
            else:
                shortfall = aim.shortfall(self._dose)
                self._guarded[aim] = shortfall + _SLACK if shortfall else 0.0

    def _step(self, aim: _Aim) -> bool:
        objectives, raised = self.objectives, [aim]
        for _ in range(1 + _REPAIRS):
            if not all(self._may_double(each, objectives) for each in raised):
                return False
            objectives = _doubled(objectives, raised)
            dose = self._dose_gy(objectives)
            raised = [each for each, most in self._guarded.items() if each.shortfall(dose) > most]
            if not raised:
                break
        least = (
            0
            if aim.tier is _Tier.SERIAL and aim.shortfall(dose) > _MARGINS[aim.tier]
            else _LEAST_PROGRESS
        )
        if raised or aim.shortfall(dose) >= (1 - least) * aim.shortfall(self._dose):
            return False
        self.objectives, self._dose = objectives, dose
        return True

    def _may_double(self, aim: _Aim, objectives: Objectives) -> bool:
        doublings = _MOST_DOUBLINGS.get(aim.tier, _USUAL_DOUBLINGS)
        return bool(aim.weight(objectives) < aim.weight(self._first) * 2**doublings)


def tune_weights(
    case: Case, intent: Intent, problem: Problem, dose_gy: Callable[[Objectives], Doses]
) -> Intent:
    """`dose_gy` gives the optimal dose in the problem's voxels under some objectives."""
    aims = [*_goal_aims(case, intent, problem), *_hot_spot_aims(case, intent, problem)]
    movable = [aim for aim in aims if aim.voxels.size and aim.weight(problem.objectives)]
    tuner = _Tuner(problem.objectives, dose_gy)
    for tier in _Tier:
        tuner.pursue([aim for aim in movable if aim.tier is tier])
    return replace(intent, protocol=replace(intent.protocol, objectives=tuner.objectives))


def _goal_aims(case: Case, intent: Intent, problem: Problem) -> Iterator[_Aim]:
    protocol = intent.protocol
    indices = {objective.region: index for index, objective in enumerate(problem.objectives)}
    for goal in protocol.goals:
        structure = case.structure(intent.structure_names[goal.region])
        _, voxels, own = np.intersect1d(problem.voxels, structure.voxels, return_indices=True)
        volumes_cc = structure.filled[own] * problem.counts[voxels] * case.grid.voxel_cc
        if goal.region in indices:
            prescription_gy = protocol.prescription_gy(goal.region)
            tier = _tier(goal, protocol.region(goal.region).role)
            yield _Aim(goal, tier, indices[goal.region], voxels, volumes_cc, prescription_gy)


def _hot_spot_aims(case: Case, intent: Intent, problem: Problem) -> Iterator[_Aim]:
    metric, limit = _HOT_SPOT
    highest_gy = intent.protocol.targets[0].prescription_gy
    for index, objective in enumerate(problem.objectives):
        goal, voxels = (
            Goal(objective.region, metric, "<=", limit),
            np.flatnonzero(problem.owners == index),
        )
        yield _Aim(goal, _Tier.HOT_SPOTS, index, voxels, case.grid.voxel_cc, highest_gy)


def _tier(goal: Goal, role: Role) -> _Tier:
    if goal.relation == "<=":
        return _Tier.SERIAL if role is Role.SERIAL else _Tier.REST
    metric = Metric.parse(goal.metric)
    covered_pct = {
        "D": metric.at if metric.at_unit == "%" else 0,
        "V": goal.limit if metric.unit == "%" else 0,
        "Min": 100,
    }
    return _Tier.NEAR_MINIMUM if covered_pct.get(metric.kind, 0) > 95 else _Tier.COVERAGE


def _doubled(objectives: Objectives, aims: Sequence[_Aim]) -> Objectives:
    raised = {(aim.objective, aim.is_ceiling) for aim in aims}
    return tuple(
        replace(
            objective,
            under_weight=objective.under_weight * (2 if (index, False) in raised else 1),
            over_weight=objective.over_weight * (2 if (index, True) in raised else 1),
        )
        for index, objective in enumerate(objectives)
    )
