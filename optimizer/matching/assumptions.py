"""Warnings on what a protocol expects of a case, and on what is assumed in its place."""

from collections.abc import Iterator

from optimizer.anatomy.names import dose_level_gy, is_plain_ptv
from optimizer.model.case import Case
from optimizer.model.protocol import Intent, Protocol
from optimizer.wording import counted, listing


def missing_regions(
    case: Case, protocol: Protocol, names: dict[str, str], has_other_target: bool
) -> list[str]:
    missing = [
        region.name
        for region in protocol.regions
        if not (region.name in names or region.is_optional)
        and not (has_other_target and is_plain_ptv(region.name))
    ]
    if not missing:
        return []
    return [
        f"Skipped, as {case.name} has no such structure: {listing(missing, most=len(missing))}."
    ]


def assumptions(protocol: Protocol, intent: Intent, stated: dict[str, float]) -> Iterator[str]:
    """Warnings on every prescription that nobody stated, and on limits made for another case."""
    own_names = {target.name for target in protocol.targets}
    grown = {each.name for each in intent.derived} - own_names
    for target in intent.protocol.targets:
        name = intent.structure_names[target.name]
        planned = f"{name} is planned at {target.prescription_gy:g} Gy"
        if name in stated:
            continue
        if name in grown:
            yield f"{planned}; check this prescription."
        elif not dose_level_gy(name) and (protocol.is_example or is_plain_ptv(name)):
            yield f"{planned}, as in the protocol {protocol.name}; check this prescription."
        elif target.name not in own_names:
            yield f"{planned}, as its name says; check this prescription."
    if protocol.is_example:
        course = f" in {counted(protocol.fractions, 'fraction')}" if protocol.fractions else ""
        yield (
            f"The protocol {protocol.name} is an example for "
            f"{protocol.targets[0].prescription_gy:g} Gy{course}; check its "
            "limits against your own practice."
        )
    elif own_names.isdisjoint(intent.structure_names):
        yield (
            f"The organs' limits are those of the protocol {protocol.name}, which is made for "
            "other targets; check that they suit this site and dose."
        )
