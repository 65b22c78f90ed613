"""Which beam sets a search may propose."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import combinations, groupby
from math import isfinite

import numpy as np
from numpy.typing import NDArray

from optimizer.errors import InputError
from optimizer.model.direction import (
    Direction,
    Directions,
    direction_set,
    paired,
    separation_deg,
    wound_deg,
)

Angles = tuple[float, ...]
"""Gantry angles at couch 0: in [0, 360), ascending."""

_SLACK_DEG = 1e-6


def beam_set(gantry_deg: Iterable[float]) -> Angles:
    """The one spelling of a set of angles, whatever their order and winding."""
    return tuple(sorted(map(wound_deg, gantry_deg)))


def equispaced(beam_count: int) -> Angles:
    return beam_set(360 * beam / beam_count for beam in range(beam_count))


def check_angles(gantry_deg: Sequence[float], what: str, couch_deg: Sequence[float] = ()) -> None:
    """Refuse angles that are not numbers, or that name one direction twice."""
    if not all(isfinite(angle) for angle in (*gantry_deg, *couch_deg)):
        raise InputError(f"The {what} must be numbers of degrees.")
    for first, second in combinations(direction_set(paired(gantry_deg, couch_deg)), 2):
        if first == second:
            raise InputError(f"The {what} name {first.label} twice.")
        if first.angle_deg(second) < _SLACK_DEG / 2:
            raise InputError(f"Of the {what}, {first.label} and {second.label} are one direction.")


@dataclass(frozen=True)
class Sector:
    """The angles from `start_deg` up to `end_deg`, both included; 350 to 10 passes through 0."""

    start_deg: float
    end_deg: float

    def __post_init__(self) -> None:
        if not (0 <= self.start_deg <= 360 and 0 <= self.end_deg <= 360):
            raise InputError(f"A forbidden sector must lie between 0° and 360°, unlike {self}.")

    def __contains__(self, gantry_deg: float) -> bool:
        width_deg = self.end_deg - self.start_deg
        return (gantry_deg - self.start_deg) % 360 <= (
            width_deg + 360 if width_deg < 0 else width_deg
        )

    def __str__(self) -> str:
        return f"{self.start_deg:g}°–{self.end_deg:g}°"


def closed_sectors(is_closed: Sequence[bool]) -> tuple[Sector, ...]:
    """From a flag for each degree."""
    if all(is_closed):
        return (Sector(0, 360),)
    first_open = is_closed.index(False)
    circle = [(first_open + step) % 360 for step in range(360)]
    runs = (list(run) for closed, run in groupby(circle, is_closed.__getitem__) if closed)
    return tuple(Sector(float(run[0]), float(run[-1])) for run in runs)


@dataclass(frozen=True)
class Constraints:
    forbidden: tuple[Sector, ...] = ()
    """For the gantry, at any couch angle."""
    min_separation_deg: float = 0.0
    """The angle in space."""
    fixed_deg: tuple[float, ...] = ()
    """Beams that every searched plan has. They count toward its beam count."""
    grid_deg: int = 1
    """The beams that a search chooses lie on multiples of this."""
    fixed_couch_deg: tuple[float, ...] = ()
    """One for each of `fixed_deg`, or none where all are 0."""

    def __post_init__(self) -> None:
        if not 0 <= self.min_separation_deg <= 180:
            raise InputError("The least separation between beams must be from 0° to 180°.")
        if self.grid_deg < 1 or 360 % self.grid_deg:
            raise InputError(f"The angle grid must divide 360°, which {self.grid_deg}° does not.")
        check_angles(self.fixed_deg, "fixed beams", self.fixed_couch_deg)
        if reason := self.violation(self.fixed_directions):
            raise InputError(f"The fixed beams break a constraint: {reason}.")

    @cached_property
    def fixed(self) -> Angles:
        """The gantry angles of `fixed_directions`."""
        return beam_set(self.fixed_deg)

    @cached_property
    def fixed_directions(self) -> Directions:
        return direction_set(paired(self.fixed_deg, self.fixed_couch_deg))

    @cached_property
    def candidates_deg(self) -> Angles:
        """Where a coplanar search may put a beam, given the sectors and the fixed beams."""
        return tuple(
            float(angle)
            for angle in range(0, 360, self.grid_deg)
            if self.is_apart(Direction(angle), self.fixed_directions) and not self.forbids(angle)
        )

    def forbids(self, gantry_deg: float) -> bool:
        return any(gantry_deg in sector for sector in self.forbidden)

    def is_apart(self, beam: Direction, others: Iterable[Direction]) -> bool:
        return all(beam.angle_deg(other) >= self._least_gap_deg for other in others)

    def with_fixed(self, free_deg: Iterable[float]) -> Angles:
        """The gantry angles of `directions`."""
        return beam_set([*self.fixed, *free_deg])

    def directions(self, free_deg: Iterable[float]) -> Directions:
        """The fixed beams, and these at couch 0."""
        return direction_set([*self.fixed_directions, *free_deg])

    def free(self, beams: Iterable[Direction | float]) -> Angles:
        given = (each if isinstance(each, Direction) else Direction(each) for each in beams)
        return tuple(beam.gantry_deg for beam in given if beam not in self.fixed_directions)

    def violation(self, beams: Iterable[Direction | float]) -> str | None:
        """In words, the first sector, separation or fixed beam that these beams do not honour."""
        directions = direction_set(beams)
        for sector in self.forbidden:
            for beam in directions:
                if beam.gantry_deg in sector:
                    return f"{beam.label} lies in the forbidden sector {sector}"
        for first, second in combinations(directions, 2):
            if not self.is_apart(first, [second]):
                return (
                    f"{first.label} and {second.label} are less than "
                    f"{self.min_separation_deg:g}° apart"
                )
        for beam in self.fixed_directions:
            if beam not in directions:
                return f"the fixed beam at {beam.label} is missing"
        return None

    def allows(self, free_deg: Iterable[float]) -> bool:
        """Whether a search may add these beams to the fixed ones."""
        return bool(self.allows_each(np.array([beam_set(free_deg)]))[0])

    def allows_each(self, sets_deg: NDArray[np.number]) -> NDArray[np.bool_]:
        """`allows` for each row of ascending angles in [0, 360)."""
        gaps_deg = np.diff(sets_deg, axis=1, append=sets_deg[:, :1] + 360)
        is_fine = np.isin(sets_deg, self.candidates_deg) & (gaps_deg >= self._least_gap_deg)
        return np.asarray(is_fine.all(axis=1))

    def completion(self, free_deg: Sequence[float], more: int) -> Angles | None:
        """`more` beams that may join these free ones, or None where they cannot be placed.

        Taking the next open angle round the circle packs the most beams for a given first one, so
        trying each first one settles the question.
        """
        if more == 0:
            return ()
        open_deg = [angle for angle in self.candidates_deg if self._is_clear_of(angle, free_deg)]
        for first in range(len(open_deg)):
            placed: list[float] = []
            for angle in open_deg[first:]:
                if self._is_clear_of(angle, placed[:1] + placed[-1:]):
                    placed.append(angle)
                    if len(placed) == more:
                        return tuple(placed)
        return None

    def additions(self, free_deg: Sequence[float], more: int) -> Iterator[float]:
        """The angles that may join these free beams and still leave room for `more`."""
        return (angle for angle in self.candidates_deg if self._fits(angle, free_deg, more))

    def nearest_allowed(self, wanted_deg: Sequence[float]) -> Angles:
        """Free beams near the wanted ones: each takes the closest angle that leaves room."""
        if self.allows(wanted_deg):
            return beam_set(wanted_deg)
        placed: list[float] = []
        for wanted in wanted_deg:
            more = len(wanted_deg) - len(placed) - 1
            nearest_first = sorted(self.candidates_deg, key=partial(separation_deg, wanted))
            placed.append(next(a for a in nearest_first if self._fits(a, placed, more)))
        return beam_set(placed)

    def check_room_for(self, beam_count: int) -> None:
        free_count = beam_count - len(self.fixed)
        if free_count < 0:
            raise InputError(f"{len(self.fixed)} fixed beams do not fit in a plan of {beam_count}.")
        if self.completion((), free_count) is not None:
            return
        room = next(n for n in reversed(range(free_count)) if self.completion((), n) is not None)
        causes = [f"the forbidden sector {sector}" for sector in self.forbidden]
        if self.min_separation_deg:
            causes.append(f"a least separation of {self.min_separation_deg:g}°")
        if self.fixed:
            causes.append("the fixed beams")
        if self.grid_deg > 1:
            causes.append(f"a grid of {self.grid_deg}°")
        raise InputError(
            f"With {' and '.join(causes)} there is room for {room + len(self.fixed)} of the "
            f"{beam_count} beams; relax a constraint or use fewer beams."
        )

    def _fits(self, angle: float, free_deg: Sequence[float], more: int) -> bool:
        if not self._is_clear_of(angle, free_deg):
            return False
        # Where a beam blocks no candidate but its own, one choice leaves as much room as another.
        is_roomy = self.min_separation_deg <= self.grid_deg
        return is_roomy or self.completion([*free_deg, angle], more) is not None

    def _is_clear_of(self, angle: float, others: Iterable[float]) -> bool:
        return all(separation_deg(angle, other) >= self._least_gap_deg for other in others)

    @cached_property
    def _least_gap_deg(self) -> float:
        return max(self.min_separation_deg - _SLACK_DEG, _SLACK_DEG)
