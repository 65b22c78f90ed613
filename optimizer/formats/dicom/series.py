"""CT slices sorted into scans, by what they show and not by their series UID alone."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import pairwise
from typing import TypeVar

import numpy as np

from optimizer.formats.dicom.headers import Header
from optimizer.formats.dicom.planes import Doubles, Plane
from optimizer.model.contours import PLANE_TOLERANCE_MM
from optimizer.wording import counted

_Item = TypeVar("_Item")
_Mark = Callable[[Header], Hashable]

MOST_STRAY_DOUBLES = 2
"""More slices than this at the places of others are no accident, but a second scan."""


@dataclass(frozen=True, eq=False)
class Series:
    slices: tuple[Header, ...]

    @cached_property
    def places(self) -> list[list[Header]]:
        """The slices at each z, from inferior to superior."""
        places: list[list[Header]] = []
        for header in sorted(self.slices, key=lambda header: plane_of(header).z_mm):
            if places and plane_of(header).z_mm - plane_of(places[-1][0]).z_mm < PLANE_TOLERANCE_MM:
                places[-1].append(header)
            else:
                places.append([header])
        return places

    @cached_property
    def z_mm(self) -> Doubles:
        return np.array([plane_of(place[0]).z_mm for place in self.places])

    @cached_property
    def step_mm(self) -> float:
        """The most usual one; zero for a lone slice."""
        steps_mm = np.sort(np.diff(self.z_mm))
        return float(steps_mm[(steps_mm.size - 1) // 2]) if steps_mm.size else 0.0

    @cached_property
    def uids(self) -> frozenset[str]:
        return frozenset(header.uid for header in self.slices)

    @property
    def first(self) -> Header:
        return self.slices[0]

    @property
    def double_count(self) -> int:
        return len(self.slices) - len(self.places)

    @property
    def uneven_steps(self) -> list[int]:
        """Each step that is not the usual one by more than rounding, as its lower slice's index."""
        tolerance_mm = min(0.11, self.step_mm / 4)
        return list(np.flatnonzero(np.abs(np.diff(self.z_mm) - self.step_mm) > tolerance_mm))

    @property
    def is_regular(self) -> bool:
        return len(self.places) > 2 and not self.double_count and not self.uneven_steps

    @property
    def description(self) -> str:
        return f"CT of {counted(len(self.places), 'slice')}, {self.step_mm:.3g} mm"


def plane_of(ct_slice: Header) -> Plane:
    assert ct_slice.plane
    return ct_slice.plane


def grouped(things: Iterable[_Item], key: Callable[[_Item], Hashable]) -> list[list[_Item]]:
    groups = defaultdict(list)
    for thing in things:
        groups[key(thing)].append(thing)
    return list(groups.values())


def find_series(slices: Sequence[Header], structure_sets: Sequence[Header]) -> list[Series]:
    """The structure sets' references tell apart what no tag does."""
    references = sorted(
        {rs.slice_uids for rs in structure_sets}, key=lambda s: (-len(s), sorted(s))
    )
    marks: list[_Mark] = [
        lambda header: (plane_of(header).rows, plane_of(header).spacing_mm),
        lambda header: tuple(round(slope, 2) for slope in plane_of(header).slope),
        lambda header: header.scan_marks[0],
        lambda header: header.scan_marks,
        lambda header: plane_of(header).first_mm[:2],
        lambda header: header.member.path.parent,
        lambda header: header.frame is not None and header.uid,
        *(partial(_is_among, uids) for uids in references),
    ]
    groups = grouped(
        slices, lambda h: (h.patient, h.frame_uids, h.series_uid, plane_of(h).nearest_axes)
    )
    return [series for group in groups for series in _apart(Series(tuple(group)), marks)]


def _is_among(uids: frozenset[str], header: Header) -> bool:
    return header.uid in uids


def _apart(whole: Series, marks: Sequence[_Mark]) -> list[Series]:
    """Split by the first mark whose parts lie over each other, and are better stacks apart."""
    # A copy of the same files in another folder is the same scan.
    copies = grouped(whole.slices, lambda header: (header.uid, header.frame, plane_of(header)))
    distinct = Series(tuple(same[0] for same in copies))
    if distinct.is_regular:
        return [whole]
    for place, mark in enumerate(marks):
        parts = [Series(tuple(part)) for part in grouped(distinct.slices, mark)]
        spans = sorted((part.z_mm[0], part.z_mm[-1]) for part in parts)
        overlap = any(above[0] < below[1] for below, above in pairwise(spans))
        undoubled = distinct.double_count - sum(part.double_count for part in parts)
        if overlap and (undoubled > MOST_STRAY_DOUBLES or all(p.is_regular for p in parts)):
            return [series for part in parts for series in _apart(part, marks[place + 1 :])]
    return [whole]
