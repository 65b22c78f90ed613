"""An RTPLAN's beam directions and isocentre, and which of its beams give none."""

from collections import defaultdict
from dataclasses import dataclass
from math import atan2, cos, degrees, radians, sin

import numpy as np
from pydicom.dataset import Dataset

from optimizer.dose.geometry import Beam
from optimizer.formats.dicom import files
from optimizer.formats.dicom.dose import BeamKey
from optimizer.formats.dicom.files import code, items, number, numbers, uid
from optimizer.formats.dicom.people import identifying_words
from optimizer.formats.sources import Member
from optimizer.model.case import Point, Position
from optimizer.model.direction import Direction, Directions, separation_deg, wound_deg
from optimizer.wording import listing

_ROUNDING_DEG = 0.5
_SAME_ISOCENTRE_MM = 1.0
_NOT_FOR_TREATMENT = ("SETUP", "OPEN_PORTFILM", "TRMT_PORTFILM", "VERIFICATION")
_PARTICLES = {"ELECTRON": "electrons", "PROTON": "protons", "NEUTRON": "neutrons", "ION": "ions"}


@dataclass(frozen=True, eq=False)
class StoredPlan:
    uid: str
    structure_set_uids: frozenset[str]
    directions: Directions
    """Of the fixed photon treatment beams, each once."""
    isocentre_mm: Point | None
    treating_beams: frozenset[BeamKey]
    """All that give dose, of whatever kind."""
    groups: frozenset[float | None]
    """The numbers of its fraction groups, but for those that only set the patient up."""
    fraction_count: int | None
    course_gy: float | None
    """What all fractions are meant to give, if the plan says."""
    remarks: tuple[str, ...]
    """Each goes on from the plan's name to a sentence."""
    people: frozenset[str]


def plan_from(tags: Dataset, member: Member, position: Position) -> StoredPlan:
    """With its angles for a patient who lies as in the CT."""
    beams = items(tags, "BeamSequence") + items(tags, "IonBeamSequence")
    groups = items(tags, "FractionGroupSequence")
    references = {
        (number(group, "FractionGroupNumber"), number(beam, "ReferencedBeamNumber")): beam
        for group in groups
        for beam in items(group, "ReferencedBeamSequence")
    }
    is_cut_early = not beams and not groups and "RTPlanLabel" not in tags
    if is_cut_early or {beam for _, beam in references} - set(map(_number, beams)):
        raise files.damaged(member)
    for_set_up = {_number(beam) for beam in beams if is_for_set_up(beam)}
    listed = set(references) or {(None, _number(beam)) for beam in beams}
    listed = {key for key in listed if key[1] not in for_set_up}
    treating = _treating(listed, references, beams)
    by_obstacle: dict[str | None, list[Dataset]] = defaultdict(list)
    for beam in beams:
        by_obstacle[_idleness(beam, listed, treating) or obstacle(beam)].append(beam)
    used = by_obstacle.pop(None, [])
    left_out = [
        f"beam{'s' * (len(found) > 1)} {listing(f'{_number(b) or 0:g}' for b in found)} ({why})"
        for why, found in by_obstacle.items()
    ]
    remarks = [f"has beams that give no gantry angle here: {'; '.join(left_out)}"] * bool(left_out)
    if not beams:
        remarks.append("has no external beams")
    positions = [stated_position(tags, beam) or position for beam in used]
    if set(positions) - {position}:
        remarks.append(f"has the patient in another position; its angles are turned to {position}")
    found = [_direction(beam, own, position) for beam, own in zip(used, positions, strict=True)]
    isocentres_mm = [numbers(_control_points(beam)[0], "IsocenterPosition") for beam in used]
    isocentre_mm = _common([point for point in isocentres_mm if point.size == 3])
    if used and not isocentre_mm:
        remarks.append("has no single isocentre; the targets' centroid takes its place")
    structure_sets = items(tags, "ReferencedStructureSetSequence")
    giving = [
        group
        for group in groups
        if any(key[0] == number(group, "FractionGroupNumber") for key in treating)
        or items(group, "ReferencedBrachyApplicationSetupSequence")
    ] or groups
    return StoredPlan(
        uid(tags, "SOPInstanceUID"),
        frozenset(uid(item, "ReferencedSOPInstanceUID") for item in structure_sets),
        tuple(sorted(set(found))),
        isocentre_mm,
        frozenset(treating),
        frozenset(number(group, "FractionGroupNumber") for group in giving),
        int(sum(map(_fraction_count, giving))) or None,
        _course_gy(tags, giving),
        tuple(remarks),
        identifying_words(tags),
    )


def _number(beam: Dataset) -> float | None:
    return number(beam, "BeamNumber")


def is_for_set_up(beam: Dataset) -> bool:
    return code(beam, "TreatmentDeliveryType") in _NOT_FOR_TREATMENT


def _treating(
    listed: set[BeamKey], references: dict[BeamKey, Dataset], beams: list[Dataset]
) -> set[BeamKey]:
    """By their metersets, or what stands in for those. A plan of angles alone has none of it."""
    for keyword in ("BeamMeterset", "BeamDose"):
        if found := listed & {key for key, beam in references.items() if _amount(beam, keyword)}:
            return found
    weighted = {_number(beam) for beam in beams if _amount(beam, "FinalCumulativeMetersetWeight")}
    return {key for key in listed if key[1] in weighted} or listed


def _idleness(beam: Dataset, listed: set[BeamKey], treating: set[BeamKey]) -> str | None:
    """Why a beam gives no dose."""
    if is_for_set_up(beam):
        return "set-up or imaging"
    if all(key[1] != _number(beam) for key in listed):
        return "in no fraction group"
    return None if any(key[1] == _number(beam) for key in treating) else "no meterset"


def _amount(tags: Dataset, keyword: str) -> float:
    """Of a tag that the plan can do without: zero if it is no number."""
    try:
        return max(number(tags, keyword) or 0, 0)
    except ValueError:
        return 0


def _fraction_count(group: Dataset) -> float:
    return _amount(group, "NumberOfFractionsPlanned")


def _course_gy(tags: Dataset, groups: list[Dataset]) -> float | None:
    from_beams_gy = sum(
        _fraction_count(group) * _amount(beam, "BeamDose")
        for group in groups
        for beam in items(group, "ReferencedBeamSequence")
    )
    targets = items(tags, "DoseReferenceSequence")
    prescribed_gy = max((_amount(one, "TargetPrescriptionDose") for one in targets), default=0)
    return from_beams_gy or prescribed_gy or None


def _control_points(beam: Dataset) -> list[Dataset]:
    return items(beam, "ControlPointSequence")


def obstacle(beam: Dataset) -> str | None:
    """Why a treatment beam is no fixed photon beam."""
    if (radiation := code(beam, "RadiationType")) != "PHOTON":
        return _PARTICLES.get(radiation, "not photons" if radiation else "no radiation type stated")
    points = _control_points(beam)
    if not points or (first_deg := number(points[0], "GantryAngle")) is None:
        return "no angle stated"

    def turns(keyword: str, from_deg: float = 0) -> bool:
        angles = (angle for point in points for angle in numbers(point, keyword))
        return any(abs((angle - from_deg + 180) % 360 - 180) > _ROUNDING_DEG for angle in angles)

    # A full circle ends where it began, so only its direction shows it.
    is_circle = code(points[0], "GantryRotationDirection") in ("CW", "CC") and len(points) == 2
    if turns("GantryAngle", first_deg) or (is_circle and code(beam, "BeamType") == "DYNAMIC"):
        return "arc"
    if turns("PatientSupportAngle", stated_direction(beam).couch_deg):
        return "moving couch"
    if turns("TableTopEccentricAngle"):
        return "eccentric table top"
    return "pitched gantry" if turns("GantryPitchAngle") else None


def stated_direction(beam: Dataset) -> Direction:
    """DICOM's angles are those of IEC 61217, whatever scale the linac shows."""
    first = _control_points(beam)[0]
    angles = (number(first, keyword) or 0 for keyword in ("GantryAngle", "PatientSupportAngle"))
    return Direction(*map(wound_deg, angles))


def stated_position(tags: Dataset, beam: Dataset) -> Position | None:
    wanted = number(beam, "ReferencedPatientSetupNumber")
    for setup in items(tags, "PatientSetupSequence"):
        stated = code(setup, "PatientPosition")
        if wanted in (None, number(setup, "PatientSetupNumber")) and stated in set(Position):
            return Position(stated)
    return None


def _direction(beam: Dataset, own: Position, wanted: Position) -> Direction:
    """That which enters a patient in the wanted position as the beam does in its own."""
    stated = stated_direction(beam)
    if separation_deg(stated.couch_deg, 0) <= _ROUNDING_DEG:
        stated = Direction(stated.gantry_deg)
    across, along, up = wanted.room_axes @ Beam.along(stated, (0, 0, 0), own).axes[2]
    couch_deg = stated.couch_deg
    if couch_deg and own is not wanted:
        # Of the two ways to give a direction, the one with the couch within 90° of 0°.
        couch_deg = (degrees(atan2(-along, across)) + 90) % 180 - 90
    out = across * cos(radians(couch_deg)) - along * sin(radians(couch_deg))
    return Direction(*(round(deg % 360, 3) % 360 for deg in (degrees(atan2(out, up)), couch_deg)))


def _common(points_mm: list[np.ndarray]) -> Point | None:
    if not points_mm or np.ptp(points_mm, axis=0).max() > _SAME_ISOCENTRE_MM:
        return None
    x, y, z = points_mm[0].tolist()
    return x, y, z
