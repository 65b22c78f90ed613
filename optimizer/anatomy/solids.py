"""Unions, differences and margins of contours, as stacks of slabs."""

from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise
from math import ceil, sqrt
from typing import NamedTuple

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from optimizer.model.case import Grid, Structure
from optimizer.model.contours import Contours
from optimizer.model.loops import loops_of, parts_of, region_of
from optimizer.model.slices import planes_of

_NOTHING = shapely.Polygon()
_FINE_MM = 0.02
"""How far a grown outline may be moved to save corners."""
_SPECK_MM2 = 1e-4


class Slab(NamedTuple):
    low_mm: float
    high_mm: float
    shape: BaseGeometry


Solid = list[Slab]
"""From the lowest slab up."""


def solid_of(
    structure: Structure, grid: Grid, within_mm: tuple[float, float] = (-np.inf, np.inf)
) -> Solid:
    """Its contours, or else its voxels' boxes, as far as they reach into this span of z."""
    low_mm, high_mm = within_mm
    if contours := structure.contours:
        planes = zip(contours.slabs_mm.tolist(), contours.loops_mm, strict=True)
        return [
            Slab(a, b, region_of(loops)) for (a, b), loops in planes if b > low_mm and a < high_mm
        ]
    x_mm, y_mm, z_mm = grid.borders_mm
    slabs = []
    for mask, (a, b) in zip(structure.mask(grid), pairwise(z_mm.tolist()), strict=True):
        if b > low_mm and a < high_mm:
            rows, ends = np.nonzero(np.diff(mask, prepend=False, append=False))
            rows, firsts, lasts = rows[::2], ends[::2], ends[1::2]
            runs = shapely.box(x_mm[firsts], y_mm[rows], x_mm[lasts], y_mm[rows + 1])
            slabs.append(Slab(a, b, shapely.union_all(runs)))
    return slabs


def contours_of(solid: Solid) -> Contours | None:
    """None where it is empty."""
    if not (planes := [(slab, loops) for slab in solid if (loops := loops_of(slab.shape))]):
        return None
    loops_mm = [loop for _, loops in planes for loop in loops]
    slabs_mm = np.array([slab[:2] for slab, _ in planes])
    return Contours(
        np.concatenate(loops_mm),
        np.array([len(loop) for loop in loops_mm], dtype=np.int32),
        np.repeat(np.arange(len(planes), dtype=np.int32), [len(loops) for _, loops in planes]),
        slabs_mm.mean(axis=1),
        slabs_mm,
    )


def united(solids: Sequence[Solid]) -> Solid:
    return _combined(solids, shapely.union_all) if len(solids) > 1 else solids[0]


def less(solid: Solid, other: Solid) -> Solid:
    return _combined([solid, other], lambda shapes: shapes[0].difference(shapes[1]))


def shared(solid: Solid, other: Solid) -> Solid:
    return _combined([solid, other], lambda shapes: shapes[0].intersection(shapes[1]))


def grown(solid: Solid, margin_mm: float, slice_mm: float) -> Solid:
    """All within this distance in space. New slabs are no thicker than `slice_mm`."""
    sections = list(_sections(solid))
    heights_mm = np.array([z_mm for z_mm, _ in sections])
    ends_mm = [end for slab in solid for end in (slab.low_mm - margin_mm, slab.high_mm + margin_mm)]
    borders_mm = [ends_mm[0], *(end for slab in solid for end in slab[:2]), ends_mm[-1]]
    slabs = []
    for first_mm, last_mm in pairwise(planes_of(np.array(borders_mm))[0]):
        count = ceil((last_mm - first_mm) / slice_mm - 0.01)
        for low_mm, high_mm in pairwise(np.linspace(first_mm, last_mm, count + 1).tolist()):
            z_mm = (low_mm + high_mm) / 2
            # A ball around a point at another height cuts this plane in a smaller circle.
            shapes = [
                sections[n][1].buffer(sqrt(margin_mm**2 - (heights_mm[n] - z_mm) ** 2))
                for n in np.flatnonzero(np.abs(heights_mm - z_mm) < margin_mm)
            ]
            shapes.append(_shape_at(solid, z_mm).buffer(margin_mm))
            slabs.append(Slab(low_mm, high_mm, shapely.union_all(shapes).simplify(_FINE_MM)))
    return slabs


def _sections(solid: Solid) -> Iterator[tuple[float, BaseGeometry]]:
    """Cuts through the smooth shape that the slabs stand for, in their middles and at their faces.

    The slabs' own rims stick out of that shape, and would make every margin too wide.
    """
    for slab in solid:
        yield (slab.low_mm + slab.high_mm) / 2, slab.shape
        for z_mm, step_mm in (slab.low_mm, -0.1), (slab.high_mm, 0.1):
            beyond = _shape_at(solid, z_mm + step_mm)
            halfway = [
                part.buffer(-part.difference(beyond).area / part.length / 2)
                if part.intersects(beyond)
                else part
                for part in parts_of(slab.shape)
            ]
            yield z_mm, shapely.union_all(halfway)


def _shape_at(solid: Solid, z_mm: float) -> BaseGeometry:
    return next((slab.shape for slab in solid if slab.low_mm <= z_mm < slab.high_mm), _NOTHING)


def _combined(
    solids: Sequence[Solid], combine: Callable[[list[BaseGeometry]], BaseGeometry]
) -> Solid:
    """Cut wherever any of them is, since structures need not be drawn on the same planes."""
    borders_mm = planes_of(np.array([end for each in solids for s in each for end in s[:2]]))[0]
    slabs = []
    for low_mm, high_mm in pairwise(borders_mm.tolist()):
        shape = combine([_shape_at(each, (low_mm + high_mm) / 2) for each in solids])
        if parts := [part for part in parts_of(shape) if part.area > _SPECK_MM2]:
            slabs.append(Slab(low_mm, high_mm, shapely.MultiPolygon(parts)))
    return slabs
