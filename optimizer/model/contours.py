"""A structure as it was drawn: closed polygons on axial planes, each plane a slab."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from optimizer.errors import InputError
from optimizer.model.outline import Floats, Outline, pick

PLANE_TOLERANCE_MM = 0.05
"""Positions closer than this are one plane: files round z, and no slice is nearly so thin."""
_THICKEST_SLICE_MM = 10.5
_UNEVEN = 1.5
"""A step this many times another has room for a slice that the other has not."""
_LEAST_FRACTION = 1e-9
"""Less of a voxel than this is a rounding error."""
_LEAST_MM3 = 1e-6
"""A polygon drawn out and back along one line leaves a rounding error, and no volume."""


@dataclass(frozen=True, eq=False)
class Contours:
    """On each plane the even-odd rule says what is inside. Every field is an array, for storage."""

    points_mm: Floats
    """(n, 2): x and y of the corners of every polygon in turn."""
    polygon_sizes: NDArray[np.int32]
    polygon_planes: NDArray[np.int32]
    """For each polygon the index of its plane, never falling."""
    z_mm: Floats
    """Of the planes, ascending."""
    slabs_mm: Floats
    """(planes, 2): the z from which and to which each plane's outline holds."""

    def __post_init__(self) -> None:
        if not self.z_mm.size or self.polygon_sizes.sum() != len(self.points_mm):
            raise ValueError("Contours need a plane, and polygons that share out the points.")
        for field in fields(self):
            getattr(self, field.name).setflags(write=False)

    @classmethod
    def from_polygons(
        cls, polygons_mm: Sequence[Floats], slices_mm: Sequence[float] | Floats = ()
    ) -> "Contours":
        """From one or more axial polygons, each (n, 3), in any order.

        `slices_mm` is the z of the CT's slices or, with no CT, `slices_under` the polygons of all
        structures. It tells a gap from a thick slice, and gives a lone plane its thickness.
        """
        if not all(np.isfinite(polygon).all() for polygon in polygons_mm):
            raise InputError("A contour has a coordinate that is no number.")
        z_mm, planes = _planes(_heights_mm(polygons_mm))
        known_mm = _planes(np.array(slices_mm))[0] if len(slices_mm) else slices_under(polygons_mm)
        order = np.argsort(planes, kind="stable")
        return cls(
            np.concatenate([polygons_mm[n][:, :2] for n in order], dtype=np.float64),
            np.array([len(polygons_mm[n]) for n in order], dtype=np.int32),
            planes[order].astype(np.int32),
            z_mm,
            _slabs_mm(z_mm, known_mm),
        )

    def polygons_mm(self) -> list[Floats]:
        """Each polygon's (n, 3) corners, from the lowest plane up."""
        z_mm = np.repeat(self.z_mm[self.polygon_planes], self.polygon_sizes)
        return np.split(np.column_stack([self.points_mm, z_mm]), self.polygon_sizes.cumsum()[:-1])

    @cached_property
    def outlines(self) -> tuple[Outline, ...]:
        """One for each plane."""
        polygons = np.split(self.points_mm, self.polygon_sizes.cumsum()[:-1])
        firsts = np.searchsorted(self.polygon_planes, np.arange(self.z_mm.size + 1))
        return tuple(Outline(polygons[a:b]) for a, b in pairwise(firsts))

    @property
    def bounds_mm(self) -> Floats:
        """(2, 3): the lowest and the highest x, y and z."""
        in_plane_mm = [self.points_mm.min(axis=0), self.points_mm.max(axis=0)]
        return np.column_stack([in_plane_mm, self.slabs_mm.ravel()[[0, -1]]])

    @property
    def volume_cc(self) -> float:
        return self._moments[0] / 1000

    @property
    def centroid_mm(self) -> tuple[float, float, float] | None:
        """None where the polygons enclose nothing."""
        volume, x, y, z = self._moments
        return (x / volume, y / volume, z / volume) if volume else None

    def contains(self, points_mm: Floats) -> NDArray[np.bool_]:
        """Which of these (n, 3) points lie inside."""
        order = np.argsort(points_mm[:, 2])
        spans = np.searchsorted(points_mm[order, 2], self.slabs_mm)
        inside = np.zeros(len(points_mm), dtype=np.bool_)
        for outline, (first, last) in zip(self.outlines, spans, strict=True):
            if first < last:
                inside[order[first:last]] = outline.contains(points_mm[order[first:last], :2])
        return inside

    def spread(self, units: Floats) -> Floats:
        """Points of the unit cube, moved inside so that even ones stay even.

        The first coordinate must ascend, and the contours must have a volume.
        """
        volumes = self._slab_moments[:, 0]
        planes, across = pick(volumes, units[:, 0] * volumes.sum())
        in_square = np.column_stack([across, units[:, 1]])
        spans = pairwise(np.searchsorted(planes, np.arange(self.z_mm.size + 1)))
        in_plane_mm = [
            outline.spread(in_square[first:last])
            for outline, (first, last) in zip(self.outlines, spans, strict=True)
            if first < last
        ]
        low_mm, high_mm = self.slabs_mm[planes].T
        z_mm = low_mm + units[:, 2] * (high_mm - low_mm)
        return np.column_stack([np.concatenate(in_plane_mm), z_mm])

    def corners_mm(self) -> Floats:
        """The polygons' corners at the bottom and the top of each slab that has a volume."""
        planes = np.repeat(self.polygon_planes, self.polygon_sizes)
        solid = self._slab_moments[planes, 0] > _LEAST_MM3
        ends_mm = self.slabs_mm[planes[solid]].T
        return np.concatenate([np.column_stack([self.points_mm[solid], z]) for z in ends_mm])

    def fill(self, borders_mm: Sequence[Floats]) -> tuple[NDArray[np.int32], NDArray[np.float32]]:
        """The flat indices of the voxels that it reaches, and the share of each that it fills.

        The voxels lie between evenly spaced borders in x, y and z.
        """
        spans = [
            (max(np.searchsorted(mm, low, "right") - 1, 0), np.searchsorted(mm, high) + 1)
            for mm, (low, high) in zip(borders_mm, self.bounds_mm.T, strict=True)
        ]
        x_mm, y_mm, z_mm = (mm[slice(*span)] for mm, span in zip(borders_mm, spans, strict=True))
        box = np.zeros((z_mm.size - 1, y_mm.size - 1, x_mm.size - 1), dtype=np.float32)
        for outline, slab_mm in zip(self.outlines, self.slabs_mm, strict=True):
            depths = np.diff(z_mm.clip(*slab_mm)) / np.diff(z_mm)
            if box.size and (layers := np.flatnonzero(depths)).size:
                box[layers] += depths[layers, None, None] * outline.shares(x_mm, y_mm)
        index = np.nonzero(box > _LEAST_FRACTION)
        in_grid = tuple(at + first for at, (first, _) in zip(index, spans[::-1], strict=True))
        voxels = np.ravel_multi_index(in_grid, [mm.size - 1 for mm in borders_mm[::-1]])
        return np.asarray(voxels, dtype=np.int32), np.minimum(box[index], 1)

    @cached_property
    def _slab_moments(self) -> Floats:
        areas = np.array([outline.moments() for outline in self.outlines])
        return np.asarray(areas * np.diff(self.slabs_mm))

    @cached_property
    def _moments(self) -> tuple[float, float, float, float]:
        """The volume in mm³, and its integrals of x, y and z."""
        slabs = self._slab_moments
        volume, x, y = slabs.sum(axis=0).tolist()
        z = float(slabs[:, 0] @ self.slabs_mm.mean(axis=1))
        return (volume, x, y, z) if volume > _LEAST_MM3 else (0.0, 0.0, 0.0, 0.0)


def slices_under(polygons_mm: Sequence[Floats]) -> Floats:
    """Where the slices must have been on which these polygons were drawn, for want of the CT.

    A step that is longer than the steps on both sides of it is taken to pass over empty slices.
    """
    z_mm, _ = _planes(_heights_mm(polygons_mm))
    if (steps_mm := np.diff(z_mm)).size < 2:
        return z_mm
    padded_mm = np.pad(np.where(steps_mm > _THICKEST_SLICE_MM, 0, steps_mm), 1)
    beside_mm = np.maximum(padded_mm[:-2], padded_mm[2:])
    beside_mm[beside_mm == 0] = steps_mm.min()
    gaps = steps_mm > _UNEVEN * beside_mm
    empty_mm = [(z_mm[:-1] + beside_mm)[gaps], (z_mm[1:] - beside_mm)[gaps]]
    return _planes(np.concatenate([z_mm, *empty_mm]))[0]


def _heights_mm(polygons_mm: Sequence[Floats]) -> Floats:
    return np.array([polygon[:, 2].mean() for polygon in polygons_mm], dtype=np.float64)


def _planes(z_mm: Floats) -> tuple[Floats, NDArray[np.intp]]:
    """The distinct positions among these, ascending, and the index of each one's."""
    ascending = np.sort(z_mm)
    distinct = ascending[np.diff(ascending, prepend=-np.inf) > PLANE_TOLERANCE_MM]
    return distinct, np.searchsorted(distinct, z_mm, "right") - 1


def _slabs_mm(z_mm: Floats, slices_mm: Floats) -> Floats:
    """Neighbouring planes meet halfway. At an end or a gap, a plane reaches half a slice."""
    steps_mm = np.diff(z_mm)
    margins_mm = np.minimum(steps_mm / 4, 0.25)
    first_between = np.searchsorted(slices_mm, z_mm[:-1] + margins_mm)
    joined = first_between == np.searchsorted(slices_mm, z_mm[1:] - margins_mm)
    # A structure drawn on every second or third slice has its own spacing, and no gaps.
    regular = steps_mm <= min(_UNEVEN * steps_mm.min(initial=np.inf), _THICKEST_SLICE_MM)
    if np.count_nonzero(regular) > 1:
        joined |= regular
    halves_mm = np.pad(np.where(joined, steps_mm / 2, 0), 1)
    reach_mm = np.column_stack([halves_mm[:-1], halves_mm[1:]])
    reach_mm = np.where(reach_mm > 0, reach_mm, reach_mm[:, ::-1])
    if (lone := reach_mm[:, 0] == 0).any():
        if slices_mm.size < 2:
            raise InputError("The contours lie on a single plane, so their thickness is unknown.")
        around_mm = np.pad(np.diff(slices_mm), 1, mode="edge")
        thickness_mm = np.minimum(around_mm[:-1], around_mm[1:])
        reach_mm[lone] = np.interp(z_mm[lone], slices_mm, thickness_mm)[:, None] / 2
    # No cap may reach into the slab across its gap.
    room_mm = np.pad(steps_mm / 2, 1, constant_values=np.inf)
    reach_mm = np.minimum(reach_mm, np.column_stack([room_mm[:-1], room_mm[1:]]))
    return np.asarray(z_mm[:, None] + reach_mm * (-1, 1))
