"""The one rule for how thick a contour is, with a CT or without."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from optimizer.errors import InputError
from optimizer.model.outline import Doubles

PLANE_TOLERANCE_MM = 0.05
"""Positions closer than this are one plane: files round z, and no slice is nearly so thin."""
USUAL_SLICE_MM = 5.1
"""A planning CT's slices are no thicker."""
THICKEST_SLICE_MM = 10.5
_UNEVEN = 1.5
"""A step this many times another has room for a slice that the other has not."""
_ALIKE = 0.1


class Spacing(NamedTuple):
    """How a structure's planes lie on the slices. All but the first are by step between planes."""

    thickness_mm: Doubles
    """Of the slice at each plane."""
    is_wide: NDArray[np.bool_]
    """Much longer than a slice is thick."""
    skips: NDArray[np.bool_]
    """Wide, and it passes over slices on which nothing is drawn."""
    is_own: NDArray[np.bool_]
    """The structure's own spacing, as when it is drawn on every third slice or on an MR."""


def spacing_of(z_mm: Doubles, slices_mm: Doubles) -> Spacing:
    if slices_mm.size < 2:
        raise InputError("The contours lie on a single plane, so their thickness is unknown.")
    around_mm = np.pad(np.diff(slices_mm), 1, mode="edge")
    thickness_mm = np.interp(z_mm, slices_mm, np.minimum(around_mm[:-1], around_mm[1:]))
    steps_mm = np.diff(z_mm)
    is_wide = steps_mm > _UNEVEN * np.maximum(thickness_mm[:-1], thickness_mm[1:])
    margins_mm = np.minimum(steps_mm / 4, 0.25)
    low_mm, high_mm = z_mm[:-1] + margins_mm, z_mm[1:] - margins_mm
    has_slice = np.searchsorted(slices_mm, low_mm) < np.searchsorted(slices_mm, high_mm)
    is_past = (low_mm < slices_mm[0]) | (high_mm > slices_mm[-1])
    longest_mm = THICKEST_SLICE_MM if steps_mm.size > 1 else USUAL_SLICE_MM
    is_own = steps_mm <= min(_UNEVEN * steps_mm.min(initial=np.inf), longest_mm)
    is_own &= 2 * is_own.sum() > steps_mm.size
    is_own |= _is_repeated(steps_mm) & (steps_mm <= USUAL_SLICE_MM)
    return Spacing(thickness_mm, is_wide, is_wide & (has_slice | is_past), is_own)


def slices_under(structures: Iterable[Sequence[Doubles]]) -> Doubles:
    """Where the slices must have been, for want of the CT, from each structure's polygons.

    One structure stands in for the CT: that which runs longest in steps of a usual slice. The
    planes of all together would not do, as structures drawn on other series lie between them.
    """

    def rank(z_mm: Doubles) -> tuple[bool, float, float]:
        steps_mm = np.diff(z_mm)
        usual_mm = steps_mm[steps_mm <= USUAL_SLICE_MM]
        length_mm = usual_mm.sum() + usual_mm.max(initial=0)
        return steps_mm.size > 0, round(length_mm, 1), -steps_mm.min(initial=np.inf)

    each_mm = [planes_of(heights_mm(polygons))[0] for polygons in structures if polygons]
    z_mm = max(each_mm, key=rank, default=np.empty(0))
    if z_mm.size < 2:
        return planes_of(np.concatenate([z_mm, *each_mm]))[0]
    steps_mm = np.diff(z_mm)
    is_slice = steps_mm <= _UNEVEN * steps_mm.min()
    is_slice |= _is_repeated(steps_mm) & (steps_mm <= THICKEST_SLICE_MM)
    slice_mm = np.interp(z_mm[:-1], z_mm[:-1][is_slice], steps_mm[is_slice])
    places = np.append(0, np.maximum(np.rint(steps_mm / slice_mm), 1).cumsum())
    return np.interp(np.arange(places[-1] + 1), places, z_mm)


def heights_mm(polygons_mm: Sequence[Doubles]) -> Doubles:
    return np.array([polygon[:, 2].mean() for polygon in polygons_mm], dtype=np.float64)


def planes_of(z_mm: Doubles) -> tuple[Doubles, NDArray[np.intp]]:
    """The distinct positions among these, ascending, and the index of each one's."""
    ascending = np.sort(z_mm)
    distinct = ascending[np.diff(ascending, prepend=-np.inf) > PLANE_TOLERANCE_MM]
    return distinct, np.searchsorted(distinct, z_mm, "right") - 1


def _is_repeated(steps_mm: Doubles) -> NDArray[np.bool_]:
    """Which steps are one of three or more alike in a row."""
    alike = np.pad(np.abs(np.diff(steps_mm)) <= _ALIKE * steps_mm[1:], 2)
    middles = alike[:-1] & alike[1:]
    return np.asarray(middles[:-2] | middles[1:-1] | middles[2:])[: steps_mm.size]
