"""The shapes between two drawn ones.

Position and size change linearly, and the form by blending signed distances to the two outlines.
"""

import numpy as np
import shapely
from contourpy import contour_generator
from shapely.geometry.base import BaseGeometry

from optimizer.model.loops import loops_of
from optimizer.model.outline import Doubles, Outline

_AXIS = np.linspace(-0.03, 1.03, 96)
"""Across the unit square, with a rim in which every outline closes."""
_SAME_FORM = 0.002
_MOST_AREA_ERROR = 0.25


def shapes_between(first: BaseGeometry, last: BaseGeometry, shares: Doubles) -> list[list[Doubles]]:
    """The loops at each of these shares of the way from the first shape to the last."""
    boxes_mm = np.reshape([first.bounds, last.bounds], (2, 2, 2))
    forms = _in_unit_square(first), _in_unit_square(last)
    differ = forms[0].symmetric_difference(forms[1]).area > _SAME_FORM * forms[0].area
    distances = [_signed_distances(form) for form in forms] if differ else None
    found = []
    for share in shares:
        loops = loops_of(forms[int(share > 0.5)])
        if distances:
            blend = _traced((1 - share) * distances[0] + share * distances[1])
            area = (1 - share) * forms[0].area + share * forms[1].area
            # Thin forms that hardly overlap melt away in a blend; the nearer one then stands in.
            if blend and abs(Outline(blend).moments()[0] - area) <= _MOST_AREA_ERROR * area:
                loops = blend
        low_mm, high_mm = boxes_mm[0] + share * (boxes_mm[1] - boxes_mm[0])
        found.append([low_mm + loop * (high_mm - low_mm) for loop in loops])
    return found


def _in_unit_square(shape: BaseGeometry) -> BaseGeometry:
    low_mm, high_mm = np.reshape(shape.bounds, (2, 2))
    # Rounding can make outlines that touch cross, which a buffer of no width mends.
    return shapely.transform(shape, lambda mm: (mm - low_mm) / (high_mm - low_mm)).buffer(0)


def _signed_distances(form: BaseGeometry) -> Doubles:
    """[y, x], positive inside."""
    from scipy.spatial import KDTree  # Here, so that a command starts without SciPy.

    x, y = np.meshgrid(_AXIS, _AXIS)
    border = shapely.get_coordinates(shapely.segmentize(form, (_AXIS[1] - _AXIS[0]) / 2))
    distances, _ = KDTree(border).query(np.stack([x, y], axis=-1))
    return np.asarray(np.where(shapely.contains_xy(form, x, y), distances, -distances))


def _traced(distances: Doubles) -> list[Doubles]:
    lines = contour_generator(_AXIS, _AXIS, distances, line_type="Separate").lines(0)
    return [np.asarray(line, dtype=np.float64)[:-1] for line in lines if len(line) > 3]
