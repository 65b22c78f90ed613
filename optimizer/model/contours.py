"""A structure as it was drawn: closed polygons on axial planes, each plane a slab."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from optimizer.errors import InputError
from optimizer.model.bridging import Span, Stack, stacked
from optimizer.model.outline import Doubles, Outline, pick
from optimizer.model.slices import (
    PLANE_TOLERANCE_MM,
    heights_mm,
    planes_of,
    slices_under,
)

__all__ = ["PLANE_TOLERANCE_MM", "Contours", "by_plane"]

_LEAST_FRACTION = 1e-9
"""Less of a voxel than this is a rounding error."""
_LEAST_MM3 = 1e-6
"""A polygon drawn out and back along one line leaves a rounding error, and no volume."""


@dataclass(frozen=True, eq=False)
class Contours:
    """On each plane the even-odd rule says what is inside. Every field is an array, for storage."""

    points_mm: Doubles
    """(n, 2): x and y of the corners of every polygon in turn."""
    polygon_sizes: NDArray[np.int32]
    polygon_planes: NDArray[np.int32]
    """For each polygon the index of its plane, never falling."""
    z_mm: Doubles
    """Of the planes, ascending."""
    slabs_mm: Doubles
    """(planes, 2): the z from which and to which each plane's outline holds."""

    def __post_init__(self) -> None:
        if not self.z_mm.size or self.polygon_sizes.sum() != len(self.points_mm):
            raise ValueError("Contours need a plane, and polygons that share out the points.")
        for field in fields(self):
            getattr(self, field.name).setflags(write=False)

    @classmethod
    def from_polygons(
        cls, polygons_mm: Sequence[Doubles], slices_mm: Sequence[float] | Doubles = ()
    ) -> "Contours":
        """From one or more axial polygons, each (n, 3), in any order.

        `slices_mm` is the z of the CT's slices or, with no CT, `slices_under` all structures. It
        tells a gap from a thick slice, and gives a lone plane its thickness.
        """
        z_mm, loops_mm = by_plane(polygons_mm)
        known_mm = np.array(slices_mm) if len(slices_mm) else slices_under([polygons_mm])
        return cls.from_stack(stacked(loops_mm, z_mm, planes_of(known_mm)[0]))

    @classmethod
    def from_stack(cls, stack: Stack) -> "Contours":
        loops_mm = [loop for plane in stack.loops_mm for loop in plane]
        return cls(
            np.concatenate(loops_mm, dtype=np.float64),
            np.array([len(loop) for loop in loops_mm], dtype=np.int32),
            np.repeat(np.arange(stack.z_mm.size, dtype=np.int32), [*map(len, stack.loops_mm)]),
            stack.z_mm,
            stack.slabs_mm,
        )

    def polygons_mm(self) -> list[Doubles]:
        """Each polygon's (n, 3) corners, from the lowest plane up."""
        z_mm = np.repeat(self.z_mm[self.polygon_planes], self.polygon_sizes)
        return np.split(np.column_stack([self.points_mm, z_mm]), self.polygon_sizes.cumsum()[:-1])

    @property
    def loops_mm(self) -> list[list[Doubles]]:
        """For each plane, its polygons' (n, 2) corners."""
        polygons = np.split(self.points_mm, self.polygon_sizes.cumsum()[:-1])
        firsts = np.searchsorted(self.polygon_planes, np.arange(self.z_mm.size + 1))
        return [polygons[a:b] for a, b in pairwise(firsts)]

    @cached_property
    def outlines(self) -> tuple[Outline, ...]:
        """One for each plane."""
        return tuple(map(Outline, self.loops_mm))

    @property
    def gaps_mm(self) -> tuple[Span, ...]:
        """Where, between its lowest and its highest z, it encloses nothing."""
        solid_mm = self.slabs_mm[self._slab_moments[:, 0] > _LEAST_MM3].tolist()
        spans = ((below[1], above[0]) for below, above in pairwise(solid_mm))
        return tuple((low, high) for low, high in spans if high - low > PLANE_TOLERANCE_MM)

    @property
    def bounds_mm(self) -> Doubles:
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

    def contains(self, points_mm: Doubles) -> NDArray[np.bool_]:
        """Which of these (n, 3) points lie inside."""
        order = np.argsort(points_mm[:, 2])
        spans = np.searchsorted(points_mm[order, 2], self.slabs_mm)
        inside = np.zeros(len(points_mm), dtype=np.bool_)
        for outline, (first, last) in zip(self.outlines, spans, strict=True):
            if first < last:
                inside[order[first:last]] = outline.contains(points_mm[order[first:last], :2])
        return inside

    def spread(self, units: Doubles) -> Doubles:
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

    def corners_mm(self) -> Doubles:
        """The polygons' corners at the bottom and the top of each slab that has a volume."""
        planes = np.repeat(self.polygon_planes, self.polygon_sizes)
        solid = self._slab_moments[planes, 0] > _LEAST_MM3
        ends_mm = self.slabs_mm[planes[solid]].T
        return np.concatenate([np.column_stack([self.points_mm[solid], z]) for z in ends_mm])

    def fill(self, borders_mm: Sequence[Doubles]) -> tuple[NDArray[np.int32], NDArray[np.float32]]:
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
    def _slab_moments(self) -> Doubles:
        areas = np.array([outline.moments() for outline in self.outlines])
        return np.asarray(areas * np.diff(self.slabs_mm))

    @cached_property
    def _moments(self) -> tuple[float, float, float, float]:
        """The volume in mm³, and its integrals of x, y and z."""
        slabs = self._slab_moments
        volume, x, y = slabs.sum(axis=0).tolist()
        z = float(slabs[:, 0] @ self.slabs_mm.mean(axis=1))
        return (volume, x, y, z) if volume > _LEAST_MM3 else (0.0, 0.0, 0.0, 0.0)


def by_plane(polygons_mm: Sequence[Doubles]) -> tuple[Doubles, list[list[Doubles]]]:
    """The z of the planes on which these (n, 3) polygons lie, and each plane's (n, 2) loops."""
    if not all(np.isfinite(polygon).all() for polygon in polygons_mm):
        raise InputError("A contour has a coordinate that is no number.")
    z_mm, planes = planes_of(heights_mm(polygons_mm))
    loops_mm: list[list[Doubles]] = [[] for _ in z_mm]
    for plane, polygon_mm in zip(planes, polygons_mm, strict=True):
        loops_mm[plane].append(polygon_mm[:, :2])
    return z_mm, loops_mm
