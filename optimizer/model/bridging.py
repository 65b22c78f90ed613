"""From the planes that were drawn to a solid: which gaps are bridged, and each plane's slab."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from functools import cache

import numpy as np
import shapely
from numpy.typing import NDArray

from optimizer.model.loops import TooIntricateError, loops_of, parts_of, region_of
from optimizer.model.morphing import shapes_between
from optimizer.model.outline import Doubles
from optimizer.model.slices import USUAL_SLICE_MM, Spacing, planes_of, spacing_of

Span = tuple[float, float]
"""From a lower z to a higher one, in mm."""

_SHORT_GAP_MM = 6.1
"""So little, or a single slice, is more likely skipped than empty."""
_LONGEST_STEP_MM = 45.0
"""Over a longer way an organ bends too much for its course to be guessed."""
_TAPER = 0.8
"""A part whose last area is less than this share of the one before is coming to its end."""
_FINEST_MM = 1.0
_MOST_NEW_PLANES = 50
_MOST_PAIRS = 10_000


class Kind(Enum):
    """What is known of a structure apart from its contours."""

    ANY = auto()
    """It may have separate parts, as a target or a set of clips may."""
    ORGAN = auto()
    """It is in one piece along the patient."""
    BODY = auto()


_SLOPES = {Kind.ANY: 0.25, Kind.ORGAN: 0.5, Kind.BODY: 0.5}
"""For each mm along z, how far aside of a part its counterpart may begin."""


@dataclass(frozen=True, eq=False)
class Stack:
    loops_mm: list[list[Doubles]]
    """For each plane, drawn or interpolated."""
    z_mm: Doubles
    slabs_mm: Doubles
    is_bridged: bool
    unclear_mm: tuple[Span, ...]
    """The drawn planes on both sides of each gap that is left open but may be undrawn anatomy."""


def stacked(
    loops_mm: Sequence[list[Doubles]], z_mm: Doubles, slices_mm: Doubles, kind: Kind = Kind.ANY
) -> Stack:
    """From the loops of each plane. Neighbours meet halfway, and an end reaches half a slice."""
    # A part that is drawn on key slices has its gaps even where another part is drawn in them.
    stacks, rest = [], [list(loops) for loops in loops_mm]
    for column in _interrupted_columns(loops_mm, _SLOPES[kind] * _LONGEST_STEP_MM):
        stack = _stacked([*column.values()], z_mm[[*column]], slices_mm, kind)
        if stack.is_bridged or stack.unclear_mm:
            stacks.append(stack)
            for plane, taken in column.items():
                rest[plane] = [loop for loop in rest[plane] if all(loop is not t for t in taken)]
    if planes := [plane for plane, loops in enumerate(rest) if loops]:
        stacks.append(_stacked([rest[n] for n in planes], z_mm[planes], slices_mm, kind))
    return stacks[0] if len(stacks) == 1 else _side_by_side(stacks)


def _interrupted_columns(
    loops_mm: Sequence[list[Doubles]], apart_mm: float
) -> Iterator[dict[int, list[Doubles]]]:
    """By plane, each group of loops that stands this far aside and passes over others' planes."""
    placed = [(plane, loop) for plane, loops in enumerate(loops_mm) for loop in loops]
    corners_mm = np.array([(*loop.min(axis=0), *loop.max(axis=0)) for _, loop in placed])
    boxes = shapely.box(*(corners_mm + apart_mm / 2 * np.array([-1, -1, 1, 1])).T)
    for footprint in parts_of(shapely.union_all(boxes)):
        column: dict[int, list[Doubles]] = {}
        for n in np.flatnonzero(shapely.intersects(footprint, shapely.centroid(boxes))):
            column.setdefault(placed[n][0], []).append(placed[n][1])
        if max(column) - min(column) >= len(column):
            yield column


def _side_by_side(stacks: Sequence[Stack]) -> Stack:
    borders_mm, _ = planes_of(np.concatenate([stack.slabs_mm.ravel() for stack in stacks]))
    slabs_mm = np.column_stack([borders_mm[:-1], borders_mm[1:]])
    z_mm = slabs_mm.mean(axis=1)
    loops_mm: list[list[Doubles]] = [[] for _ in z_mm]
    for stack in stacks:
        for loops, span in zip(stack.loops_mm, np.searchsorted(z_mm, stack.slabs_mm), strict=True):
            for plane in range(*span):
                loops_mm[plane] += loops
    kept = [plane for plane, loops in enumerate(loops_mm) if loops]
    return Stack(
        [loops_mm[plane] for plane in kept],
        z_mm[kept],
        slabs_mm[kept],
        any(stack.is_bridged for stack in stacks),
        tuple(sorted({span for stack in stacks for span in stack.unclear_mm})),
    )


def _stacked(
    loops_mm: Sequence[list[Doubles]], z_mm: Doubles, slices_mm: Doubles, kind: Kind
) -> Stack:
    drawing = _Drawing(loops_mm, z_mm, spacing_of(z_mm, slices_mm), kind)
    spacing, steps_mm = drawing.spacing, np.diff(z_mm)
    is_joined = drawing.is_plain.copy()
    planes = dict(zip(z_mm.tolist(), loops_mm, strict=True))
    unclear_mm = []
    for step in np.flatnonzero(spacing.skips).tolist():
        if drawing.is_plain[step] and steps_mm[step] <= USUAL_SLICE_MM:
            continue
        if drawing.is_plain[step] or drawing.is_skipped(step):
            is_joined[step] = True
            planes |= drawing.planes_between(step)
        elif drawing.is_unclear(step):
            unclear_mm.append((float(z_mm[step]), float(z_mm[step + 1])))
    all_mm = np.array(sorted(planes))
    middles_mm = (all_mm[:-1] + all_mm[1:]) / 2
    slabs_mm = np.column_stack([np.append(-np.inf, middles_mm), np.append(middles_mm, np.inf)])
    # An end reaches as far out as in, unless slices were skipped on its inner side.
    is_measure = drawing.is_plain & (~spacing.is_wide | spacing.is_own)
    inward_mm = np.pad(np.where(is_measure, steps_mm, 0), 1)
    drawn, is_end = np.searchsorted(all_mm, z_mm), np.pad(~is_joined, 1, constant_values=True)
    for side, sign, ends, inner_mm in (
        (0, -1, is_end[:-1], inward_mm[1:]),
        (1, 1, is_end[1:], inward_mm[:-1]),
    ):
        reach_mm = np.where(inner_mm > 0, inner_mm, spacing.thickness_mm) / 2
        room_mm = np.abs(slabs_mm[drawn, side] - z_mm)
        slabs_mm[drawn[ends], side] = (z_mm + sign * np.minimum(reach_mm, room_mm))[ends]
    is_bridged = bool((is_joined & spacing.skips).any())
    return Stack([planes[z] for z in sorted(planes)], all_mm, slabs_mm, is_bridged, (*unclear_mm,))


class _Drawing:
    """Step `n` leads from plane `n` to the next."""

    def __init__(
        self, loops_mm: Sequence[list[Doubles]], z_mm: Doubles, spacing: Spacing, kind: Kind
    ) -> None:
        self.spacing, self._z_mm, self._kind = spacing, z_mm, kind
        self._steps_mm = steps_mm = np.diff(z_mm)
        self._region = cache(lambda plane: region_of(loops_mm[plane]))
        self.is_plain = ~spacing.skips | spacing.is_own
        """The steps that join their planes without a doubt."""
        for step in np.flatnonzero(spacing.skips & spacing.is_own & (steps_mm > USUAL_SLICE_MM)):
            self.is_plain[step] = self._apart_mm(int(step)) <= _SLOPES[Kind.ORGAN] * steps_mm[step]
        runs = np.append(0, (~self.is_plain).cumsum())
        sizes = np.bincount(runs)
        self._run_planes = sizes[runs]
        self._has_key_slices = sizes.size > 2 and sizes.min() == 1

    def is_skipped(self, step: int) -> bool:
        """Whether the structure goes on where it is not drawn."""
        step_mm, slice_mm = self._steps_mm[step], self._slice_mm(step)
        if not self._links(step).any():
            return False
        if self._kind is Kind.BODY:
            return True
        if step_mm > _LONGEST_STEP_MM or self._ends_on_both_sides(step):
            return False
        is_short = step_mm - slice_mm <= max(_SHORT_GAP_MM, 1.1 * slice_mm)
        is_key = self._has_key_slices and self._run_planes[step : step + 2].min() <= 2
        return bool(self._kind is Kind.ORGAN or is_short or is_key)

    def is_unclear(self, step: int) -> bool:
        """Parts are clearly separate if they lie far to each other's side, or both taper off."""
        if self._kind is not Kind.ANY:
            return True
        step_mm = self._steps_mm[step]
        is_short = step_mm <= _SHORT_GAP_MM + self._slice_mm(step)
        is_near = self._apart_mm(step) <= min(step_mm, _LONGEST_STEP_MM)
        return bool(is_near and (is_short or not self._ends_on_both_sides(step)))

    def planes_between(self, step: int) -> dict[float, list[Doubles]]:
        """Each part leads to its counterparts. One that has none ends on its plane."""
        # Here, so that a command starts without SciPy.
        from scipy.sparse.csgraph import connected_components

        links = self._links(step)
        if self.is_plain[step] and not (links.any(axis=0).all() and links.any(axis=1).all()):
            return {}
        count = round(self._steps_mm[step] / max(self._slice_mm(step), _FINEST_MM))
        shares = np.linspace(0, 1, min(max(count, 2), _MOST_NEW_PLANES) + 1)[1:-1]
        below, above = self._parts(step), self._parts(step + 1)
        graph = np.pad(links, [(0, len(above)), (len(below), 0)])
        groups = np.split(connected_components(graph, directed=False)[1], [len(below)])
        shapes = [
            shapes_between(
                shapely.union_all(below[groups[0] == group]),
                shapely.union_all(above[groups[1] == group]),
                shares,
            )
            for group in np.intersect1d(groups[0], groups[1])
        ]
        z_mm = self._z_mm[step] + shares * self._steps_mm[step]
        return {z: _united(each) for z, *each in zip(z_mm.tolist(), *shapes, strict=True)}

    def _links(self, step: int) -> NDArray[np.bool_]:
        """[part below, part above]: whether the one goes on as the other."""
        below, above = self._parts(step), self._parts(step + 1)
        if below.size * above.size > _MOST_PAIRS:
            raise TooIntricateError
        apart_mm = shapely.distance(below[:, np.newaxis], above)
        links = np.asarray(apart_mm == 0)
        if not links.size:
            return links
        # A thin part that runs aslant misses its counterpart, which is then the nearest one.
        is_lone = self._has_key_slices and self._run_planes[step : step + 2].min() == 1
        is_likely = self._kind is not Kind.ANY or is_lone
        slope = _SLOPES[Kind.ORGAN] if self.is_plain[step] else _SLOPES[self._kind] * is_likely
        is_free = ~links.any(axis=1, keepdims=True) & ~links.any(axis=0)
        is_nearest = apart_mm <= np.minimum.outer(apart_mm.min(axis=1), apart_mm.min(axis=0))
        return np.asarray(links | is_free & is_nearest & (apart_mm <= slope * self._steps_mm[step]))

    def _ends_on_both_sides(self, step: int) -> bool:
        if not 0 < step < self._steps_mm.size - 1:
            return False
        before, below, above, after = (self._region(step + n).area for n in range(-1, 3))
        return below < _TAPER * before and above < _TAPER * after

    def _parts(self, plane: int) -> NDArray[np.object_]:
        return np.array(parts_of(self._region(plane)), dtype=np.object_)

    def _apart_mm(self, step: int) -> float:
        return self._region(step).distance(self._region(step + 1))

    def _slice_mm(self, step: int) -> float:
        return float(self.spacing.thickness_mm[step : step + 2].mean())


def _united(shapes: Sequence[list[Doubles]]) -> list[Doubles]:
    """Parts whose ways cross must not rub each other out."""
    return shapes[0] if len(shapes) == 1 else loops_of(shapely.union_all([*map(region_of, shapes)]))
