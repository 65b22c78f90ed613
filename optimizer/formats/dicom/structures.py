"""An RTSTRUCT's regions of interest, as contours under names that are safe to keep."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np
from pydicom.dataset import Dataset

from optimizer.anatomy.names import propose
from optimizer.errors import InputError
from optimizer.formats.dicom import files
from optimizer.formats.dicom.files import code, items, number, uid
from optimizer.formats.dicom.headers import frames_of_structure_set
from optimizer.formats.dicom.planes import MAX_COORDINATE_MM, Doubles
from optimizer.formats.dicom.roi_names import roi_names
from optimizer.formats.dicom.tilted import common_slope, levelled, upright
from optimizer.formats.sources import Member
from optimizer.formats.structure_names import MAX_STRUCTURES
from optimizer.model.bridging import Kind, Span, stacked
from optimizer.model.contours import Contours, by_plane
from optimizer.model.loops import TooIntricateError, untangled
from optimizer.model.outline import Outline
from optimizer.model.protocol import Role
from optimizer.model.slices import planes_of, slices_under
from optimizer.wording import listing

MAX_POINTS = 10_000_000
_LEAST_MM2 = 1e-6
_KINDS: Mapping[Role | None, Kind] = {
    Role.SERIAL: Kind.ORGAN,
    Role.PARALLEL: Kind.ORGAN,
    Role.BODY: Kind.BODY,
}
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
    polygons_mm: list[Doubles] = field(default_factory=list)
    lack: str = _EMPTY
    """Why it has no polygons, or what else it has beside them."""
    slope: Doubles | None = None
    """Of its planes, if they are tilted. Its polygons are then the levelled ones."""
    is_xor: bool = False
    is_united: bool = False
    is_bridged: bool = False
    unclear_mm: tuple[Span, ...] = ()


def structure_set_from(
    tags: Dataset,
    member: Member,
    slices_mm: Doubles | None = None,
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
    names, warnings = roi_names(tags, people)
    rois = _rois(tags, member, names)
    for roi, frame in zip(rois, frames, strict=True):
        if frame not in ("", frame_uid):
            roi.polygons_mm, roi.lack = [], _ELSEWHERE
    _level(rois)
    if slices_mm is None:
        slices_mm = slices_under(roi.polygons_mm for roi in rois)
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
        (*warnings, *_left_out(rois, contours), *_mended(rois)),
        {roi.name: roi.type for roi in rois},
        frozenset(uid(image, "ReferencedSOPInstanceUID") for image in images) - {""},
        {roi.name: int(roi.number) for roi in rois if roi.number is not None},
    )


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
    if not points_mm.size:
        return
    if shape.startswith("OPEN"):
        roi.lack = _OPEN
    elif shape == "POINT" or len(points_mm) < 3:
        roi.lack = _POINTS if roi.lack == _EMPTY else roi.lack
    else:
        roi.polygons_mm.append(points_mm)
        roi.is_xor |= shape.endswith("XOR")


def _level(rois: list[_Roi]) -> None:
    """Give each polygon one z, be it drawn on an axial plane or on a tilted CT's slice."""
    slope = common_slope([polygon for roi in rois for polygon in roi.polygons_mm])
    for roi in rois:
        if slope is not None:
            sheared_mm = [levelled(polygon, slope) for polygon in roi.polygons_mm]
            if _unevenness_mm(sheared_mm) < _unevenness_mm(roi.polygons_mm) / 2:
                roi.polygons_mm, roi.slope = sheared_mm, slope
        if _unevenness_mm(roi.polygons_mm) > _ROUNDING_MM:
            roi.polygons_mm, roi.lack = [], _TILTED
        for polygon_mm in roi.polygons_mm:
            polygon_mm[:, 2] = np.median(polygon_mm[:, 2])
    # One oblique plane is no stack of slices, so nothing gives it a thickness.
    tilted = [roi for roi in rois if roi.slope is not None]
    heights_mm = [polygon[0, 2] for roi in tilted for polygon in roi.polygons_mm]
    if heights_mm and np.ptp(heights_mm) < _ROUNDING_MM:
        for roi in tilted:
            roi.polygons_mm, roi.lack = [], _TILTED


def _unevenness_mm(polygons_mm: list[Doubles]) -> float:
    return max((float(np.ptp(polygon[:, 2])) for polygon in polygons_mm), default=0)


def _snap(polygons_mm: list[Doubles], slices_mm: Doubles) -> bool:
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


def _contours(roi: _Roi, slices_mm: Doubles, member: Member) -> Contours | None:
    z_mm, loops_mm = by_plane(roi.polygons_mm)
    kind = Kind.BODY if roi.type == "EXTERNAL" else _KINDS.get(propose(roi.name).role, Kind.ANY)
    try:
        planes = [untangled(loops, is_xor=roi.is_xor) for loops in loops_mm]
        # A stray line on a slice must not hide that the structure is not drawn there.
        if not (solid := [n for n, plane in enumerate(planes) if _has_area(plane.loops_mm)]):
            return None
        loops_mm = [planes[n].loops_mm for n in solid]
        stack = stacked(loops_mm, z_mm[solid], planes_of(slices_mm)[0], kind)
        contours = Contours.from_stack(stack)
        if roi.slope is not None and contours.volume_cc:
            contours = upright(contours, roi.slope)
    except TooIntricateError:
        raise InputError(f"{roi.name} in {member.label} is too intricate; smooth it.") from None
    roi.is_united = any(plane.has_overlaps for plane in planes)
    roi.is_bridged, roi.unclear_mm = stack.is_bridged, stack.unclear_mm
    return contours if contours.volume_cc else None


def _has_area(loops_mm: list[Doubles]) -> bool:
    return Outline(loops_mm).moments()[0] > _LEAST_MM2


def _mended(rois: list[_Roi]) -> Iterator[str]:
    if united := [roi.name for roi in rois if roi.is_united]:
        names = listing(united, MAX_STRUCTURES)
        yield f"Loops that partly overlap on a slice are united in {names}."
    if tilted := [roi.name for roi in rois if roi.slope is not None and roi.polygons_mm]:
        yield f"Drawn on tilted planes, and cut anew into axial ones: {listing(tilted)}."
    if bridged := [roi.name for roi in rois if roi.is_bridged]:
        yield (
            "Drawn on only some slices, and bridged by interpolating between them: "
            f"{listing(bridged, MAX_STRUCTURES)}. Check the result on the CT."
        )
    for roi in rois:
        if roi.unclear_mm:
            spans = (f"{low:.1f} and {high:.1f}" for low, high in roi.unclear_mm)
            yield (
                f"{roi.name} has a gap between its contours at z = {listing(spans, 4, 'and at')} "
                "mm. It is left open, as the parts may be separate; if they are one, draw the "
                "slices between."
            )


def _left_out(rois: list[_Roi], contours: Mapping[str, Contours]) -> Iterator[str]:
    by_lack = defaultdict(list)
    for roi in rois:
        if roi.name not in contours:
            by_lack[roi.lack].append(roi.name)
        elif roi.lack == _OPEN:
            yield f"{roi.name} has open contours too; only its closed ones are used."
    for lack, names in by_lack.items():
        yield f"Left out, as {lack}: {listing(names, most=MAX_STRUCTURES)}."
