"""A protocol's objectives and goals, for other targets and prescriptions than its own."""

from dataclasses import replace

from optimizer.model.metrics import Metric
from optimizer.model.protocol import Goal, Objective, Protocol, Region, Role

_COVERAGE = 0.95
"""The default goal of a target: this share of its prescription reaches 95 % of it."""
_BODY_THRESHOLD = 50 / 70
_BODY_WEIGHT = 10 / 30
"""The default objective of the body, as shares of the top target's prescription and weight."""


def coverage_goal(target: str, prescription_gy: float) -> Goal:
    return Goal(target, "D95%[Gy]", ">=", round(_COVERAGE * prescription_gy, 4))


def _dose_factor(region: Region, protocol: Protocol) -> float:
    """By how much a region's prescription differs from the one that the protocol gives it."""
    if region.prescription_gy is None:
        return 1.0
    return region.prescription_gy / protocol.prescription_gy(region.name)


def scaled_goal(goal: Goal, region: Region, protocol: Protocol) -> Goal:
    """The protocol's goal for a region whose prescription may have changed."""
    if (factor := _dose_factor(region, protocol)) == 1:
        return goal
    metric = Metric.parse(goal.metric)
    if metric.unit in ("Gy", "cGy"):
        variation = goal.variation and round(goal.variation * factor, 4)
        return replace(goal, limit=round(goal.limit * factor, 4), variation=variation)
    return replace(goal, metric=str(metric.for_scaled_dose(factor)))


def fitted_objectives(
    protocol: Protocol, regions: list[Region], reorder: bool
) -> tuple[Objective, ...]:
    """The objectives of these regions, which the protocol may not have or may have otherwise."""
    given = {objective.region: objective for objective in protocol.objectives}
    target_names = [target.name for target in protocol.targets]
    top, lowest = given[target_names[0]], given[target_names[-1]]
    top_gy = max(region.prescription_gy or 0 for region in regions)
    # With less dose in the targets, the body's threshold would no longer stop any hot streak.
    body_factor = min(top_gy / protocol.prescription_gy(top.region), 1)
    objectives = []
    for region in regions:
        objective = given.get(region.name)
        if dose_gy := region.prescription_gy:
            if objective and region.name in target_names:
                objective = _with_threshold(objective, _dose_factor(region, protocol))
            else:
                objective = replace(lowest, region=region.name, threshold_gy=dose_gy)
            if dose_gy == top_gy and (reorder or top.region not in (r.name for r in regions)):
                objective = replace(
                    objective, under_weight=top.under_weight, over_weight=top.over_weight
                )
        elif region.role is Role.BODY and objective:
            objective = _with_threshold(objective, body_factor)
        elif region.role is Role.BODY:
            last = max(objective.priority for objective in protocol.objectives) + 1
            threshold_gy = round(_BODY_THRESHOLD * top_gy, 4)
            objective = Objective(
                region.name, threshold_gy, 0, _BODY_WEIGHT * top.under_weight, last
            )
        if objective:
            objectives.append(objective)
    objectives.sort(key=lambda objective: objective.priority)
    return _targets_by_dose(objectives, regions) if reorder else tuple(objectives)


def _with_threshold(objective: Objective, factor: float) -> Objective:
    return replace(objective, threshold_gy=round(objective.threshold_gy * factor, 4))


def _targets_by_dose(objectives: list[Objective], regions: list[Region]) -> tuple[Objective, ...]:
    """The targets trade places, so that a voxel in two of them gets the higher prescription."""
    dose_gy = {region.name: region.prescription_gy or 0 for region in regions}
    targets = [objective for objective in objectives if dose_gy[objective.region]]
    by_dose = iter(sorted(targets, key=lambda objective: -dose_gy[objective.region]))
    ordered = (next(by_dose) if objective in targets else objective for objective in objectives)
    return tuple(replace(objective, priority=place) for place, objective in enumerate(ordered, 1))
