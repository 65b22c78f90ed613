"""The collimator's rules, which both sequencers obey by going through here."""

from math import floor

import numpy as np

from optimizer.delivery.meterset import Doubles
from optimizer.delivery.wanted import PARK_MM, Wanted
from optimizer.errors import InputError
from optimizer.model.collimator import Collimator

ROUNDING_MM = 0.01
"""Leaves are set in steps of this."""


def most_columns(wanted: Wanted, collimator: Collimator) -> int:
    """In one field: the leaves must also reach their parking place."""
    count = floor((collimator.carriage_reach_mm - PARK_MM) / wanted.cell_mm + 1e-9)
    if count < 2:
        raise InputError(
            f"Beamlets of {wanted.cell_mm:g} mm are too wide for leaves that reach "
            f"{collimator.carriage_reach_mm:g} mm."
        )
    return count


def jaws_mm(wanted: Wanted, collimator: Collimator) -> Doubles:
    """(2, 2): as tight round the map as they can come."""
    ends_mm = np.array([wanted.edges_mm[[0, -1]], wanted.boundaries_mm(collimator)[[0, -1]]])
    past_mm = np.array([collimator.x_jaw_overtravel_mm, collimator.y_jaw_overtravel_mm])
    jaws = [np.minimum(ends_mm[:, 0], past_mm), np.maximum(ends_mm[:, 1], -past_mm)]
    return np.column_stack(jaws).clip(-collimator.jaw_travel_mm, collimator.jaw_travel_mm)


def parks_left(wanted: Wanted, collimator: Collimator) -> bool:
    """Closed pairs wait under X2, unless that jaw cannot come up to the field."""
    return bool(wanted.edges_mm[-1] < -collimator.x_jaw_overtravel_mm)


def parking_mm(wanted: Wanted, collimator: Collimator) -> float:
    left_mm, right_mm = wanted.edges_mm[[0, -1]].tolist()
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
