"""An RTDOSE, on its own grid in the patient's frame."""

from dataclasses import dataclass

import numpy as np
from pydicom.dataset import Dataset

from optimizer.errors import InputError
from optimizer.formats.dicom import files
from optimizer.formats.dicom.files import UnsupportedError, code, items, number, uid
from optimizer.formats.dicom.pixels import Decoder
from optimizer.formats.dicom.planes import Doubles, Plane
from optimizer.formats.dicom.word_order import in_true_order
from optimizer.formats.sources import Member
from optimizer.model.contours import PLANE_TOLERANCE_MM
from optimizer.model.dose import DoseGrid
from optimizer.model.dose_level import level_doubts

MAX_DOSE_VOXELS = 80_000_000

WHOLE_PLAN_TYPES = ("PLAN", "MULTI_PLAN")
SESSION_TYPES = ("FRACTION_SESSION", "BEAM_SESSION", "BRACHY_SESSION", "CONTROL_POINT")
_PART_TYPES = ("FRACTION", "BEAM", "BRACHY", "RECORD", "PLAN_OVERVIEW", *SESSION_TYPES)
"""FRACTION, BEAM and BRACHY are doses of all sessions: of a fraction group, or of parts of one."""

BeamKey = tuple[float | None, float | None]
"""The numbers of a fraction group and of a beam in it."""


@dataclass(frozen=True, eq=False)
class StoredDose:
    dose: DoseGrid
    summation_type: str
    """DICOM's term, such as PLAN, FRACTION or BEAM; empty where the file gives none of them."""
    frame_of_reference_uid: str
    remarks: tuple[str, ...]
    """The warnings that its tags give."""
    plan_uids: tuple[str, ...]
    beams: tuple[BeamKey, ...]
    groups: frozenset[float]
    """The numbers of the fraction groups that it names."""

    @property
    def warnings(self) -> tuple[str, ...]:
        """They do not say whether it is a whole plan's: see `is_whole_plan`."""
        return (*self.remarks, *level_doubts(self.dose, "The dose"))

    @property
    def is_whole_plan(self) -> bool:
        return self.summation_type in WHOLE_PLAN_TYPES


def dose_from(tags: Dataset, member: Member) -> StoredDose:
    remarks = _check_meaning(tags, member)
    summation_type = code(tags, "DoseSummationType")
    plans = items(tags, "ReferencedRTPlanSequence")
    groups = items(tags, "ReferencedRTPlanSequence", "ReferencedFractionGroupSequence")
    numbers = (number(group, "ReferencedFractionGroupNumber") for group in groups)
    beams = tuple(
        (number(group, "ReferencedFractionGroupNumber"), number(beam, "ReferencedBeamNumber"))
        for group in groups
        for beam in items(group, "ReferencedBeamSequence")
    )
    return StoredDose(
        _grid(tags, member),
        summation_type if summation_type in (*WHOLE_PLAN_TYPES, *_PART_TYPES) else "",
        uid(tags, "FrameOfReferenceUID"),
        remarks,
        tuple(uid(plan, "ReferencedSOPInstanceUID") for plan in plans),
        beams,
        frozenset(found for found in numbers if found is not None),
    )


def _check_meaning(tags: Dataset, member: Member) -> tuple[str, ...]:
    if "PixelData" not in tags:
        if "Rows" in tags or "DoseUnits" not in tags:
            raise files.damaged(member)
        raise UnsupportedError(f"{member.label} holds no dose grid, as an export of DVHs alone.")
    if (units := code(tags, "DoseUnits")) != "GY":
        found = "relative units" if units == "RELATIVE" else "unknown units"
        raise UnsupportedError(f"{member.label} is in {found}; export the dose in Gy.")
    if code(tags, "DoseType") == "ERROR":
        raise UnsupportedError(f"{member.label} is a difference between doses (type ERROR).")
    if code(tags, "DoseType") == "EFFECTIVE":
        return (f"{member.label} is a biologically effective dose, not a physical one.",)
    return ()


def _grid(tags: Dataset, member: Member) -> DoseGrid:
    plane, scaling_gy = Plane.of(tags), number(tags, "DoseGridScaling")
    if not plane or scaling_gy is None or scaling_gy < 0:
        raise InputError(f"{member.label} lacks a valid position, orientation, size or scaling.")
    plane.check_aligned(member.label)
    offset_count = files.numbers(tags, "GridFrameOffsetVector").size
    frame_count = int(number(tags, "NumberOfFrames") or offset_count or 1)
    if (voxels := frame_count * plane.rows * plane.columns) > MAX_DOSE_VOXELS:
        raise UnsupportedError(
            f"{member.label} has {voxels:,} voxels, past the limit of {MAX_DOSE_VOXELS:,}."
        )
    if frame_count < 2:
        raise UnsupportedError(f"{member.label} is a single plane of dose, not a volume.")
    z_mm = _frames_mm(tags, plane, frame_count, member)
    with Decoder() as decoder:
        stored = decoder.stored_values(tags, member)[:frame_count]
    if stored.itemsize == 4:
        is_big_endian = not tags.original_encoding[1]
        stored = in_true_order(stored, scaling_gy, member.label, is_big_endian=is_big_endian)
    order = np.argsort(z_mm)
    dose_gy = np.empty((frame_count, *plane.in_patient_order(stored[0]).shape), dtype=np.float32)
    for layer, frame in enumerate(order):
        dose_gy[layer] = plane.in_patient_order(stored[frame]) * scaling_gy
    return DoseGrid(*plane.axes_mm(), z_mm[order], dose_gy)


def _frames_mm(tags: Dataset, plane: Plane, count: int, member: Member) -> Doubles:
    """The vector holds offsets along the normal if it begins with 0, and else z itself."""
    offsets_mm = files.numbers(tags, "GridFrameOffsetVector")
    if offsets_mm.size != count or np.unique(offsets_mm).size != count:
        raise InputError(f"{member.label} does not give each of its {count} planes a place.")
    if abs(offsets_mm[0]) < 1e-3:
        return plane.z_mm + plane.normal_z * offsets_mm
    if abs(offsets_mm[0] - plane.z_mm) < PLANE_TOLERANCE_MM:
        return offsets_mm
    raise UnsupportedError(
        f"The GridFrameOffsetVector of {member.label} begins neither with 0 nor with the first "
        "plane's z, so the dose cannot be placed."
    )
