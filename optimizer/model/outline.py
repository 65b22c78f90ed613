"""What closed polygons enclose on one plane by the even-odd rule, found by lines along x.

The rule needs neither winding nor nesting, so holes, islands and keyholes are all one case.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Doubles = NDArray[np.float64]
Indices = NDArray[np.intp]

_LEAST_STRIPS = 64
"""Strips between corners are exact only until two edges cross, which these keep a small error."""
_INSIDE = 1e-9
"""Keeps a point off a border, where rounding would decide its side."""


class Runs(NamedTuple):
    """Stretches inside an outline, in the order of their lines and then of x."""

    lines: Indices
    left_mm: Doubles
    right_mm: Doubles


class Outline:
    def __init__(self, polygons_mm: Sequence[Doubles]) -> None:
        """From (n, 2) corners, whose last is joined to the first."""
        self.starts_mm = np.concatenate(polygons_mm)
        self.ends_mm = np.concatenate([part for p in polygons_mm for part in (p[1:], p[:1])])

    @property
    def crossings(self) -> int:
        """Of its edges with the lines through its corners, which is the work that it makes."""
        y_mm = self.starts_mm[:, 1], self.ends_mm[:, 1]
        starts, ends = np.searchsorted(np.unique(y_mm[0]), y_mm)
        return int(np.abs(ends - starts).sum())

    def runs(self, y_mm: Doubles) -> Runs:
        """What lies inside on these lines, which ascend."""
        (x0, y0), (x1, y1) = self.starts_mm.T, self.ends_mm.T
        # An edge holds its lower end and not its upper, so every line is crossed an even number
        # of times, even through a corner.
        first = np.searchsorted(y_mm, np.minimum(y0, y1))
        edges, nth = repeats(np.searchsorted(y_mm, np.maximum(y0, y1)) - first)
        lines = first[edges] + nth
        along = (y_mm[lines] - y0[edges]) / (y1 - y0)[edges]
        x_mm = x0[edges] + along * (x1 - x0)[edges]
        order = np.lexsort((x_mm, lines))
        return Runs(lines[order[::2]], x_mm[order[::2]], x_mm[order[1::2]])

    def contains(self, points_mm: Doubles) -> NDArray[np.bool_]:
        """Which of these (n, 2) points lie inside."""
        order = np.argsort(points_mm[:, 1])
        lines, left_mm, right_mm = self.runs(points_mm[order, 1])
        x_mm = points_mm[order[lines], 0]
        inside = np.zeros(len(points_mm), dtype=np.bool_)
        inside[order[lines[(left_mm <= x_mm) & (x_mm < right_mm)]]] = True
        return inside

    def moments(self) -> tuple[float, float, float]:
        """The area in mm², and its integrals of x and of y."""
        y_mm, height_mm, left_mm, right_mm = self._whole
        areas = (right_mm - left_mm) * height_mm
        return float(areas.sum()), float(areas @ (left_mm + right_mm)) / 2, float(areas @ y_mm)

    def spread(self, units: Doubles) -> Doubles:
        """Points of the unit square, moved inside so that even ones stay even.

        The first coordinate, which ascends, becomes y, and the second x.
        """
        y_mm, height_mm, left_mm, right_mm = self._whole
        middles_mm, firsts = np.unique(y_mm, return_index=True)
        areas = np.add.reduceat((right_mm - left_mm) * height_mm, firsts)
        strips, up = pick(areas, units[:, 0] * areas.sum())
        y_mm = np.maximum.accumulate(middles_mm[strips] + (up - 0.5) * height_mm[firsts][strips])
        lines, left_mm, right_mm = self.runs(y_mm)
        widths_mm = right_mm - left_mm
        in_line_mm = np.bincount(lines, widths_mm, y_mm.size)
        runs, along = pick(widths_mm, in_line_mm.cumsum() - in_line_mm * (1 - units[:, 1]))
        return np.column_stack([left_mm[runs] + along * widths_mm[runs], y_mm[lines[runs]]])

    def shares(self, x_borders_mm: Doubles, y_borders_mm: Doubles) -> Doubles:
        """The share that is inside of each cell [y, x] between these evenly spaced borders."""
        rows, columns = y_borders_mm.size - 1, x_borders_mm.size - 1
        cuts_mm = np.linspace(y_borders_mm[0], y_borders_mm[-1], 8 * rows + 1)
        y_mm, height_mm, *sides_mm = self._strips(cuts_mm)
        row = np.searchsorted(y_borders_mm, y_mm) - 1
        heights = height_mm / (y_borders_mm[1] - y_borders_mm[0]) * ((row >= 0) & (row < rows))
        row_starts = row.clip(0, rows - 1) * (columns + 2)
        # A strip's left side adds its height to all that lies to the right, and its right side
        # takes it off again; a running sum along each row then fills the cells between.
        changes = np.zeros(rows * (columns + 2))
        for side_mm, signed in zip(sides_mm, (heights, -heights), strict=True):
            place = np.interp(side_mm, x_borders_mm[[0, -1]], (0, columns))
            column = place.astype(np.intp)
            beyond = signed * (place - column)
            changes += np.bincount(row_starts + column, signed - beyond, changes.size)
            changes += np.bincount(row_starts + column + 1, beyond, changes.size)
        return changes.reshape(rows, -1).cumsum(axis=1)[:, :columns]

    @cached_property
    def _whole(self) -> tuple[Doubles, Doubles, Doubles, Doubles]:
        return self._strips(np.empty(0))

    def _strips(self, cuts_mm: Doubles) -> tuple[Doubles, Doubles, Doubles, Doubles]:
        """The inside as trapezoids: each one's middle y, its height, and its two sides there."""
        corners_mm = self.starts_mm[:, 1]
        even_mm = np.linspace(corners_mm.min(), corners_mm.max(), _LEAST_STRIPS + 1)
        borders_mm = np.unique(np.concatenate([corners_mm, even_mm, cuts_mm]))
        y_mm = (borders_mm[:-1] + borders_mm[1:]) / 2
        lines, left_mm, right_mm = self.runs(y_mm)
        return y_mm[lines], np.diff(borders_mm)[lines], left_mm, right_mm


def pick(sizes: Doubles, at: Doubles) -> tuple[Indices, Doubles]:
    """With the sizes laid end to end: the one in which each place falls, and how far into it."""
    ends = sizes.cumsum()
    chosen = np.minimum(np.searchsorted(ends, at, "right"), np.argmax(ends == ends[-1]))
    left = np.divide(ends[chosen] - at, sizes[chosen], np.ones(at.size), where=sizes[chosen] > 0)
    return chosen, (1 - left).clip(_INSIDE, 1 - _INSIDE)


def repeats(counts: Indices) -> tuple[Indices, Indices]:
    """Each index as often as its count says, and beside it 0, 1, … for its repeats."""
    indices = np.repeat(np.arange(counts.size), counts)
    return indices, np.arange(indices.size) - (counts.cumsum() - counts)[indices]
