"""What each structure of a case seems to be, for a user to confirm."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass

from optimizer.anatomy.names import dose_level_gy, is_same_structure, normal_form, propose
from optimizer.anatomy.near_names import near_matches
from optimizer.errors import InputError
from optimizer.matching.regions import Assignments, apply_protocol, closest_protocol, matched_names
from optimizer.model.case import Case
from optimizer.model.protocol import Intent, Protocol, Region, Role
from optimizer.wording import listing

_ORGAN_ROLES = (Role.SERIAL, Role.PARALLEL)
_TARGET_KINDS = ("ptv", "target", "itv", "ctv", "gtv")
_OPENKBP_NAMES = {
    "leftparotid": "parotid_l",
    "rightparotid": "parotid_r",
    "mandible": "bone_mandible",
}
_REMEMBERED = "As your team confirmed before"


@dataclass(frozen=True)
class Reading:
    """Unlike a `Region`, it may have no role, or be a target that lacks its prescription."""

    name: str = ""
    role: Role | None = None
    prescription_gy: float | None = None
    basis: str = ""


@dataclass(frozen=True)
class Proposals:
    protocol: Protocol
    readings: dict[str, Reading]
    """By the name of the structure; the body has none."""
    intent: Intent | None
    """None where no target has a prescription."""


def propose_roles(
    case: Case, protocols: Sequence[Protocol], known: Mapping[str, Reading]
) -> Proposals:
    """`known` says what some names were confirmed to be in other cases; it gives no dose."""
    present = [s.name for s in case.structures if s.voxels.size]
    # A helper that once stood in for an organ gives way where the organ itself is drawn.
    drawn = {propose(name).name for name in present} - {None}
    known = {
        name: before
        for name, before in known.items()
        if not (propose(name).is_helper and propose(before.name).name in drawn)
    }
    organs: dict[str, Region] = {}
    for name in present:
        before = known.get(name, Reading())
        if before.role and before.role in _ORGAN_ROLES and _is_free(before.name, organs.values()):
            organs[name] = Region(before.name, before.role)
    protocol, has_prescription = closest_protocol(case, protocols, assignments=organs)
    intent = None
    if has_prescription:
        with suppress(InputError):
            intent = apply_protocol(case, protocol, assignments=organs)
    found = _found(case, protocol, intent, organs)
    found |= {name: Reading(r.name, r.role, basis=_REMEMBERED) for name, r in organs.items()}
    for name in present:
        if name in known and known[name].role is Role.TARGET:
            found[name] = _known_target(name, known[name], found.get(name, Reading()))
    for name in (name for name in present if name not in found):
        seems = propose(name)
        if seems.name and seems.role in _ORGAN_ROLES and _is_free(seems.name, found.values()):
            found[name] = Reading(seems.name, seems.role)
    if not any(reading.role is Role.TARGET for reading in found.values()):
        found |= _likeliest_target(case, [name for name in present if name not in found])
    readings = {s.name: found.get(s.name) or _unused(s.name, protocol) for s in case.structures}
    return Proposals(protocol, readings, intent)


def is_exact_match(structure_names: Sequence[str], protocol: Protocol) -> bool:
    """Whether every structure bears a name of the protocol, which leaves nothing to confirm.

    An example's prescription is a guess, so there a target must have its dose in its name.
    """
    regions = {
        region.name.casefold()
        for region in protocol.regions
        if region.role is not Role.TARGET or not protocol.is_example or dose_level_gy(region.name)
    }
    meant = {_OPENKBP_NAMES.get(name, name) for name in map(str.casefold, structure_names)}
    return len(meant) == len(structure_names) and meant <= regions


def _is_free(standard_name: str, taken: Iterable[Region | Reading]) -> bool:
    return not any(is_same_structure(standard_name, other.name) for other in taken)


def _found(
    case: Case, protocol: Protocol, intent: Intent | None, organs: Assignments
) -> dict[str, Reading]:
    """The structures that the protocol takes."""
    names = intent.structure_names if intent else matched_names(case, protocol, organs)
    found = {}
    for region in (intent.protocol if intent else protocol).regions:
        if (name := names.get(region.name)) and region.role in _ORGAN_ROLES:
            found[name] = Reading(region.name, region.role)
        elif name and intent and region.role is Role.TARGET:
            is_named = dose_level_gy(name) == region.prescription_gy
            found[name] = Reading(
                propose(region.name if not is_named else name).name or region.name,
                Role.TARGET,
                region.prescription_gy,
                "Dose from its name" if is_named else "Dose from the protocol; check it",
            )
    return found


def _known_target(name: str, before: Reading, now: Reading) -> Reading:
    # `Boost` may have been called PTV_7000 for another patient, whose dose that was.
    is_portable = propose(before.name).dose_gy in (None, propose(name).dose_gy)
    standard_name = before.name if is_portable else propose(name).name or name
    if now.prescription_gy:
        return Reading(standard_name, Role.TARGET, now.prescription_gy, now.basis)
    return Reading(standard_name, Role.TARGET, basis=_REMEMBERED)


def _likeliest_target(case: Case, names: list[str]) -> dict[str, Reading]:
    """The largest of the outermost kind, with no prescription."""
    plain = [name for name in names if not propose(name).is_helper]
    for kind in _TARGET_KINDS:
        if found := [name for name in plain if normal_form(name).startswith(kind)]:
            name = max(found, key=lambda name: case.structure(name).voxels.size)
            basis = "Its name suggests a target"
            return {name: Reading(propose(name).name or name, Role.TARGET, basis=basis)}
    return {}


def _unused(name: str, protocol: Protocol) -> Reading:
    seems = propose(name)
    basis = "Seems to be a helper structure" if seems.is_helper else ""
    regions = (region.name for region in protocol.regions if region.role in _ORGAN_ROLES)
    if not seems.name and (near := near_matches(name, regions)):
        basis = f"May be {listing(near, joint='or')}"
    return Reading("" if seems.role is Role.BODY else seems.name or "", basis=basis)
