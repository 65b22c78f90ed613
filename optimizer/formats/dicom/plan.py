"""An RTPLAN's gantry angles and isocentre, and which of its beams give none."""

from collections import defaultdict
from dataclasses import dataclass
from math import atan2, degrees

import numpy as np
from pydicom.dataset import Dataset

from optimizer.dose.geometry import Beam
from optimizer.formats.dicom import files
from optimizer.formats.dicom.dose import BeamKey
from optimizer.formats.dicom.files import code, items, number, numbers, uid
from optimizer.formats.dicom.people import identifying_words
from optimizer.formats.sources import Member
from optimizer.model.case import Point, Position
from optimizer.wording import listing

_ROUNDING_DEG = 0.5
_SAME_ISOCENTRE_MM = 1.0
_NOT_FOR_TREATMENT = ("SETUP", "OPEN_PORTFILM", "TRMT_PORTFILM", "VERIFICATION")
_PARTICLES = {"ELECTRON": "electrons", "PROTON": "protons", "NEUTRON": "neutrons", "ION": "ions"}


@dataclass(frozen=True, eq=False)
class StoredPlan:
    uid: str
    structure_set_uids: frozenset[str]
    gantry_deg: tuple[float, ...]
    """Of the fixed, coplanar photon treatment beams, each angle once."""
    isocentre_mm: Point | None
    treating_beams: frozenset[BeamKey]
    """All that give dose, of whatever kind."""
    remarks: tuple[str, ...]
    """Each goes on from the plan's name to a sentence."""
    people: frozenset[str]


def plan_from(tags: Dataset, member: Member, position: Position) -> StoredPlan:
    """With its angles for a patient who lies as in the CT."""
    beams = items(tags, "BeamSequence") + items(tags, "IonBeamSequence")
    idle = _without_meterset(tags)
    idle |= {_number(b) for b in beams if code(b, "TreatmentDeliveryType") in _NOT_FOR_TREATMENT}
    in_groups = {
        (number(group, "FractionGroupNumber"), number(beam, "ReferencedBeamNumber"))
        for group in items(tags, "FractionGroupSequence")
        for beam in items(group, "ReferencedBeamSequence")
    }
    if {beam for _, beam in in_groups} - set(map(_number, beams)) or "RTPlanLabel" not in tags:
        raise files.damaged(member)
    treating = in_groups or {(None, _number(beam)) for beam in beams}
    treating = {key for key in treating if key[1] not in idle}
    by_obstacle: dict[str | None, list[Dataset]] = defaultdict(list)
    for beam in beams:
        treats = any(_number(beam) == key[1] for key in treating)
        by_obstacle[_obstacle(beam) if treats else "set-up or imaging"].append(beam)
    used = by_obstacle.pop(None, [])
    left_out = [
        f"beam{'s' * (len(found) > 1)} {listing(f'{_number(b) or 0:g}' for b in found)} ({why})"
        for why, found in by_obstacle.items()
    ]
    remarks = [f"has beams that give no gantry angle here: {'; '.join(left_out)}"] * bool(left_out)
    if not beams:
        remarks.append("has no external beams")
    positions = [_position(tags, beam) or position for beam in used]
    if set(positions) - {position}:
        remarks.append(f"has the patient in another position; its angles are turned to {position}")
    angles = [_gantry_deg(beam, own, position) for beam, own in zip(used, positions, strict=True)]
    isocentres_mm = [numbers(_control_points(beam)[0], "IsocenterPosition") for beam in used]
    isocentre_mm = _common([point for point in isocentres_mm if point.size == 3])
    if used and not isocentre_mm:
        remarks.append("has no single isocentre; the targets' centroid takes its place")
    structure_sets = items(tags, "ReferencedStructureSetSequence")
    return StoredPlan(
        uid(tags, "SOPInstanceUID"),
        frozenset(uid(item, "ReferencedSOPInstanceUID") for item in structure_sets),
        tuple(sorted(set(angles))),
        isocentre_mm,
        frozenset(treating),
        tuple(remarks),
        identifying_words(tags),
    )


def _number(beam: Dataset) -> float | None:
    return number(beam, "BeamNumber")


def _without_meterset(tags: Dataset) -> set[float | None]:
    """Beams of 0 MU beside others that have some. A plan of angles alone has none at all."""
    given = items(tags, "FractionGroupSequence", "ReferencedBeamSequence")
    metersets = [(number(b, "ReferencedBeamNumber"), number(b, "BeamMeterset")) for b in given]
    giving = {beam for beam, meterset in metersets if meterset}
    return {beam for beam, meterset in metersets if meterset == 0 and giving} - giving


def _control_points(beam: Dataset) -> list[Dataset]:
    return items(beam, "ControlPointSequence")


def _obstacle(beam: Dataset) -> str | None:
    """Why a treatment beam is no fixed, coplanar photon beam."""
    if (radiation := code(beam, "RadiationType")) != "PHOTON":
        return _PARTICLES.get(radiation, "not photons")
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
    if any(map(turns, ("PatientSupportAngle", "TableTopEccentricAngle", "GantryPitchAngle"))):
        return "couch angle"
    return None


def _position(tags: Dataset, beam: Dataset) -> Position | None:
    wanted = number(beam, "ReferencedPatientSetupNumber")
    for setup in items(tags, "PatientSetupSequence"):
        stated = code(setup, "PatientPosition")
        if wanted in (None, number(setup, "PatientSetupNumber")) and stated in set(Position):
            return Position(stated)
    return None


def _gantry_deg(beam: Dataset, own: Position, wanted: Position) -> float:
    stated_deg = number(_control_points(beam)[0], "GantryAngle") or 0
    across, _, up = wanted.room_axes @ Beam(stated_deg, (0, 0, 0), own).axes[2]
    return round(degrees(atan2(across, up)) % 360, 3) % 360


def _common(points_mm: list[np.ndarray]) -> Point | None:
    if not points_mm or np.ptp(points_mm, axis=0).max() > _SAME_ISOCENTRE_MM:
        return None
    x, y, z = points_mm[0].tolist()
    return x, y, z
