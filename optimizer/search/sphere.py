"""The directions that the non-coplanar search may take: about evenly spread, and within limits."""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from itertools import product
from math import radians, sin

from optimizer.model.constraints import Constraints
from optimizer.model.direction import (
    Direction,
    DirectionMap,
    Directions,
    MappedDirection,
    couch_angles,
    direction_set,
    separation_deg,
)
from optimizer.model.objection import Reason

Refusal = Callable[[Direction], Reason | None]
"""Why a direction is not to be trusted, if so."""

_STEP_DEG = 10
_MOST_COUCH_DEG = 90
"""To either side."""


class Sphere:
    def __init__(self, constraints: Constraints, couch_positions: int, refusal: Refusal) -> None:
        self.constraints = constraints
        self.couch_positions = couch_positions
        self._refusal = refusal
        self.directions = direction_set({self._on_grid(each) for each in _spread()})
        """All of the map, whether they may be used or not."""

    def is_open(self, beam: Direction) -> bool:
        # Under a vertical beam, the couch would turn nothing but the collimator.
        most_couch_deg = _MOST_COUCH_DEG if beam.gantry_deg % 180 else 0
        return (
            separation_deg(beam.couch_deg, 0) <= most_couch_deg
            and not self.constraints.forbids(beam.gantry_deg)
            and self._refusal(beam) is None
        )

    def fits(self, beam: Direction, others: Directions) -> bool:
        """Whether an open direction may join these beams."""
        positions = {beam.couch_deg, *couch_angles(others)}
        return len(positions) <= self.couch_positions and self.constraints.is_apart(beam, others)

    def replaced(
        self, beams: Directions, dropped: Collection[Direction], added: Collection[Direction]
    ) -> Directions:
        """Empty where that is not allowed, or the beams lack one to be dropped."""
        kept = tuple(beam for beam in beams if beam not in dropped)
        for beam in direction_set(added):
            if not (self.is_open(beam) and self.fits(beam, kept)):
                return ()
            kept += (beam,)
        return direction_set(kept) if len(kept) == len(beams) else ()

    def nudges(self, beams: Directions, step_deg: int) -> Iterator[Directions]:
        """With one free beam's gantry moved, or the couch for all the free beams that share it."""
        free = [beam for beam in beams if beam not in self.constraints.fixed_directions]
        gantry_deg = max(round(step_deg / self.constraints.grid_deg), 1) * self.constraints.grid_deg
        moves = [([beam], gantry_deg, 0) for beam in free]
        moves += [
            ([beam for beam in free if beam.couch_deg == couch_deg], 0, step_deg)
            for couch_deg in sorted(set(couch_angles(free)) - {0})
        ]
        for (own, by_gantry, by_couch), sign in product(moves, (1, -1)):
            moved = [
                Direction(beam.gantry_deg + sign * by_gantry, beam.couch_deg + sign * by_couch)
                for beam in own
            ]
            if nudged := self.replaced(beams, own, moved):
                yield nudged

    def map(self, promises: Mapping[Direction, float], chosen: Directions) -> DirectionMap:
        most = max(promises.values(), default=0) or 1
        mapped = (
            MappedDirection(
                each.gantry_deg,
                each.couch_deg,
                self._refusal(each),
                self.constraints.forbids(each.gantry_deg),
                round(promises[each] / most, 3) if each in promises else None,
            )
            for each in self.directions
        )
        return DirectionMap(tuple(mapped), chosen)

    def _on_grid(self, beam: Direction) -> Direction:
        grid_deg = self.constraints.grid_deg
        gantry_deg = round(beam.gantry_deg / grid_deg) * grid_deg % 360
        return Direction(gantry_deg, beam.couch_deg if gantry_deg % 180 else 0)


def _spread() -> Iterable[Direction]:
    """Near the vertical the couch hardly moves a beam, so fewer of its angles are taken there."""
    for gantry_deg in range(0, 360, _STEP_DEG):
        stride = 1 if abs(sin(radians(gantry_deg))) > 0.45 else 3
        for couch_deg in range(-_MOST_COUCH_DEG, _MOST_COUCH_DEG + 1, stride * _STEP_DEG):
            yield Direction(gantry_deg, couch_deg % 360)
