"""The order in which a plan's beams are given, and what the couch's moves take."""

from collections.abc import Iterable
from itertools import pairwise
from typing import TypeVar

from optimizer.model.collimator import Clearance
from optimizer.model.delivery import Field
from optimizer.model.plan import Fluence

_Beam = TypeVar("_Beam", Field, Fluence)


def in_delivery_order(beams: Iterable[_Beam]) -> tuple[_Beam, ...]:
    """Each couch angle once, and with the least turning. Those at one angle keep their order."""
    given = list(beams)
    stops_deg = _stops_deg(beam.couch_deg for beam in given)
    return tuple(sorted(given, key=lambda beam: stops_deg.index(_signed_deg(beam.couch_deg))))


def couch_moves_s(couch_deg: Iterable[float], clearance: Clearance) -> list[float]:
    """The time of each move, up to the last beam."""
    stops_deg = _stops_deg(couch_deg)
    return [
        clearance.couch_move_s + abs(to_deg - from_deg) / clearance.couch_speed_deg_s
        for from_deg, to_deg in pairwise(stops_deg)
    ]


def _stops_deg(couch_deg: Iterable[float]) -> list[float]:
    """From 0°, where the patient is set up: out along the shorter side, then along the other."""
    angles_deg = {0.0, *map(_signed_deg, couch_deg)}
    first = 1 if max(angles_deg) <= -min(angles_deg) else -1
    return sorted(angles_deg, key=lambda deg: (first * deg < 0, abs(deg)))


def _signed_deg(angle_deg: float) -> float:
    return (angle_deg + 180) % 360 - 180
