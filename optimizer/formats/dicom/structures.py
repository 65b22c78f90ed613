"""An RTSTRUCT's regions of interest, as contours under names that are safe to keep."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np
from pydicom.dataset import Dataset

from optimizer.errors import InputError
from optimizer.formats.dicom import files
from optimizer.formats.dicom.files import code, items, number, uid
from optimizer.formats.dicom.headers import frames_of_structure_set
from optimizer.formats.dicom.people import identifying_words, without_people
from optimizer.formats.dicom.planes import MAX_COORDINATE_MM, Floats
from optimizer.formats.dicom.series import grouped
from optimizer.formats.sources import Member
from optimizer.formats.structure_names import MAX_NAME_LENGTH, MAX_STRUCTURES, unused_name
from optimizer.model.contours import Contours, slices_under
from optimizer.wording import listing

MAX_POINTS = 10_000_000
_MAX_CROSSINGS = 5_000_000
"""Of one plane's edges with the lines through its corners; a traced lung has a hundredth of it."""
_ROUNDING_MM = 0.51
"""Some systems round z to whole millimetres."""

_EMPTY, _POINTS, _OPEN = "empty", "only points", "only open contours"
_TILTED, _ELSEWHERE = "not drawn on axial planes", "in another frame of reference"


@dataclass(frozen=True, eq=False)
class StructureSet:
    contours: Mapping[str, Contours]
    """Of the structures that have a volume, in the file's order."""
    frame_of_reference_uid: str
    warnings: tuple[str, ...]
    types: Mapping[str, str]
    """By name, the file's interpreted type, such as EXTERNAL or PTV."""
    slice_uids: frozenset[str]
    """Those that the contours name."""
    numbers: Mapping[str, int]
    """By name, the ROI Number by which the file refers to a structure, be it kept or left out."""


@dataclass(eq=False)
class _Roi:
    name: str
    type: str
    number: float | None
    polygons_mm: list[Floats] = field(default_factory=list)
    lack: str = _EMPTY
    """Why it has no polygons, or what else it has beside them."""


def structure_set_from(
    tags: Dataset,
    member: Member,
    slices_mm: Floats | None = None,
    frame_uid: str = "",
    people: frozenset[str] = frozenset(),
) -> StructureSet:
    """With a CT come the z of its slices, its frame, and the people that other files name."""
    listed = items(tags, "StructureSetROISequence")
    if "ROIContourSequence" not in tags:
        raise InputError(f"{member.label} holds no contours.")
    if len(listed) > MAX_STRUCTURES:
        raise InputError(f"{member.label} is past the limit of {MAX_STRUCTURES} structures.")
    frames = [uid(item, "ReferencedFrameOfReferenceUID") for item in listed]
    usual = [frame for frame, _ in Counter(filter(None, frames)).most_common(1)]
    frame_uid = frame_uid or min(usual or frames_of_structure_set(tags), default="")
    names, warnings = _names(listed, people | identifying_words(tags))
    rois = _rois(tags, member, names)
    for roi, frame in zip(rois, frames, strict=True):
        if frame not in ("", frame_uid):
            roi.polygons_mm, roi.lack = [], _ELSEWHERE
    if slices_mm is None:
        polygons_mm = [polygon for roi in rois for polygon in roi.polygons_mm]
        slices_mm = slices_under(polygons_mm) if polygons_mm else np.empty(0)
    elif between := [roi.name for roi in rois if not _snap(roi.polygons_mm, slices_mm)]:
        warnings.append(
            f"Placed by their coordinates, as they have contours between the CT's slices: "
            f"{listing(between)}."
        )
    contours = {roi.name: found for roi in rois if (found := _contours(roi, slices_mm, member))}
    images = items(tags, "ROIContourSequence", "ContourSequence", "ContourImageSequence")
    return StructureSet(
        contours,
        frame_uid,
        (*warnings, *_left_out(rois, contours)),
        {roi.name: roi.type for roi in rois},
        frozenset(uid(image, "ReferencedSOPInstanceUID") for image in images) - {""},
        {roi.name: int(roi.number) for roi in rois if roi.number is not None},
    )


def _names(listed: list[Dataset], people: frozenset[str]) -> tuple[list[str], list[str]]:
    names: list[str] = []
    cleaned, numbered = [], []
    for place, item in enumerate(listed, 1):
        value = item.get("ROIName") or ""
        text = value if isinstance(value, str) else "\\".join(value)
        given = "".join(c if c.isprintable() else " " for c in text[: 4 * MAX_NAME_LENGTH]).strip()
        safe = without_people(given, people)
        wanted = safe[:MAX_NAME_LENGTH].strip() or f"Structure {place}"
        names.append(unused_name(wanted, names) if wanted in names else wanted)
        if safe != given:
            cleaned.append(names[-1])
        if names[-1] != wanted:
            numbered.append(names[-1])
    notes = {
        "A person's name or ID was taken out of the name of": cleaned,
        "Structures with equal names are told apart by a number:": numbered,
    }
    return names, [f"{note} {listing(found)}." for note, found in notes.items() if found]


def _rois(tags: Dataset, member: Member, names: list[str]) -> list[_Roi]:
    types = {
        number(item, "ReferencedROINumber"): code(item, "RTROIInterpretedType")
        for item in items(tags, "RTROIObservationsSequence")
    }
    keys = [number(item, "ROINumber") for item in items(tags, "StructureSetROISequence")]
    if len(set(keys)) < len(keys):
        raise InputError(
            f"{member.label} gives two structures one number, so their contours are mixed up."
        )
    rois = {key: _Roi(name, types.get(key, ""), key) for key, name in zip(keys, names, strict=True)}
    point_count = 0
    for item in items(tags, "ROIContourSequence"):
        if not (roi := rois.get(number(item, "ReferencedROINumber"))):
            continue
        for contour in items(item, "ContourSequence"):
            if "ContourData" in contour:
                text = contour.get_item("ContourData", keep_deferred=True).value
                point_count += text.count(b"\\") // 3 + 1 if isinstance(text, bytes) else 0
            if point_count > MAX_POINTS:
                raise InputError(f"{member.label} is past the limit of {MAX_POINTS:,} points.")
            _add(roi, contour, member)
    return list(rois.values())


def _add(roi: _Roi, contour: Dataset, member: Member) -> None:
    points_mm = files.numbers(contour, "ContourData").reshape(-1, 3)
    if np.abs(points_mm).max(initial=0) > MAX_COORDINATE_MM:
        raise InputError(f"{roi.name} in {member.label} has a point over 10 m from the origin.")
    shape = code(contour, "ContourGeometricType")
    if roi.lack == _TILTED or not points_mm.size:
        return
    if shape.startswith("OPEN"):
        roi.lack = _OPEN
    elif shape == "POINT" or len(points_mm) < 3:
        roi.lack = _POINTS if roi.lack == _EMPTY else roi.lack
    elif np.ptp(points_mm[:, 2]) > _ROUNDING_MM:
        roi.polygons_mm, roi.lack = [], _TILTED
    else:
        points_mm[:, 2] = np.median(points_mm[:, 2])
        roi.polygons_mm.append(points_mm)


def _snap(polygons_mm: list[Floats], slices_mm: Floats) -> bool:
    """Move each polygon onto the slice a rounding error away. False if one lies between two."""
    tolerance_mm = min(_ROUNDING_MM, float(np.median(np.diff(slices_mm))) / 5)
    all_on_slices = True
    for polygon_mm in polygons_mm:
        z_mm = polygon_mm[0, 2]
        nearest_mm = slices_mm[np.abs(slices_mm - z_mm).argmin()]
        if abs(nearest_mm - z_mm) <= tolerance_mm:
            polygon_mm[:, 2] = nearest_mm
        elif slices_mm[0] < z_mm < slices_mm[-1]:
            all_on_slices = False
    return all_on_slices


def _contours(roi: _Roi, slices_mm: Floats, member: Member) -> Contours | None:
    # By the even-odd rule, a polygon that is written twice would rub itself out.
    polygons_mm = [same[0] for same in grouped(roi.polygons_mm, lambda points: points.tobytes())]
    if not polygons_mm:
        return None
    contours = Contours.from_polygons(polygons_mm, slices_mm)
    for outline in contours.outlines:
        y_mm = outline.starts_mm[:, 1], outline.ends_mm[:, 1]
        starts, ends = np.searchsorted(np.unique(y_mm[0]), y_mm)
        if np.abs(ends - starts).sum() > _MAX_CROSSINGS:
            raise InputError(f"{roi.name} in {member.label} is too intricate; smooth it.")
    return contours if contours.volume_cc else None


def _left_out(rois: list[_Roi], contours: Mapping[str, Contours]) -> Iterator[str]:
    by_lack = defaultdict(list)
    for roi in rois:
        if roi.name not in contours:
            by_lack[roi.lack].append(roi.name)
        elif roi.lack == _OPEN:
            yield f"{roi.name} has open contours too; only its closed ones are used."
    for lack, names in by_lack.items():
        yield f"Left out, as {lack}: {listing(names, most=40)}."
