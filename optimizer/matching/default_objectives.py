"""The paper's objectives for a protocol that gives only goals and priorities."""

from dataclasses import replace

from optimizer.model.metrics import Metric, gy_per_unit
from optimizer.model.protocol import MAX_DOSE_GY, Objective, Priority, Protocol, Region, Role

# The figures are those of the shipped head-and-neck protocols, which tuning then raises.
_TOP_WEIGHTS, _LOWER_WEIGHTS = (30.0, 15.0), (15.0, 5.0)
_CAP_WEIGHTS = {Role.SERIAL: 30.0, Role.PARALLEL: 5.0}
_MEAN_WEIGHTS = {Priority.HIGH: 0.4, Priority.MEDIUM: 0.2, Priority.LOW: 0.1}
_BELOW_CAP, _BELOW_MEAN = 0.9, 0.77
"""A threshold as a share of the limit."""
_WITHOUT_GOAL = 0.3
"""A threshold as a share of the highest prescription."""


def with_objectives(protocol: Protocol) -> Protocol:
    """Every target gets one, and so does an organ with a priority that is not optional.

    Where the targets have weights, any other organ was left without one on purpose.
    """
    steered = {objective.region for objective in protocol.objectives}
    is_weightless = any(target.name not in steered for target in protocol.targets)
    new = [
        objective
        for region in (*protocol.targets, *(r for r in protocol.regions if r.role != Role.TARGET))
        if region.name not in steered
        and (is_weightless or (region.priority and not region.is_optional))
        and (objective := _objective(region, protocol))
    ]
    if not new:
        return protocol
    ordered = sorted(protocol.objectives, key=lambda objective: objective.priority)
    for objective in new:
        rank = _rank(objective, protocol)
        later = (n for n, other in enumerate(ordered) if _rank(other, protocol) > rank)
        ordered.insert(next(later, len(ordered)), objective)
    numbered = (replace(each, priority=place) for place, each in enumerate(ordered, 1))
    return replace(protocol, objectives=tuple(numbered))


def _rank(objective: Objective, protocol: Protocol) -> tuple[int, float]:
    region = protocol.region(objective.region)
    order = Role.SERIAL, Role.TARGET, Role.PARALLEL, Role.BODY
    return order.index(region.role), -(region.prescription_gy or 0)


def _objective(region: Region, protocol: Protocol) -> Objective | None:
    """None for the body, which gets its own once the prescriptions are known."""
    if dose_gy := region.prescription_gy:
        under, over = _TOP_WEIGHTS if dose_gy == protocol.top_gy else _LOWER_WEIGHTS
        return Objective(region.name, dose_gy, under, over, 0)
    if region.role is Role.BODY:
        return None
    caps_gy: list[float] = []
    others_gy: list[float] = []
    for goal in protocol.goals:
        if goal.region == region.name and goal.relation == "<=":
            metric = Metric.parse(goal.metric)
            dose, unit = (
                (goal.limit, metric.unit) if metric.is_dose else (metric.at, metric.at_unit)
            )
            is_cap = metric.is_maximum or (region.role is Role.SERIAL and metric.kind != "Mean")
            level_gy = min(dose * gy_per_unit(unit, protocol.top_gy), MAX_DOSE_GY)
            (caps_gy if is_cap else others_gy).append(level_gy)
    if caps_gy and (region.role is Role.SERIAL or not others_gy):
        threshold_gy, weight = _BELOW_CAP * min(caps_gy), _CAP_WEIGHTS[region.role]
    elif region.role is Role.SERIAL:
        return None  # Its threshold would be taken for a limit on its maximum.
    else:
        threshold_gy = (
            _BELOW_MEAN * min(others_gy) if others_gy else _WITHOUT_GOAL * protocol.top_gy
        )
        weight = _MEAN_WEIGHTS[region.priority or Priority.MEDIUM]
    return Objective(region.name, round(threshold_gy, 4), 0, weight, 0)
