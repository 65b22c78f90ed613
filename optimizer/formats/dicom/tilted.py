"""Contours that were drawn on the slices of a tilted CT.

A shear along z makes their planes level, and keeps volumes. Once the rules for thickness, gaps and
loops have made a solid of them there, that is sheared back and cut into axial slabs.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import shapely

from optimizer.formats.dicom.planes import MOST_TILT_DEG, Doubles
from optimizer.model.bridging import Stack
from optimizer.model.contours import PLANE_TOLERANCE_MM, Contours
from optimizer.model.loops import TooIntricateError, loops_of, region_of

_SAME_SLOPE = 0.02
_LEAST_LAYERS = 40
_MOST_CUTS = 4
"""Of one slab into layers, for a short structure."""
_MOST_PIECES = 200_000
_SEAM_MM = 1e-4


def common_slope(polygons_mm: Sequence[Doubles]) -> Doubles | None:
    """How z rises along x and y in the largest tilted polygon, refined by those like it."""
    centred = (p - p.mean(axis=0) for p in polygons_mm if np.ptp(p[:, 2]) > PLANE_TOLERANCE_MM)
    normals = np.reshape(
        [np.cross(p, np.roll(p, -1, axis=0)).sum(axis=0) for p in centred], (-1, 3)
    )
    normals = normals[np.abs(normals[:, 2]) > np.hypot(*normals[:, :2].T)]
    if not normals.size:
        return None
    slopes, areas = -normals[:, :2] / normals[:, 2:], np.abs(normals[:, 2])
    is_like = np.abs(slopes - slopes[areas.argmax()]).max(axis=1) < _SAME_SLOPE
    slope: Doubles = np.average(slopes[is_like], axis=0, weights=areas[is_like])
    return slope if np.degrees(np.hypot(*slope)) > MOST_TILT_DEG else None


def levelled(polygon_mm: Doubles, slope: Doubles) -> Doubles:
    """Each corner gets the z that its tilted plane has where x and y are 0, as CT slices do."""
    return np.column_stack([polygon_mm[:, :2], polygon_mm[:, 2] - polygon_mm[:, :2] @ slope])


def upright(level: Contours, slope: Doubles) -> Contours:
    """In each axial layer, a tilted slab is a strip of its outline."""
    steepness = np.hypot(*slope)
    along, across = np.array([slope, [-slope[1], slope[0]]]) / steepness
    to_strips = np.array([along, across])
    regions = np.array([region_of([p @ to_strips.T for p in loops]) for loops in level.loops_mm])
    bounds_mm = shapely.bounds(regions)
    reach_mm = level.slabs_mm + steepness * bounds_mm[:, ::2]
    assert level.centroid_mm
    rise_mm = float(slope @ level.centroid_mm[:2])
    borders_mm = _layer_borders_mm(level, reach_mm, rise_mm)
    if np.nansum(np.diff(reach_mm)) / np.diff(borders_mm).min() > _MOST_PIECES:
        raise TooIntricateError
    slabs_mm = np.column_stack([borders_mm[:-1], borders_mm[1:]])
    z_mm, loops_mm = slabs_mm.mean(axis=1), []
    for layer_mm in z_mm:
        cut = (reach_mm[:, 0] < layer_mm) & (layer_mm < reach_mm[:, 1])
        far_mm, near_mm = (layer_mm - level.slabs_mm[cut].T) / steepness
        strips = shapely.box(near_mm, bounds_mm[cut, 1] - 1, far_mm, bounds_mm[cut, 3] + 1)
        pieces = shapely.get_parts(shapely.intersection(regions[cut], strips))
        joined = shapely.union_all(pieces[shapely.area(pieces) > 0], grid_size=_SEAM_MM)
        loops_mm.append([loop @ to_strips for loop in loops_of(joined)])
    kept = np.flatnonzero([*map(len, loops_mm)])
    if not kept.size:
        raise TooIntricateError
    stack = Stack([loops_mm[n] for n in kept], z_mm[kept], slabs_mm[kept], False, ())
    return _with_gaps(Contours.from_stack(stack), [np.mean(gap) + rise_mm for gap in level.gaps_mm])


def _layer_borders_mm(level: Contours, reach_mm: Doubles, rise_mm: float) -> Doubles:
    """At the structure's centre they meet the slabs' own, so that a slight tilt changes little."""
    slab_mm = np.median(np.diff(level.slabs_mm))
    layer_mm = slab_mm / min(np.ceil(_LEAST_LAYERS / len(reach_mm)), _MOST_CUTS)
    start_mm = level.slabs_mm[0, 0] + rise_mm
    first, last = (np.array([np.nanmin(reach_mm), np.nanmax(reach_mm)]) - start_mm) / layer_mm
    if last - first > _MOST_PIECES:
        raise TooIntricateError
    return np.asarray(start_mm + layer_mm * np.arange(np.floor(first), np.ceil(last) + 1))


def _with_gaps(contours: Contours, gaps_mm: Sequence[float]) -> Contours:
    """Every axial plane may cross a slanted gap. A thin slit keeps it known as one."""
    if contours.gaps_mm or contours.z_mm.size < 2:
        return contours
    slabs_mm = contours.slabs_mm.copy()
    for gap_mm in gaps_mm:
        slabs_mm[np.abs(slabs_mm[:-1, 1] - gap_mm).argmin(), 1] -= 1.5 * PLANE_TOLERANCE_MM
    return replace(contours, slabs_mm=np.sort(slabs_mm))
