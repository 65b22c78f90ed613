"""Warnings that name every drawn structure which a plan does not take into account."""

from collections.abc import Collection, Iterator, Mapping
from math import isclose

from optimizer.anatomy.names import is_alias, is_same_structure, is_target_like, propose, unnumbered
from optimizer.anatomy.near_names import near_matches
from optimizer.matching.deriving import lies_in_ptv
from optimizer.model.case import Case
from optimizer.model.protocol import Intent, Protocol, Region, Role
from optimizer.wording import listing


def left_out(
    case: Case,
    whole: Protocol,
    intent: Intent,
    assignments: Mapping[str, Region | None],
    parts: Collection[str],
) -> Iterator[str]:
    """`whole` is the protocol before it was cut down; `parts` are planned within others."""
    protocol, names = intent.protocol, intent.structure_names
    used = {o.region for o in protocol.objectives} | {goal.region for goal in protocol.goals}
    lowered = [r.name for r in protocol.regions if r.priority and r.name not in used]
    unspared = [name for region, name in names.items() if region not in (*used, *lowered)]
    bodies = [name for name, region in assignments.items() if region and region.role is Role.BODY]
    taken = {*names.values(), *bodies, *parts}
    lacking = [r.name for r in whole.regions if r.name not in names and r.role is not Role.TARGET]
    helpers: list[str] = []
    others: list[str] = []
    for name in (s.name for s in case.structures if s.voxels.size and s.name not in taken):
        is_free = name not in assignments
        if propose(name).is_helper:
            helpers.append(name)
        elif lies_in_ptv(case, intent, name):
            continue
        elif is_free and is_target_like(name):
            yield (
                f"{name} looks like a target but is not planned, as the protocol {protocol.name} "
                "has no prescription for it."
            )
        elif is_free and (twin := _twin(name, protocol)):
            yield f"{name} may be {twin} too; {names[twin]} is taken for it."
        elif is_free and propose(name).role in (Role.SERIAL, Role.PARALLEL):
            unspared.append(name)
        elif near := _unplanned_matches(name, lacking, protocol):
            yield (
                f"{name} is ignored by the plan, but may be {listing(near, joint='or')}; if so, "
                "give it that name, or make it an alias in the protocol."
            )
        else:
            others.append(name)
    overridden = {override.region.name for override in case.overrides}
    materials = [name for name in (*others, *helpers) if name in overridden]
    others, helpers = ([n for n in found if n not in overridden] for found in (others, helpers))
    reasons = {
        "Used for its density alone, with no objective": materials,
        "Ignored by the plan, as given no role in it": others,
        "Ignored by the plan, as named like a helper structure": helpers,
        f"Reported but not spared, as the protocol {protocol.name} has no limit for it": unspared,
        "Spared in a recommendation, but not in the paper's comparison": [
            names[region] for region in lowered
        ],
    }
    for reason, found in reasons.items():
        if found:
            yield f"{reason}: {listing(found, most=len(found))}."
    for name in bodies:
        if not isclose(case.structure(name).voxels.size, case.body.voxels.size, rel_tol=0.05):
            yield f"{name} differs from the outline found at import, which stays the body."


def _twin(name: str, protocol: Protocol) -> str | None:
    """The planned region that the name could stand for as well."""
    name = unnumbered(name)
    regions = (region for region in protocol.regions if region.role is not Role.BODY)
    return next(
        (r.name for r in regions if is_same_structure(name, r.name) or is_alias(r, name)), None
    )


def _unplanned_matches(name: str, lacking: list[str], protocol: Protocol) -> list[str]:
    return [
        near
        for near in near_matches(name, lacking)
        if near != name and not any(is_same_structure(near, r.name) for r in protocol.regions)
    ]
