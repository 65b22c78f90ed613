"""Where a beam comes from: a gantry angle and a couch angle, by IEC 61217."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from math import atan2, cos, degrees, dist, hypot, isfinite, radians, sin

from optimizer.errors import InputError
from optimizer.model.objection import Reason

_ONE_AXIS_DEG = 1e-6


def wound_deg(angle_deg: float) -> float:
    """The one spelling of an angle, in [0, 360)."""
    return round(float(angle_deg) % 360, 6) % 360


def separation_deg(first: float, second: float) -> float:
    """The shorter way round between two angles."""
    return abs((first - second + 180) % 360 - 180)


@dataclass(frozen=True, order=True)
class Direction:
    """Head first and supine, gantry 90° with couch 270° enters at the vertex."""

    gantry_deg: float
    couch_deg: float = 0.0

    @classmethod
    def parse(cls, text: str) -> "Direction":
        """From `80`, or from `80/270` with the couch angle second."""
        try:
            angles = [float(part.strip().removesuffix("°")) for part in text.split("/")]
        except ValueError:
            angles = []
        if len(angles) not in (1, 2) or not all(map(isfinite, angles)):
            raise InputError(
                f"'{text}' is no beam direction: give a gantry angle in degrees, like 80, or "
                "gantry and couch, like 80/270."
            )
        return cls(*angles)

    def __str__(self) -> str:
        """What `parse` reads."""
        return self.label.replace("°", "")

    @property
    def label(self) -> str:
        """For a reader: `80°`, or `80°/270°`."""
        return f"{self.gantry_deg:g}°" + (f"/{self.couch_deg:g}°" if self.couch_deg else "")

    @property
    def toward_source(self) -> tuple[float, float, float]:
        """A unit vector in the table's frame: X, Y (toward the gantry at couch 0) and Z (up)."""
        gantry, couch = radians(self.gantry_deg), radians(self.couch_deg)
        return sin(gantry) * cos(couch), -sin(gantry) * sin(couch), cos(gantry)

    def angle_deg(self, other: "Direction") -> float:
        """Between the two beams' axes in space, from 0° to 180°."""
        if self.couch_deg == other.couch_deg:
            return separation_deg(self.gantry_deg, other.gantry_deg)
        own, others = self.toward_source, other.toward_source
        together = hypot(*(a + b for a, b in zip(own, others, strict=True)))
        return degrees(2 * atan2(dist(own, others), together))


Directions = tuple[Direction, ...]
"""A plan's beams: angles in [0, 360), ascending by gantry and then by couch."""


def paired(gantry_deg: Sequence[float], couch_deg: Sequence[float] = ()) -> Directions:
    """In the order given. With no couch angles, all beams are at couch 0."""
    if couch_deg and len(couch_deg) != len(gantry_deg):
        raise InputError(
            f"Give one couch angle for each gantry angle, not {len(couch_deg)} for "
            f"{len(gantry_deg)}."
        )
    return tuple(map(Direction, gantry_deg, couch_deg or [0.0] * len(gantry_deg)))


def direction_set(beams: Iterable[Direction | float]) -> Directions:
    """The one spelling of these beams, whatever their order and winding. A number is a gantry."""
    given = (each if isinstance(each, Direction) else Direction(each) for each in beams)
    return tuple(sorted(Direction(wound_deg(d.gantry_deg), wound_deg(d.couch_deg)) for d in given))


def distinct(beams: Sequence[Direction]) -> Directions:
    """One for each axis, in the order given. Of 0° and 0°/90°, that with the lesser turn."""
    kept: list[Direction] = []
    for beam in sorted(beams, key=lambda each: separation_deg(each.couch_deg, 0)):
        if all(beam.angle_deg(other) >= _ONE_AXIS_DEG for other in kept):
            kept.append(beam)
    return tuple(sorted(kept, key=beams.index))


def gantry_angles(beams: Iterable[Direction]) -> tuple[float, ...]:
    return tuple(beam.gantry_deg for beam in beams)


def couch_angles(beams: Iterable[Direction]) -> tuple[float, ...]:
    return tuple(beam.couch_deg for beam in beams)


@dataclass(frozen=True)
class MappedDirection:
    gantry_deg: float
    couch_deg: float
    reason: Reason | None
    """Why it is not to be trusted; the first, where there are several."""
    is_forbidden: bool
    """Whether its gantry angle lies in a forbidden sector."""
    promise: float | None
    """What one more beam from here would gain by its gradient, as a share of the best
    direction's: from 0 to 1. None where it may not be used, or has not been priced yet."""


@dataclass(frozen=True)
class DirectionMap:
    """All that the non-coplanar search has looked at."""

    directions: tuple[MappedDirection, ...]
    chosen: Directions
