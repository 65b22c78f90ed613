"""What each DICOM file is and what it refers to, found without reading pixels or contours."""

import re
from dataclasses import dataclass, field, replace
from enum import StrEnum

from pydicom.dataset import Dataset

from optimizer.errors import InputError
from optimizer.formats.dicom import files
from optimizer.formats.dicom.files import code, items, uid
from optimizer.formats.dicom.frames import frame_tags
from optimizer.formats.dicom.people import identifying_words
from optimizer.formats.dicom.planes import Plane
from optimizer.formats.sources import Member
from optimizer.wording import PRODUCT


class Kind(StrEnum):
    CT = "a CT slice"
    STRUCTURES = "a structure set"
    DOSE = "a dose"
    PLAN = "a plan"
    MULTI_FRAME_CT = "a multi-frame CT"
    LOCALIZER = "a localizer"
    UNPLACED = "an unplaced CT image"
    """With no valid position, orientation or pixel size, as a scanner's dose report."""
    MR = "an MR image"
    PET = "a PET image"
    RT_IMAGE = "an RT image"
    REGISTRATION = "a registration"
    OTHER = "a DICOM file of another kind"
    DAMAGED = "a damaged DICOM file"


_HEAD_BYTES = 1024
_STORAGE = "1.2.840.10008.5.1.4.1.1."
_BY_CLASS = {
    _STORAGE + "2": Kind.CT,
    _STORAGE + "2.1": Kind.MULTI_FRAME_CT,
    _STORAGE + "2.2": Kind.MULTI_FRAME_CT,
    _STORAGE + "7": Kind.OTHER,  # A screen capture, such as a CT's dose report.
    _STORAGE + "481.2": Kind.DOSE,
    _STORAGE + "481.3": Kind.STRUCTURES,
    _STORAGE + "481.5": Kind.PLAN,
    _STORAGE + "481.8": Kind.PLAN,
}
_BY_MODALITY = {
    "RTSTRUCT": Kind.STRUCTURES,
    "RTDOSE": Kind.DOSE,
    "RTPLAN": Kind.PLAN,
    "MR": Kind.MR,
    "PT": Kind.PET,
    "RTIMAGE": Kind.RT_IMAGE,
    "REG": Kind.REGISTRATION,
}
_SCAN_KEYWORDS = (
    *("SliceThickness", "SeriesNumber", "AcquisitionNumber", "ConvolutionKernel"),
    *("StackID", "TemporalPositionIndex"),
)


@dataclass(frozen=True, eq=False)
class Header:
    member: Member
    kind: Kind
    fault: InputError | None = None
    was: Kind | None = None
    """What a damaged file was, if enough of it is left to tell."""
    patient: str = field(default="", repr=False)
    """The ID and the name. They tell patients apart, and go no further."""
    people: frozenset[str] = field(default=frozenset(), repr=False)
    uid: str = ""
    study_uid: str = ""
    series_uid: str = ""
    """Of a structure set, the CT series that it names."""
    frame_uids: frozenset[str] = frozenset()
    """One, but for a structure set that spans several and a file that names none."""
    plane: Plane | None = None
    position: str = ""
    is_planning_grid: bool = False
    """Whether it is a slice that we exported, whose pixels are voxels that were planned on."""
    scan_marks: tuple[str, ...] = ()
    """What may differ between two scans that share a series UID."""
    slice_uids: frozenset[str] = frozenset()
    """Those that a structure set names."""
    roi_count: int = 0
    frames: tuple["Header", ...] = ()
    """A multi-frame CT's slices."""
    frame: int | None = None
    """Of such a slice, its index in the file."""


def read_header(member: Member) -> Header | None:
    """None for a file that is not DICOM. One that cannot be read is `Kind.DAMAGED`."""
    is_dicom = member.path.suffix.casefold() == ".dcm"
    head = b""
    try:
        head = member.read(_HEAD_BYTES)
        is_dicom |= files.has_preamble(head) and member.path.name.upper() != "DICOMDIR"
        if not (is_dicom or files.begins_with_tag(head)):
            return None
        with files.reading(member):
            return _header(member, *files.read_head(member))
    except InputError as fault:
        damaged = Header(member.described(Kind.DAMAGED), Kind.DAMAGED, fault, _former_kind(head))
        return damaged if is_dicom else None


def _former_kind(head: bytes) -> Kind | None:
    """By the first storage class in the file, unless the damage begins within that."""
    pattern = re.escape(_STORAGE).encode() + rb"[0-9.]+(?=\0?[\2\x08]\0|\0?\0[\2\x08])"
    found = re.search(pattern, head)
    return _BY_CLASS.get(found[0].decode(), Kind.OTHER) if found else None


def _kind(tags: Dataset, member: Member) -> Kind:
    sop_class = uid(tags, "SOPClassUID") or uid(tags.file_meta, "MediaStorageSOPClassUID")
    modality = code(tags, "Modality")
    if not (sop_class or modality):
        raise files.damaged(member)
    by_modality = _BY_MODALITY.get(modality, Kind.CT if modality == "CT" else Kind.OTHER)
    if by_modality is Kind.CT and sop_class.startswith(_STORAGE):
        by_modality = Kind.OTHER
    kind = _BY_CLASS.get(sop_class, by_modality)
    if kind in (Kind.CT, Kind.MULTI_FRAME_CT) and "LOCALIZER" in code(tags, "ImageType"):
        return Kind.LOCALIZER
    if kind in (Kind.CT, Kind.MULTI_FRAME_CT):
        # Some converters split the frames into slices, and keep the class.
        is_slice = kind is Kind.CT or "ImagePositionPatient" in tags
        is_single = (files.number(tags, "NumberOfFrames") or 1) == 1
        return Kind.CT if is_slice and is_single else Kind.MULTI_FRAME_CT
    return kind


def frames_of_structure_set(tags: Dataset) -> frozenset[str]:
    rois = items(tags, "StructureSetROISequence")
    frames = {uid(roi, "ReferencedFrameOfReferenceUID") for roi in rois} - {""}
    others = tags, *items(tags, "ReferencedFrameOfReferenceSequence")
    return frozenset(frames or {uid(item, "FrameOfReferenceUID") for item in others} - {""})


def _header(member: Member, tags: Dataset, goes_on: bool) -> Header:
    kind = _kind(tags, member)
    if kind in _BY_CLASS.values() and kind is not Kind.OTHER and not goes_on:
        raise files.damaged(member.described(kind))
    plane = Plane.of(tags) if kind is Kind.CT else None
    if kind is Kind.CT and not plane:
        kind = Kind.UNPLACED
    member = member.described(kind)
    header = Header(
        member,
        kind,
        patient="\n".join(code(tags, key).strip("^") for key in ("PatientID", "PatientName")),
        people=identifying_words(tags),
        uid=uid(tags, "SOPInstanceUID"),
        study_uid=uid(tags, "StudyInstanceUID"),
        series_uid=uid(tags, "SeriesInstanceUID"),
        frame_uids=frozenset({uid(tags, "FrameOfReferenceUID")} - {""}),
    )
    if plane:
        return _as_slice(header, tags, plane)
    if kind is Kind.MULTI_FRAME_CT:
        return _with_frames(header)
    return _with_references(header, tags) if kind is Kind.STRUCTURES else header


def _as_slice(header: Header, tags: Dataset, plane: Plane) -> Header:
    marks = tuple(code(tags, keyword) for keyword in _SCAN_KEYWORDS)
    position = code(tags, "PatientPosition")
    is_ours = code(tags, "ManufacturerModelName") == PRODUCT.upper()
    header = replace(header, is_planning_grid=is_ours)
    return replace(header, kind=Kind.CT, plane=plane, position=position, scan_marks=marks)


def _with_frames(header: Header) -> Header:
    """With none unless each has its place: a CT with slices left out would be another CT."""
    frames = []
    for index, tags in enumerate(frame_tags(files.read_up_to_pixels(header.member))):
        if "LOCALIZER" in code(tags, "FrameType"):
            continue
        if not (plane := Plane.of(tags)):
            return header
        frames.append(_as_slice(replace(header, frame=index), tags, plane))
    return replace(header, frames=tuple(frames))


def _with_references(header: Header, tags: Dataset) -> Header:
    if "StructureSetROISequence" not in tags:
        raise InputError(f"{header.member.label} holds no structures.")
    studies = "ReferencedFrameOfReferenceSequence", "RTReferencedStudySequence"
    series = items(tags, *studies, "RTReferencedSeriesSequence")
    images = (image for one in series for image in items(one, "ContourImageSequence"))
    return replace(
        header,
        series_uid=uid(series[0], "SeriesInstanceUID") if series else "",
        frame_uids=frames_of_structure_set(tags),
        slice_uids=frozenset(uid(image, "ReferencedSOPInstanceUID") for image in images) - {""},
        roi_count=len(items(tags, "StructureSetROISequence")),
    )
