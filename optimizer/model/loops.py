"""What the loops of one plane mean together: holes, islands, repeats and overlaps."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from optimizer.model.outline import Doubles, Outline

_SAME = 0.001
"""Loops that differ by less than this share of their area are one loop, rounded two ways."""
_GRAZING = 0.01
"""By this share of its area a loop may cross another that it was only meant to touch."""
_MOST_PAIRS = 20_000
_MOST_CROSSINGS = 5_000_000
"""Of one plane's edges with the lines through its corners; a traced lung has a hundredth of it."""
_MOST_TANGLED_CROSSINGS = 500_000


class TooIntricateError(ValueError):
    """No anatomy has such loops, and working them out would take minutes."""


@dataclass(frozen=True, eq=False)
class Untangled:
    loops_mm: list[Doubles]
    """By the even-odd rule these enclose what was meant. They are the given ones where possible."""
    has_repeats: bool = False
    has_overlaps: bool = False


def untangled(loops_mm: Sequence[Doubles], *, is_xor: bool = False) -> Untangled:
    """A repeated loop counts once, one inside another is a hole, and those that overlap unite."""
    distinct = list({loop.tobytes(): loop for loop in loops_mm}.values())
    if Outline(distinct).crossings > _MOST_CROSSINGS:
        raise TooIntricateError
    if len(distinct) == 1:
        return Untangled(distinct, len(loops_mm) > 1)
    regions = np.array([region_of([loop]) for loop in distinct])
    areas_mm2 = shapely.area(regions)
    tree, pair_count, has_overlaps = shapely.STRtree(regions), 0, False
    # For each loop that is kept, largest first: the loops that it lies in.
    around: dict[int, set[int]] = {}
    for own in np.argsort(-areas_mm2, kind="stable").tolist():
        larger = np.array([n for n in tree.query(regions[own]).tolist() if n in around], np.intp)
        if (pair_count := pair_count + larger.size) > _MOST_PAIRS:
            raise TooIntricateError
        shared_mm2 = shapely.area(shapely.intersection(regions[larger], regions[own]))
        if (shared_mm2 >= (1 - _SAME) * areas_mm2[larger]).any():
            continue
        is_inside = shared_mm2 >= (1 - _GRAZING) * areas_mm2[own]
        has_overlaps |= bool((~is_inside & (shared_mm2 > _GRAZING * areas_mm2[own])).any())
        around[own] = set(larger[is_inside].tolist())
    has_repeats = len(around) < len(loops_mm)
    if is_xor or not has_overlaps:
        return Untangled([distinct[n] for n in sorted(around)], has_repeats)
    holes: dict[int, list[BaseGeometry]] = {n: [] for n in around}
    outermost = []
    for own in reversed(around):
        solid = regions[own].difference(shapely.union_all(holes[own]))
        for nearest in around[own].difference(*(around[n] for n in around[own])):
            holes[nearest].append(solid)
        if not around[own]:
            outermost.append(solid)
    return Untangled(loops_of(shapely.union_all(outermost)), has_repeats, has_overlaps=True)


def region_of(loops_mm: Sequence[Doubles]) -> BaseGeometry:
    """What the loops enclose by the even-odd rule, even if they touch or cross themselves."""
    if not (loops_mm := [loop for loop in loops_mm if len(loop) > 2]):
        return shapely.Polygon()
    rings_mm = [np.vstack([loop, loop[:1]]) for loop in loops_mm]
    if len(rings_mm) == 1 and (polygon := shapely.Polygon(rings_mm[0])).is_valid:
        return polygon
    outline, lines = Outline(loops_mm), shapely.MultiLineString(rings_mm)
    if outline.crossings > _MOST_TANGLED_CROSSINGS and not lines.is_simple:
        raise TooIntricateError
    faces = shapely.get_parts(shapely.polygonize([shapely.union_all([lines])]))
    inner_mm = shapely.get_coordinates(shapely.point_on_surface(faces))
    return shapely.union_all([shapely.Polygon(), *faces[outline.contains(inner_mm)]])


def parts_of(region: BaseGeometry) -> list[shapely.Polygon]:
    """Its connected pieces."""
    return [part for part in shapely.get_parts(region) if part.area]


def loops_of(region: BaseGeometry) -> list[Doubles]:
    rings = (ring for part in parts_of(region) for ring in (part.exterior, *part.interiors))
    return [shapely.get_coordinates(ring)[:-1] for ring in rings]
