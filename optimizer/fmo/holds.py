"""What a protocol asks to be held and to be lowered, with no weight from the user."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from optimizer.model.aim import Control, Hold
from optimizer.model.metrics import Metric, gy_per_unit
from optimizer.model.protocol import Goal, Priority, Protocol, Region, Role

PRICES = {Priority.HIGH: 1.0, Priority.MEDIUM: 0.3, Priority.LOW: 0.05}
"""Of a Gy, against each other."""

MATCHED = {
    Control.COVERAGE: "D95%[Gy]",
    Control.NEAR_MINIMUM: "D99%[Gy]",
    Control.HOT_SPOT: "D2%[Gy]",
}
"""The metric of a target that each control makes equal between plans."""

TOLERANCES_PCT = {
    Control.COVERAGE: 0.06,
    Control.NEAR_MINIMUM: 0.15,
    Control.HOT_SPOT: 0.15,
    Control.LIMIT: 0.3,
    Control.PRICE: 0.1,
}
"""How near a fit comes to a level, in % of the top prescription."""
_MARGIN = 2.5
"""In tolerances: a goal is held this far on its safe side, so that no fit's error breaks it."""
_HOT_END = 5.0
"""In % or cc. A serial organ's goal on so little of it is kept by a ceiling on all of it."""
_NEAR_MINIMUM = 0.93
_HOT_SPOT = 1.05
"""D99 and D2 as shares of the prescription, where the protocol has no goal of that kind."""


def tolerance_gy(control: Control, protocol: Protocol) -> float:
    return TOLERANCES_PCT[control] * protocol.top_gy / 100


def margin_gy(control: Control, protocol: Protocol) -> float:
    return _MARGIN * tolerance_gy(control, protocol)


def asked_holds(protocol: Protocol) -> tuple[Hold, ...]:
    """The protocol's goals, and defaults for what no goal speaks of."""
    holds = [
        hold
        for place, goal in enumerate(protocol.goals)
        if (hold := _goal_hold(goal, place, protocol))
    ]
    return (*holds, *_default_holds(protocol, holds))


def reached_holds(
    asked: Sequence[Hold], values_gy: dict[tuple[str, str], float], protocol: Protocol
) -> tuple[Hold, ...]:
    """For every later plan, given the baseline's value of each region's metrics.

    Its targets' coverage is to be matched. What it met stays as asked, and what it missed must get
    no worse.
    """
    holds = [
        Hold(control, target.name, metric, values_gy[target.name, metric])
        for target in protocol.targets
        for control, metric in MATCHED.items()
    ]
    matched = {(hold.region, hold.metric) for hold in holds}
    for hold in asked:
        value_gy, margin = values_gy[hold.region, hold.metric], margin_gy(hold.control, protocol)
        if not is_missed(hold, value_gy, protocol):
            if hold.goal is not None or hold.control is Control.LIMIT:
                holds.append(hold)
        elif (hold.region, hold.metric) not in matched:
            # An organ's mean moves this much with the beamlet grid alone.
            slack_gy = protocol.top_gy / 100 if hold.control is Control.PRICE else margin
            if hold.control is Control.LIMIT:
                slack_gy = -margin / 2  # A hold counts as kept up to a margin past its level.
            holds.append(replace(hold, level_gy=value_gy - hold.control.sign * slack_gy, goal=None))
    return tuple(holds)


def is_missed(hold: Hold, value_gy: float, protocol: Protocol) -> bool:
    """Past the margin, and so past the goal itself."""
    return hold.shortfall_gy(value_gy) > margin_gy(hold.control, protocol)


def is_strained_for(hold: Hold, protocol: Protocol) -> bool:
    """Whether a dose-volume goal that is out of reach is still approached as nearly as can be.

    That costs the other organs, so it is for a serial organ, or for the only one that is lowered.
    """
    if hold.control is not Control.PRICE or Metric.parse(hold.metric).kind == "Mean":
        return False
    return protocol.region(hold.region).role is Role.SERIAL or len(prices(protocol)) == 1


def prices(protocol: Protocol) -> dict[str, float]:
    """For each region that is lowered. With no parallel organ, that is all else but the targets."""
    organs = [region for region in protocol.regions if region.role is Role.PARALLEL]
    if not organs:
        return {r.name: PRICES[Priority.HIGH] for r in protocol.regions if r.role != Role.TARGET}
    found = {organ.name: PRICES[priority_of(organ, protocol)] for organ in organs}
    for region in protocol.regions:
        if region.role is not Role.TARGET and (region.priority or _has_mean_goal(region, protocol)):
            found.setdefault(region.name, PRICES[region.priority or Priority.LOW])
    return found


def priority_of(organ: Region, protocol: Protocol) -> Priority:
    """The organ's own, or else what its goals and the weight of its objective say.

    An organ of which only the maximum is judged, such as the mandible, comes last. Of the others,
    those that the protocol weighs most come first.
    """
    if organ.priority:
        return organ.priority
    weights = {
        objective.region: objective.over_weight
        for objective in protocol.objectives
        if (region := protocol.region(objective.region)).role is Role.PARALLEL
        and not _is_only_capped(region, protocol)
    }
    if _is_only_capped(organ, protocol):
        return Priority.LOW
    is_heaviest = weights.get(organ.name, 0) >= 0.75 * max(weights.values(), default=0)
    return Priority.HIGH if is_heaviest else Priority.MEDIUM


def _metrics(region: Region, protocol: Protocol) -> list[Metric]:
    return [_as_dose(goal, protocol)[0] for goal in protocol.goals if goal.region == region.name]


def _is_only_capped(region: Region, protocol: Protocol) -> bool:
    metrics = _metrics(region, protocol)
    return bool(metrics) and all(metric.is_maximum for metric in metrics)


def _has_mean_goal(region: Region, protocol: Protocol) -> bool:
    return any(_organ_control(m, region) is Control.PRICE for m in _metrics(region, protocol))


def _as_dose(goal: Goal, protocol: Protocol) -> tuple[Metric, float]:
    """The goal as a dose metric and its level, both in Gy."""
    metric, prescription_gy = Metric.parse(goal.metric), protocol.prescription_gy(goal.region)
    if metric.is_dose:
        return replace(metric, unit="Gy"), goal.limit * gy_per_unit(metric.unit, prescription_gy)
    # Vd ≥ x exactly where Dx ≥ d, and a dose answers a control more smoothly than a volume.
    level_gy = metric.at * gy_per_unit(metric.at_unit, prescription_gy)
    if not goal.limit:
        return Metric.parse("Max[Gy]"), level_gy
    return Metric("D", "Gy", goal.limit, metric.unit), level_gy


def _is_hot_end(metric: Metric) -> bool:
    return metric.kind == "Max" or (metric.kind == "D" and metric.at <= _HOT_END)


def _goal_hold(goal: Goal, place: int, protocol: Protocol) -> Hold | None:
    region, (dose_metric, level_gy) = protocol.region(goal.region), _as_dose(goal, protocol)
    if goal.relation == "<=":
        is_target = region.role is Role.TARGET
        control = Control.HOT_SPOT if is_target else _organ_control(dose_metric, region)
    elif region.role is Role.TARGET and not _is_hot_end(dose_metric):
        is_tail = dose_metric.kind == "Min" or (dose_metric.at_unit == "%" and dose_metric.at > 95)
        control = Control.NEAR_MINIMUM if is_tail else Control.COVERAGE
    else:
        return None  # It is judged, but no control could raise just that dose.
    level_gy += control.sign * margin_gy(control, protocol)
    return Hold(control, goal.region, str(dose_metric), level_gy, place)


def _organ_control(metric: Metric, region: Region) -> Control:
    is_capped = metric.is_maximum or (region.role is Role.SERIAL and _is_hot_end(metric))
    return Control.LIMIT if is_capped else Control.PRICE


def _default_holds(protocol: Protocol, of_goals: Sequence[Hold]) -> Iterator[Hold]:
    held = {hold.key for hold in of_goals}
    for target in protocol.targets:
        own_gy = protocol.prescription_gy(target.name)
        shares = {Control.COVERAGE: protocol.coverage_pct / 100}
        shares[Control.NEAR_MINIMUM] = min(_NEAR_MINIMUM, shares[Control.COVERAGE] - 0.05)
        # The D2 of a lower target is set by the higher one beside it.
        if own_gy == protocol.top_gy:
            shares[Control.HOT_SPOT] = max(_HOT_SPOT, shares[Control.COVERAGE] + 0.07)
        for control, share in shares.items():
            if control is Control.COVERAGE or control.key(target.name) not in held:
                yield Hold(control, target.name, MATCHED[control], share * own_gy)
    for objective in protocol.objectives:
        is_serial = protocol.region(objective.region).role is Role.SERIAL
        # A goal such as D10 under 10 Gy lets part of the organ pass a lower threshold.
        is_spoken_for = any(
            hold.control is Control.LIMIT or hold.level_gy >= objective.threshold_gy
            for hold in of_goals
            if hold.region == objective.region
        )
        if is_serial and objective.over_weight and not is_spoken_for:
            yield Hold(Control.LIMIT, objective.region, "Max[Gy]", objective.threshold_gy)
