"""The collimator's rules, which both sequencers obey by going through here."""

from math import floor

import numpy as np
from numpy.typing import NDArray

from optimizer.delivery.meterset import Doubles
from optimizer.delivery.wanted import PARK_MM, Wanted
from optimizer.errors import InputError
from optimizer.model.collimator import Collimator

ROUNDING_MM = 0.01
"""Leaves are set in steps of this."""
_OUTWARD = np.array([-1, 1])


def most_columns(wanted: Wanted, collimator: Collimator) -> int:
    """In one field: the leaves must also reach their parking place."""
    count = floor((collimator.carriage_reach_mm - PARK_MM) / wanted.cell_mm + 1e-9)
    if count < 2:
        raise InputError(
            f"Beamlets of {wanted.cell_mm:g} mm are too wide for leaves that reach "
            f"{collimator.carriage_reach_mm:g} mm."
        )
    return count


def jaws_mm(
    openings_mm: Doubles, is_open: NDArray[np.bool_], wanted: Wanted, collimator: Collimator
) -> Doubles:
    """(points, 2, 2): as tight as they can come round each point's open rows.

    Where no row is open they go on evenly. Jaws that cannot move stay round all the points.
    """
    boundaries_mm = wanted.boundaries_mm(collimator)
    widths_mm = openings_mm.clip(*wanted.edges_mm[[0, -1]])
    heights_mm = np.broadcast_to([boundaries_mm[:-1], boundaries_mm[1:]], openings_mm.shape)
    # Counted outward from the axis, the four jaws obey the same rules.
    sides_mm = np.stack([widths_mm, heights_mm], axis=1) * _OUTWARD[:, None]
    needed_mm = np.where(is_open[:, None, None], sides_mm, -np.inf).max(axis=3).reshape(-1, 4)
    busy = np.flatnonzero(is_open.any(axis=1))
    points = np.arange(len(is_open))
    outward_mm = np.column_stack([np.interp(points, busy, jaw_mm) for jaw_mm in needed_mm[busy].T])
    if not collimator.jaw_speed_mm_s:
        outward_mm[:] = outward_mm.max(axis=0)
    past_mm = np.array([[collimator.x_jaw_overtravel_mm], [collimator.y_jaw_overtravel_mm]])
    outward_mm = np.ceil(outward_mm.reshape(-1, 2, 2) / ROUNDING_MM - 1e-4) * ROUNDING_MM
    return np.asarray(outward_mm.clip(-past_mm, collimator.jaw_travel_mm) * _OUTWARD)


def slowed(places_mm: Doubles, step_mm: float) -> Doubles:
    """Jaws that move at most `step_mm` from point to point: they open early and close late."""
    outward_mm = places_mm * _OUTWARD
    way_mm = floor(step_mm / ROUNDING_MM) * ROUNDING_MM * np.arange(len(places_mm))[:, None, None]
    for _ in range(2):
        outward_mm = (np.maximum.accumulate(outward_mm + way_mm) - way_mm)[::-1]
    return np.asarray(outward_mm.round(6) * _OUTWARD)


def parks_left(wanted: Wanted, collimator: Collimator) -> bool:
    """Closed pairs wait under X2, unless that jaw cannot come up to the field."""
    return bool(wanted.edges_mm[-1] < -collimator.x_jaw_overtravel_mm)


def parking_mm(wanted: Wanted, collimator: Collimator) -> float:
    left_mm, right_mm = map(float, wanted.edges_mm[[0, -1]])
    return left_mm - PARK_MM if parks_left(wanted, collimator) else right_mm + PARK_MM


def leaves_mm(openings_mm: Doubles, wanted: Wanted, collimator: Collimator) -> Doubles:
    """All pairs' nominal positions, for the (points, 2, rows) edges that the beam is to have.

    Where a gap is too small, the leaf on the parking side gives way. That keeps the speed limit,
    since the greater of two slow enough positions is slow enough.
    """
    pairs = wanted.pairs
    edges_mm = np.full((len(openings_mm), 2, collimator.pairs), parking_mm(wanted, collimator))
    edges_mm[..., pairs] = openings_mm
    if not collimator.interdigitates:
        edges_mm[..., : pairs.start] = openings_mm[:, :1, :1]
        edges_mm[..., pairs.stop :] = openings_mm[:, :1, -1:]
    if parks_left(wanted, collimator):
        return mirrored(_kept_apart(mirrored(edges_mm), collimator))
    return _kept_apart(edges_mm, collimator)


def mirrored(banks_mm: Doubles) -> Doubles:
    return -banks_mm[:, ::-1]


def _kept_apart(edges_mm: Doubles, collimator: Collimator) -> Doubles:
    offsets_mm = np.array([[1], [-1]]) * collimator.leaf_offset_mm
    nominal_mm = np.rint((edges_mm + offsets_mm) / ROUNDING_MM) * ROUNDING_MM
    left_mm, right_mm = nominal_mm[:, 0], nominal_mm[:, 1]
    clear_mm = left_mm + collimator.least_gap_mm
    np.maximum(right_mm, clear_mm, out=right_mm)
    if not collimator.interdigitates:
        np.maximum(right_mm[:, 1:], clear_mm[:, :-1], out=right_mm[:, 1:])
        np.maximum(right_mm[:, :-1], clear_mm[:, 1:], out=right_mm[:, :-1])
    return np.asarray(nominal_mm.round(6))
