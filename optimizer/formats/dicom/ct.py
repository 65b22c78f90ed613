"""A CT series, averaged onto a coarser grid slice by slice, so that it is never held whole."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache
from hashlib import sha256
from itertools import groupby
from math import atan, degrees, hypot
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydicom.dataset import Dataset
from scipy import ndimage, sparse

from optimizer.errors import InputError
from optimizer.formats.dicom import files
from optimizer.formats.dicom.frames import frame_tags
from optimizer.formats.dicom.headers import Header
from optimizer.formats.dicom.pixels import Decoder
from optimizer.formats.dicom.planes import MOST_TILT_DEG, Doubles, Plane
from optimizer.formats.dicom.series import MOST_STRAY_DOUBLES, Series, grouped, plane_of
from optimizer.model.case import Grid, Point, Position
from optimizer.model.density import metal_channels
from optimizer.wording import listing

MAX_SLICES = 3000
MAX_SIDE_PIXELS = 4096
MAX_CT_VOXELS = 1200 * 2**20
MAX_EXTENT_MM = 3000.0

_AIR_HU = -1000
_MOST_HU = 30_000
_LEAST_WATER_HU, _BONE_HU, _MOST_BONE = -200, 800, 0.05
"""Without its intercept, a slice has water for air and bone for tissue."""
_NOT_HU = ("Z_EFF", "ED", "EDW", "MGML", "PCT")
"""The rescale types of a spectral CT's maps."""


def check_series(series: Series) -> None:
    """From the headers alone."""
    planes = [plane_of(header) for header in series.slices]
    if len(series.places) > MAX_SLICES:
        raise InputError(
            f"The CT has {len(series.places):,} slices, past the limit of {MAX_SLICES:,}."
        )
    if (side := max(max(plane.rows, plane.columns) for plane in planes)) > MAX_SIDE_PIXELS:
        raise InputError(
            f"The CT's slices are {side:,} pixels across, past the limit of {MAX_SIDE_PIXELS:,}."
        )
    if (voxels := sum(plane.rows * plane.columns for plane in planes)) > MAX_CT_VOXELS:
        raise InputError(f"The CT has {voxels:,} voxels, past the limit of {MAX_CT_VOXELS:,}.")
    for plane in {plane.cosines: plane for plane in planes}.values():
        plane.check_axial("The CT")
    if degrees(np.ptp([plane.slope for plane in planes], axis=0).max()) > 2 * MOST_TILT_DEG:
        raise InputError(
            "The CT's gantry tilt changes from slice to slice; resample it to axial planes and "
            "export it again."
        )
    if len(series.places) < 2:
        raise InputError("The CT has a single slice; export the whole series.")
    if (size_mm := np.ptp(extent_mm(series), axis=0).max()) > MAX_EXTENT_MM:
        raise InputError(
            f"The CT spans {size_mm:,.0f} mm, past the limit of {MAX_EXTENT_MM:,.0f} mm."
        )


def extent_mm(series: Series) -> Doubles:
    """(2, 3): the lowest and the highest x, y and z that the voxels reach."""
    ends_mm = np.array(
        [[_borders_mm(mm)[[0, -1]] for mm in plane_of(h).axes_mm()] for h in series.slices]
    )
    in_plane_mm = np.array([ends_mm[:, :, 0].min(axis=0), ends_mm[:, :, 1].max(axis=0)])
    rise_mm = np.sort(in_plane_mm * plane_of(series.first).slope, axis=0).sum(axis=1)
    return np.column_stack([in_plane_mm, _borders_mm(series.z_mm)[[0, -1]] + rise_mm])


def spacing_mm(series: Series) -> Point:
    x_mm, y_mm = plane_of(series.first).axes_mm()
    return float(x_mm[1] - x_mm[0]), float(y_mm[1] - y_mm[0]), series.step_mm


def read_position(series: Series) -> tuple[Position, list[str]]:
    stated = {header.position for header in series.slices} - {""}
    if not stated:
        return Position.HFS, [
            "The CT does not say how the patient lies; gantry angles assume head first, supine."
        ]
    if len(stated) > 1 or not stated <= set(Position):
        raise InputError(
            f"The CT's patient position is not one of {listing(Position, joint='or')} throughout."
        )
    return Position(stated.pop()), []


def read_hu(
    series: Series,
    grid: Grid,
    preferred_uids: frozenset[str],
    metal: NDArray[np.float32] | None = None,
) -> tuple[NDArray[np.int16], list[str]]:
    """The mean of the CT over each voxel, and warnings. A slice reaches halfway to the next.

    `metal`, zeros of shape (2, *grid.shape), is filled with the means of `metal_channels`.
    """
    borders_mm = _borders_mm(series.z_mm)
    (x_slope, y_slope), (x_mm, y_mm, _) = plane_of(series.first).slope, grid.axes_mm
    rise_mm = x_slope * x_mm + y_slope * y_mm[:, None]
    above_air = np.zeros(grid.shape, dtype=np.float32)
    notes: dict[str, None] = {}
    for place, plane, hu in _distinct_slices(series, preferred_uids, notes):
        low_mm, high_mm = (mm + rise_mm for mm in borders_mm[place : place + 2])
        if high_mm.max() > grid.borders_mm[2][0] and low_mm.min() < grid.borders_mm[2][-1]:
            x_shares, y_shares = _in_plane_shares(_without_z(plane), grid)
            images = [(above_air, hu - _AIR_HU)]
            if metal is not None:
                images += zip(metal, metal_channels(hu), strict=False)
            for volume, image in images:
                averaged = (x_shares @ (y_shares @ plane.in_patient_order(image)).T).T
                _add_slab(volume, averaged, low_mm, high_mm, grid)
    return np.rint(above_air + _AIR_HU).astype(np.int16), [*_irregularities(series), *notes]


def _add_slab(
    volume: NDArray[np.float32], values: Doubles, low_mm: Doubles, high_mm: Doubles, grid: Grid
) -> None:
    """Each [y, x] goes into the layers between its own two z, which a tilt makes differ."""
    low, high = (
        ((mm - grid.borders_mm[2][0]) / grid.spacing_mm[2]).clip(0, len(volume))
        for mm in (low_mm, high_mm)
    )
    rows, columns = np.arange(values.shape[0])[:, None], np.arange(values.shape[1])
    layers = low.astype(np.intp)
    while (layers < high).any():
        shares = (np.minimum(high, layers + 1) - np.maximum(low, layers)).clip(0)
        volume[np.minimum(layers, len(volume) - 1), rows, columns] += shares * values
        layers += 1


def _distinct_slices(
    series: Series, preferred_uids: frozenset[str], notes: dict[str, None]
) -> Iterator[tuple[int, Plane, NDArray[np.float32]]]:
    """One for each place, with that place's index. They come file by file, so each is read once."""
    places = {header: n for n, place in enumerate(series.places) for header in place}
    used = {min(place, key=lambda h: h.uid not in preferred_uids) for place in series.places}
    contents = defaultdict(set)
    with Decoder() as decoder:
        for headers in grouped(places, lambda header: header.member.path):
            for header, hu in _file_hu(headers, decoder, notes):
                if len(series.places[place := places[header]]) > 1:
                    contents[place].add(sha256(hu.tobytes()).digest())
                if header in used:
                    yield place, plane_of(header), hu
    if sum(len(found) > 1 for found in contents.values()) > MOST_STRAY_DOUBLES:
        raise InputError(
            "The CT holds several scans of the same places that nothing tells apart; "
            "export the planning CT alone."
        )


def _irregularities(series: Series) -> Iterator[str]:
    z_mm, steps_mm = series.z_mm, np.diff(series.z_mm)
    if slope := hypot(*plane_of(series.first).slope):
        yield (
            f"The CT is tilted by {degrees(atan(slope)):.1f}°, and is resampled to axial planes. "
            "Its ends are slanted, and what lies past them counts as air."
        )
    if doubled := [f"{z:zg}" for z, at in zip(z_mm, series.places, strict=True) if len(at) > 1]:
        yield f"The CT has a slice twice at z = {listing(doubled, most=5)} mm; one is used."
    places = []
    for (_, step_mm), run in groupby(
        enumerate(series.uneven_steps), lambda n: (n[1] - n[0], round(steps_mm[n[1]], 1))
    ):
        steps = [step for _, step in run]
        places.append(f"{step_mm:g} mm from z = {z_mm[steps[0]]:zg} to {z_mm[steps[-1] + 1]:zg} mm")
    if places:
        yield (
            f"The CT has missing slices or uneven spacing: the step is {series.step_mm:.3g} mm, "
            f"but {listing(places, most=5)}. It is resampled from the nearest slices."
        )


def _file_hu(
    headers: list[Header], decoder: Decoder, notes: dict[str, None]
) -> Iterator[tuple[Header, NDArray[np.float32]]]:
    member = headers[0].member
    with files.reading(member):
        tags = files.read_whole(member)
        frames = list(frame_tags(tags)) if headers[0].frame is not None else [tags]
        if files.code(tags, "LossyImageCompression") == "01":
            notes["The CT was compressed with loss, so its Hounsfield units are approximate."] = (
                None
            )
    for header in headers:
        with files.reading(member):
            stored = decoder.stored_values(tags, member, header.frame)
            stored = stored.reshape(plane_of(header).rows, plane_of(header).columns)
            hu = _rescaled(stored, frames[header.frame or 0], member.label)
            if files.number(frames[header.frame or 0], "RescaleSlope") is None:
                notes["The CT states no rescale slope, so 1 is assumed; check its HU."] = None
            hu[_padding(tags, stored, hu)] = _AIR_HU
        if hu.min() > _LEAST_WATER_HU and (hu > _BONE_HU).mean() > _MOST_BONE:
            notes[
                "The CT shows no air and much that is as dense as bone. If its rescale intercept "
                "is wrong, so is every dose; check its HU."
            ] = None
        yield header, hu


def _rescaled(stored: NDArray[Any], tags: Dataset, label: str) -> NDArray[np.float32]:
    slope, intercept = (files.number(tags, f"Rescale{key}") for key in ("Slope", "Intercept"))
    if intercept is None or slope == 0:
        raise InputError(
            f"{label} has no valid rescale slope and intercept, so its Hounsfield units "
            "are unknown."
        )
    if (unit := files.code(tags, "RescaleType")) in _NOT_HU:
        raise InputError(f"{label} is a map of {unit}; export the CT in Hounsfield units.")
    return np.asarray((stored * (slope or 1.0) + intercept).clip(_AIR_HU, _MOST_HU), np.float32)


def _padding(tags: Dataset, stored: NDArray[Any], hu: NDArray[np.float32]) -> NDArray[np.bool_]:
    """The padding that would not count as air. It reaches the rim, unlike tissue of its value."""
    given = (tags.get(key) for key in ("PixelPaddingValue", "PixelPaddingRangeLimit"))
    # Files mix up the signed and the unsigned form.
    limits = np.array([value for value in given if isinstance(value, int)]).astype(stored.dtype)
    if not limits.size:
        return np.zeros(stored.shape, dtype=np.bool_)
    padding = (stored >= limits.min()) & (stored <= limits.max()) & (hu > _AIR_HU)
    if padding.any():
        labels, _ = ndimage.label(padding)
        padding &= np.isin(labels, [*labels[[0, -1]].flat, *labels[:, [0, -1]].flat])
    return np.asarray(padding)


def _without_z(plane: Plane) -> Plane:
    return replace(plane, first_mm=plane.first_mm[:2])


@lru_cache(maxsize=1)
def _in_plane_shares(plane: Plane, grid: Grid) -> list[Any]:
    return [
        sparse.csr_array(_shares(borders_mm, _borders_mm(axis_mm)))
        for borders_mm, axis_mm in zip(grid.borders_mm, plane.axes_mm(), strict=False)
    ]


def _borders_mm(centres_mm: Doubles) -> Doubles:
    longer_mm = np.pad(centres_mm, 1, mode="reflect", reflect_type="odd")
    return (longer_mm[:-1] + longer_mm[1:]) / 2


def _shares(cells_mm: Doubles, pixels_mm: Doubles) -> NDArray[np.float32]:
    """[cell, pixel]: the share of the cell that the pixel takes up, from the borders of both."""
    within_mm = pixels_mm.clip(cells_mm[:-1, None], cells_mm[1:, None])
    return np.asarray(np.diff(within_mm) / np.diff(cells_mm)[:, None], dtype=np.float32)
