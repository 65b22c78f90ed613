"""Fit a protocol to a case: which structure each region stands for, and what is then planned."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from types import MappingProxyType

from optimizer.analysis.metrics import Metric
from optimizer.errors import InputError
from optimizer.model.case import BODY, Case
from optimizer.model.protocol import Goal, Intent, Objective, Protocol, Region, Role
from optimizer.names import dose_level_gy, is_target_like, normal_form, side, spellings
from optimizer.wording import listing

_NO_TARGETS: Mapping[str, float] = MappingProxyType({})

_COVERAGE = 0.95
"""The default goal of a target: this share of its prescription reaches 95 % of it."""
_BODY_THRESHOLD = 50 / 70
_BODY_WEIGHT = 10 / 30
"""The default objective of the body, as shares of the top target's prescription and weight."""


class NoTargetError(InputError):
    """No structure of the case is a target of the protocol."""


def choose_protocol(
    case: Case, candidates: Sequence[Protocol], targets: Mapping[str, float] = _NO_TARGETS
) -> Protocol:
    """The protocol that finds the most targets in the case, then most regions, then lacks fewest.

    With `targets`, as for `apply_protocol`, a protocol need not find any target by itself.
    """

    def fit(protocol: Protocol) -> tuple[int, int, int]:
        found = _match(case, protocol)
        found_targets = sum(target.name in found for target in protocol.targets)
        return found_targets, len(found), len(found) - len(protocol.regions)

    best = max(candidates, key=fit, default=None)
    if best is None or not (targets or fit(best)[0]):
        raise _no_target(case, "any protocol", candidates)
    return best


def apply_protocol(
    case: Case, protocol: Protocol, targets: Mapping[str, float] = _NO_TARGETS
) -> Intent:
    """The protocol cut down to what the case has.

    `targets` gives prescriptions in Gy by structure name. Each makes that structure a target, or
    changes its prescription if the protocol has it as one.
    """
    names = _match(case, protocol)
    prescribed = _resolve_targets(case, names, targets)
    warnings = _missing(case, protocol, names)
    regions = []
    for region in protocol.regions:
        if region.name not in names:
            continue
        if names[region.name] in prescribed and region.role is not Role.TARGET:
            warnings.append(f"{names.pop(region.name)} is planned as a target, not as an organ.")
            continue
        old_gy = region.prescription_gy
        new_gy = prescribed.get(names[region.name], old_gy)
        regions.append(replace(region, prescription_gy=new_gy))
    goals = [
        _scaled_goal(goal, _dose_factor(region, protocol))
        for goal in protocol.goals
        for region in regions
        if region.name == goal.region
    ]
    for name, dose_gy in prescribed.items():
        if name not in names.values():
            regions.append(Region(name, Role.TARGET, dose_gy))
            goals.append(Goal(name, "D95%[Gy]", ">=", round(_COVERAGE * dose_gy, 4)))
            names[name] = name
    if not any(region.role is Role.TARGET for region in regions):
        raise _no_target(case, f"the protocol {protocol.name}", [protocol])
    if BODY not in names.values():
        regions.append(Region(BODY, Role.BODY))
        names[BODY] = BODY
    objectives = _objectives(protocol, regions, reorder=bool(prescribed))
    fitted = replace(protocol, regions=tuple(regions), objectives=objectives, goals=tuple(goals))
    if protocol.targets[0].name not in names and not prescribed:
        warnings.append(f"{names[fitted.targets[0].name]} is planned as the top target.")
    return Intent(fitted, names, (*warnings, *_left_out(case, fitted, names)))


def _match(case: Case, protocol: Protocol) -> dict[str, str]:
    """For each region that the case has, the name of its structure. The surest evidence wins."""
    names = {region.name: BODY for region in protocol.regions if region.role is Role.BODY}
    free = [structure.name for structure in case.structures if structure.voxels.size]
    tests: tuple[Callable[[Region, str], bool], ...] = (
        lambda region, name: name == region.name,
        lambda region, name: normal_form(name) == normal_form(region.name),
        _is_called,
        _has_dose_level,
    )
    for fits in tests:
        for region in protocol.regions:
            if region.name not in names and (found := [n for n in free if fits(region, n)]):
                names[region.name] = found[0]
                free.remove(found[0])
    return names


def _is_called(region: Region, name: str) -> bool:
    if normal_form(name) in spellings(region.name):
        return True
    # A slip in a list of aliases must not turn left into right.
    is_other_side = {side(name), side(region.name)} == {"l", "r"}
    return normal_form(name) in map(normal_form, region.aliases) and not is_other_side


def _has_dose_level(region: Region, name: str) -> bool:
    is_ptv = region.role is Role.TARGET and normal_form(region.name).startswith("ptv")
    return is_ptv and dose_level_gy(name) == region.prescription_gy


def _resolve_targets(
    case: Case, names: dict[str, str], targets: Mapping[str, float]
) -> dict[str, float]:
    """The prescriptions by the exact names of the structures that they mean."""
    present = [structure.name for structure in case.structures]
    prescribed: dict[str, float] = {}
    for given, dose_gy in targets.items():
        meant = [name for name in present if name == given]
        meant = meant or [name for name in present if normal_form(name) == normal_form(given)]
        meant = meant or [name for name in present if name == names.get(given)]
        if len(meant) != 1:
            raise InputError(
                f"The target '{given}' is not one of the structures of {case.name}: "
                f"{listing(present, most=40) or 'it has none'}."
            )
        if meant[0] in prescribed:
            raise InputError(f"{meant[0]} is given a prescription twice.")
        if not case.structure(meant[0]).voxels.size:
            raise InputError(f"The target {meant[0]} is empty.")
        prescribed[meant[0]] = dose_gy
    return prescribed


def _dose_factor(region: Region, protocol: Protocol) -> float:
    """By how much a region's prescription differs from the one that the protocol gives it."""
    if region.prescription_gy is None:
        return 1.0
    return region.prescription_gy / protocol.prescription_gy(region.name)


def _scaled_goal(goal: Goal, factor: float) -> Goal:
    if factor == 1:
        return goal
    metric = Metric.parse(goal.metric)
    limit = round(goal.limit * factor, 4) if metric.unit in ("Gy", "cGy") else goal.limit
    return replace(goal, metric=str(metric.for_scaled_dose(factor)), limit=limit)


def _objectives(protocol: Protocol, regions: list[Region], reorder: bool) -> tuple[Objective, ...]:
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


def _missing(case: Case, protocol: Protocol, names: dict[str, str]) -> list[str]:
    missing = [region.name for region in protocol.regions if region.name not in names]
    if not missing:
        return []
    return [f"Skipped, as {case.name} has no such structure: {listing(missing, most=40)}."]


def _left_out(case: Case, protocol: Protocol, names: dict[str, str]) -> list[str]:
    """Warnings on the structures that look as if they ought to be planned, and are not."""
    warnings = []
    for name in (s.name for s in case.structures if s.voxels.size and s.name not in names.values()):
        if is_target_like(name):
            warnings.append(
                f"{name} looks like a target but is not planned, as the protocol {protocol.name} "
                "has no prescription for it."
            )
        elif twin := next(
            (region for region in protocol.regions if _is_called(region, name)), None
        ):
            warnings.append(f"{name} may be {twin.name} too; {names[twin.name]} is taken for it.")
    return warnings


def _no_target(case: Case, where: str, protocols: Sequence[Protocol]) -> NoTargetError:
    wanted = dict.fromkeys(target.name for protocol in protocols for target in protocol.targets)
    present = listing(structure.name for structure in case.structures if structure.voxels.size)
    return NoTargetError(
        f"No structure of {case.name} ({present or 'it has none'}) matches a target of {where} "
        f"({listing(wanted, joint='or') or 'there is none'})."
    )
