"""Fits an aim's multipliers to one beam set, so that its plan keeps the holds and no more.

It is a method of multipliers (Nocedal and Wright, Numerical Optimization, 17.3) with one multiplier
for each control, not for each voxel: a short solve, then each control moves by what its holds
still lack. A control whose error changes sign takes shorter steps.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from math import exp, inf, log

import numpy as np

from optimizer.fmo.aim_problem import FALL_OFF, AimProblem, Singles, Values, geud_key
from optimizer.fmo.holds import (
    MATCHED,
    TOLERANCES_PCT,
    is_missed,
    is_strained_for,
    prices,
    tolerance_gy,
)
from optimizer.model.aim import GEUD, Control, Hold, Multipliers
from optimizer.model.protocol import Protocol, Role

Solve = Callable[[AimProblem], tuple[Singles, float]]
"""Goes on with the solve for a while. Gives the dose, and by how much the value fell."""
Bounds = dict[Control, tuple[float, float]]

_FIRST_BOUNDS: Bounds = {
    Control.COVERAGE: (-1.0, 2.5),
    Control.NEAR_MINIMUM: (0.0, log(64)),
    Control.HOT_SPOT: (0.0, 5.0),
    Control.LIMIT: (0.0, 10.0),
    Control.PRICE: (0.0, log(8)),
}
_LATER_BOUNDS: Bounds = {
    Control.COVERAGE: (-12.0, 6.0),
    Control.NEAR_MINIMUM: (-4.0, log(256)),
    Control.HOT_SPOT: (-8.0, 12.0),
    Control.LIMIT: (0.0, 14.0),
    Control.PRICE: (0.0, log(16)),
}
"""Wider, so that other beams can reach what the first did, and give up what they have to spare."""
_FALL_OFF_BOUNDS = (-log(4), log(16))
_FALL_OFF_TOLERANCE = 0.04
_FALL_OFF_FLOOR = 40.0
"""In %² cc. Less than this is no excess to speak of."""
_GIVEN_UP = {Control.NEAR_MINIMUM: log(4)}
"""Where a control is left once its hold is out of reach; any other goes back to its start."""
_WITHIN_REACH = 0.15
"""An organ's price is raised for a goal only if its level is missed by less than this share."""
_LEVEL_ROOM_PCT = 2.0
_OWN_COLD_SIDE, _OWN_HOT_SIDE = 0.05, 0.9
_MOST_STEPS = 40
_MOST_GIVEN_UP = 6
_MOST_CORRECTIONS = 2
_SETTLED_PCT, _SOLVED_PCT = 0.03, 0.3
"""What the last stretch of the solve may have gained for the fit to end, and to go unremarked."""


@dataclass(frozen=True, eq=False)
class Fitting:
    """What a fit is asked."""

    holds: tuple[Hold, ...]
    multipliers: Multipliers
    fall_off: float | None
    """None for the first beams, whose fall-off is what the others are held to."""


@dataclass(frozen=True, eq=False)
class Fit:
    multipliers: Multipliers
    values_gy: Values
    """Of the holds, the targets' coverage and the organs, in the problem's voxels."""
    fall_off: float
    is_solved: bool
    """Whether the fluence had come to its optimum for these multipliers."""
    steps: int
    half_dose_cc: float
    """The 50 % isodose's volume, in the problem's voxels."""


def organ_metrics(protocol: Protocol) -> list[tuple[str, str]]:
    """What is reported of each organ, and of the body where it is lowered."""
    lowered = prices(protocol)
    metrics = []
    for region in protocol.regions:
        if region.role is Role.SERIAL:
            metrics.append((region.name, "Max[Gy]"))
        if region.name in lowered:
            metrics.append((region.name, "Mean[Gy]"))
            if region.geud_a:
                metrics.append((region.name, GEUD))
    return metrics


def watched(protocol: Protocol, holds: Sequence[Hold]) -> list[tuple[str, str]]:
    coverage = ((target.name, metric) for target in protocol.targets for metric in MATCHED.values())
    held = ((hold.region, hold.metric) for hold in holds)
    return list(dict.fromkeys([*coverage, *held, *organ_metrics(protocol)]))


def keeps_fall_off(fall_off: float, level: float, protocol: Protocol) -> bool:
    return _fall_off_error(fall_off, level, protocol) <= 3 * _FALL_OFF_TOLERANCE


def fit(
    problem: AimProblem, fitting: Fitting, solve: Solve, true_dose_gy: Callable[[], Singles | None]
) -> Fit:
    """`true_dose_gy` corrects a `solve` that only estimates the dose, which then fits again."""
    metrics = watched(problem.protocol, (*problem.asked, *fitting.holds))
    if fitting.fall_off is None:
        fitting, found = _within_reach(problem, fitting, metrics, solve)
    else:
        found = _Fitter(problem, fitting, metrics).run(solve)
    for corrections in range(_MOST_CORRECTIONS, -1, -1):
        if (dose_gy := true_dose_gy()) is None:
            break
        estimates_gy, values_gy = found.values_gy, problem.values_gy(dose_gy, metrics)
        found = replace(found, values_gy=values_gy, fall_off=problem.fall_off(dose_gy))
        if not corrections or _is_estimate_good(problem.protocol, fitting, estimates_gy, values_gy):
            break
        fitting = replace(fitting, multipliers=found.multipliers)
        found = _Fitter(problem, fitting, metrics).run(solve)
    return found


def _is_estimate_good(
    protocol: Protocol, fitting: Fitting, estimates_gy: Values, values_gy: Values
) -> bool:
    """Whether the true values keep each hold that binds about as well as the estimates did."""
    for hold in fitting.holds:
        near_gy = 2 * tolerance_gy(hold.control, protocol)
        estimated_gy, true_gy = (_shortfall_gy(hold, each) for each in (estimates_gy, values_gy))
        error_gy = abs(true_gy) if hold.goal is None and hold.control in MATCHED else true_gy
        if error_gy > near_gy and abs(true_gy - estimated_gy) > near_gy / 2:
            return False
    return True


def _within_reach(
    problem: AimProblem, fitting: Fitting, metrics: list[tuple[str, str]], solve: Solve
) -> tuple[Fitting, Fit]:
    """For the first beams: the holds that they can keep, and their fit to those."""
    holds = [hold for hold in fitting.holds if hold.control is not Control.PRICE]
    found = _Fitter(problem, replace(fitting, holds=tuple(holds)), metrics).run(solve)
    holds += [
        hold
        for hold in fitting.holds
        if hold.control is Control.PRICE
        and _shortfall_gy(hold, found.values_gy) < _WITHIN_REACH * hold.level_gy
    ]
    multipliers = found.multipliers
    for _ in range(_MOST_GIVEN_UP):
        found = _Fitter(problem, Fitting(tuple(holds), multipliers, None), metrics).run(solve)
        if not (worst := _farthest(holds, found.values_gy, problem.protocol)):
            break
        # Straining for it would only cost the organs and the other holds.
        holds.remove(worst)
        multipliers = {**found.multipliers, worst.key: _GIVEN_UP.get(worst.control, 0.0)}
    kept = Fitting(tuple(holds), found.multipliers, None)
    strained = [h for h in fitting.holds if h not in holds and is_strained_for(h, problem.protocol)]
    return _strained(problem, kept, found, strained, metrics, solve) if strained else (kept, found)


def _strained(
    problem: AimProblem,
    kept: Fitting,
    found: Fit,
    strained: Sequence[Hold],
    metrics: list[tuple[str, str]],
    solve: Solve,
) -> tuple[Fitting, Fit]:
    """Doubles these organs' prices while their goals are missed and every other hold is kept."""
    protocol, (_, most) = problem.protocol, _FIRST_BOUNDS[Control.PRICE]

    def missed(holds: Sequence[Hold], fit: Fit) -> set[Hold]:
        return {
            hold
            for hold in holds
            if is_missed(hold, fit.values_gy[hold.region, hold.metric] - hold.bias_gy, protocol)
        }

    while raised := {
        hold.key: min(turn + log(2), most)
        for hold in missed(strained, found)
        if (turn := found.multipliers.get(hold.key, 0.0)) < most - 1e-9
    }:
        tried = _Fitter(problem, replace(kept, multipliers=found.multipliers | raised), metrics)
        if missed(kept.holds, dearer := tried.run(solve)) - missed(kept.holds, found):
            # The fluence is the solver's last, so that must be the one that is given.
            back = replace(kept, multipliers=found.multipliers)
            return kept, _Fitter(problem, back, metrics).run(solve)
        found = dearer
    return kept, found


def _shortfall_gy(hold: Hold, values_gy: Values) -> float:
    return hold.shortfall_gy(values_gy[hold.region, hold.metric] - hold.bias_gy)


def _farthest(holds: Sequence[Hold], values_gy: Values, protocol: Protocol) -> Hold | None:
    """The hold to give up: a default sooner than a goal, and a serial organ's limit never."""
    missed = (
        hold
        for hold in holds
        if is_missed(hold, values_gy[hold.region, hold.metric] - hold.bias_gy, protocol)
        and hold.control is not Control.LIMIT
    )
    return max(
        missed,
        key=lambda hold: _shortfall_gy(hold, values_gy) * (3 if hold.goal is None else 1),
        default=None,
    )


def _fall_off_error(fall_off: float, level: float, protocol: Protocol) -> float:
    floor = _FALL_OFF_FLOOR * (protocol.top_gy / 100) ** 2
    return log((fall_off + floor) / (level + floor))


class _Fitter:
    def __init__(
        self, problem: AimProblem, fitting: Fitting, metrics: list[tuple[str, str]]
    ) -> None:
        self._problem = problem
        self._fitting = fitting
        self._metrics = metrics
        self._bounds = _FIRST_BOUNDS if fitting.fall_off is None else _LATER_BOUNDS
        self._turns = dict(fitting.multipliers)
        self._floors = {
            hold.key: self._turns.get(hold.key, 0.0)
            for hold in fitting.holds
            if hold.goal is None and is_strained_for(hold, problem.protocol)
        }
        """Such a hold only says "no worse than the baseline", and its organ stays as dear."""
        self._gains: dict[str, float] = {}
        self._last_steps: dict[str, float] = {}
        self._worst = 0.0
        """In tolerances, the largest error that a control can still work on."""

    def run(self, solve: Solve) -> Fit:
        for steps in range(1, _MOST_STEPS + 1):
            problem = self._problem.reweighted(dict(self._turns))
            dose_gy, gain = solve(problem)
            values_gy = problem.values_gy(dose_gy, self._metrics)
            is_solved = gain <= _SOLVED_PCT * problem.percent_gy
            fall_off, half_cc = problem.fall_off(dose_gy), problem.half_dose_cc(dose_gy)
            found = Fit(problem.multipliers, values_gy, fall_off, is_solved, steps, half_cc)
            self._step(problem, found)
            if self._worst <= 1 and gain <= _SETTLED_PCT * problem.percent_gy:
                break
        return found

    def _step(self, problem: AimProblem, found: Fit) -> None:
        self._worst = 0.0
        errors_pct: dict[str, float] = {}
        for hold in self._fitting.holds:
            error_pct = _shortfall_gy(hold, found.values_gy) / problem.percent_gy
            errors_pct[hold.key] = max(errors_pct.get(hold.key, -inf), error_pct)
        for target in problem.protocol.targets:
            # A target within another, or around one, has doses that only the other's controls move.
            own_share = problem.own_share(target.name)
            is_top = target.prescription_gy == problem.protocol.top_gy
            if own_share < (_OWN_COLD_SIDE if is_top else _OWN_HOT_SIDE):
                errors_pct.pop(Control.HOT_SPOT.key(target.name), None)
            if own_share > _OWN_COLD_SIDE:
                self._step_coverage(problem, target.name, found.values_gy, errors_pct)
        for hold in {hold.key: hold for hold in self._fitting.holds}.values():
            if hold.control.sign < 0 and hold.key in errors_pct:
                error_pct = errors_pct[hold.key]
                # An organ's dose falls by about a twentieth where its price is e times as high.
                per_pct = 20 * problem.percent_gy / max(hold.level_gy, problem.percent_gy)
                step = error_pct * (per_pct / 2 if hold.control is Control.PRICE else 1)
                self._turn(hold.control, hold.region, error_pct, step, 1.5)
        for (region, metric), value_gy in found.values_gy.items():
            if metric == GEUD:
                self._turns[geud_key(region)] = max(value_gy, problem.percent_gy)
        if self._fitting.fall_off is not None:
            error = _fall_off_error(found.fall_off, self._fitting.fall_off, problem.protocol)
            self._move(FALL_OFF, error / _FALL_OFF_TOLERANCE, error, 0.5, _FALL_OFF_BOUNDS)

    def _step_coverage(
        self, problem: AimProblem, target: str, values_gy: Values, errors_pct: dict[str, float]
    ) -> None:
        """The pull's level moves the whole cold side; its weight draws that side together.

        A dose's distance from the level goes about as the inverse root of the weight.
        """
        level, weight = Control.COVERAGE, Control.NEAR_MINIMUM
        d95_gy, d99_gy = (values_gy[target, MATCHED[each]] for each in (level, weight))
        error_pct = errors_pct.get(level.key(target), 0.0)
        rise_pct = self._turn(level, target, error_pct, error_pct, 1.5)
        tail_pct = errors_pct.get(weight.key(target), -inf)
        if self._turns[level.key(target)] >= self._bounds[level][1] and error_pct > 0:
            tail_pct = max(tail_pct, error_pct)
        # A softer pull needs a higher level, so near the level's bound a good D99 is left as it is.
        is_high = self._turns[level.key(target)] > _LATER_BOUNDS[level][1] - _LEVEL_ROOM_PCT
        if tail_pct == -inf or (tail_pct < 0 and is_high):
            return
        gap_pct = max((d95_gy - d99_gy) / problem.percent_gy, 0.3)
        step = 2 * log(gap_pct / max(gap_pct - tail_pct + rise_pct, gap_pct / 4))
        stiffer = self._turn(weight, target, tail_pct, step, 0.7)
        below_pct = max(problem.pull_gy(target) - d95_gy, 0) / problem.percent_gy
        if rise_pct or abs(error_pct) < TOLERANCES_PCT[level]:
            turn = self._turns[level.key(target)] - below_pct * (1 - exp(-stiffer / 2))
            self._turns[level.key(target)] = float(np.clip(turn, *self._bounds[level]))

    def _turn(
        self, control: Control, region: str, error_pct: float, step: float, longest: float
    ) -> float:
        error = error_pct / TOLERANCES_PCT[control]
        key, (least, most) = control.key(region), self._bounds[control]
        return self._move(key, error, step, longest, (self._floors.get(key, least), most))

    def _move(
        self, key: str, error: float, step: float, longest: float, bounds: tuple[float, float]
    ) -> float:
        """Gives how far the multiplier has moved. `error` is in tolerances."""
        before, gain = self._turns.get(key, 0.0), self._gains.get(key, 1.0)
        if not (before <= bounds[0] if error < 0 else before >= bounds[1]):
            self._worst = max(self._worst, abs(error))
        if abs(error) > 0.5 and (last := self._last_steps.get(key)):
            gain = max(gain * 0.5, 0.1) if last * step < 0 else min(gain * 1.25, 3.0)
        self._gains[key], self._last_steps[key] = gain, step
        self._turns[key] = float(np.clip(before + np.clip(gain * step, -longest, longest), *bounds))
        return self._turns[key] - before
