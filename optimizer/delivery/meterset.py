"""The MU that each place on the isocentre plane receives from a field."""

from collections.abc import Iterator
from math import ceil, cos, radians, sin

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import map_coordinates

from optimizer.errors import InputError
from optimizer.model.collimator import Collimator
from optimizer.model.delivery import Field

Doubles = NDArray[np.float64]

_STEP_MM = 0.5
"""A moving jaw is followed, and an oblique field is sampled, in steps of at most this."""
_AT_REST_MM = 1e-3


def mu_map(
    field: Field, collimator: Collimator, u_edges_mm: Doubles, v_edges_mm: Doubles
) -> Doubles:
    """(rows along v, columns along u): the mean in each cell, in MU a fraction of the open beam.

    The edges rise, in the gantry's frame. It is exact for still jaws at right angles.
    """
    if field.leaves_mm is not None and field.leaves_mm.shape[2] != collimator.pairs:
        raise InputError(
            f"The field has {field.leaves_mm.shape[2]} leaf pairs, "
            f"but the machine has {collimator.pairs}."
        )
    turns, rest_deg = divmod(field.collimator_deg % 360, 90)
    if rest_deg:
        return _oblique(field, collimator, u_edges_mm, v_edges_mm)
    x_mm, y_mm = u_edges_mm, v_edges_mm
    for _ in range(int(turns)):
        x_mm, y_mm = y_mm, -x_mm[::-1]
    return np.rot90(_upright(field, collimator, x_mm, y_mm), -int(turns))


def extent_mm(field: Field) -> Doubles:
    """[[least u, most u], [least v, most v]] of what the jaws ever leave open."""
    x_mm, y_mm = np.meshgrid(*_widest_mm(field))
    corners_mm = np.array(_turned(x_mm.ravel(), y_mm.ravel(), field.collimator_deg)).round(6)
    return np.column_stack([corners_mm.min(axis=1), corners_mm.max(axis=1)])


def _widest_mm(field: Field) -> Doubles:
    return np.column_stack([field.jaws_mm[..., 0].min(axis=0), field.jaws_mm[..., 1].max(axis=0)])


def _turned(x_mm: Doubles, y_mm: Doubles, angle_deg: float) -> tuple[Doubles, Doubles]:
    """Anticlockwise as the source sees it, which is how IEC 61217 turns the collimator."""
    sine, cosine = sin(radians(angle_deg)), cos(radians(angle_deg))
    return x_mm * cosine - y_mm * sine, x_mm * sine + y_mm * cosine


def _oblique(field: Field, collimator: Collimator, u_mm: Doubles, v_mm: Doubles) -> Doubles:
    x_mm, y_mm = (
        np.arange(low - _STEP_MM, high + 2 * _STEP_MM, _STEP_MM) for low, high in _widest_mm(field)
    )
    fine = _upright(field, collimator, x_mm, y_mm)
    in_u, in_v = _samples_mm(u_mm), _samples_mm(v_mm)
    at_x, at_y = _turned(in_u[None, None], in_v[..., None, None], -field.collimator_deg)
    places = [(at_y - y_mm[0]) / _STEP_MM - 0.5, (at_x - x_mm[0]) / _STEP_MM - 0.5]
    return np.asarray(map_coordinates(fine, places, order=1).mean(axis=(1, 3)))


def _samples_mm(edges_mm: Doubles) -> Doubles:
    """(cells, samples), spread evenly over each cell."""
    widths_mm = np.diff(edges_mm)
    count = ceil(widths_mm.max() / _STEP_MM)
    return np.asarray(edges_mm[:-1, None] + widths_mm[:, None] * (np.arange(count) + 0.5) / count)


def _upright(field: Field, collimator: Collimator, x_mm: Doubles, y_mm: Doubles) -> Doubles:
    """In the collimator's own frame."""
    boundaries_mm = np.array(collimator.leaf_boundaries_mm)
    through = collimator.transmission
    total = np.zeros((y_mm.size - 1, x_mm.size - 1))
    for (x_jaws_mm, y_jaws_mm), mu, leaves_mm in _stretches(field):
        seen_x_mm, seen_y_mm = x_mm.clip(*x_jaws_mm), y_mm.clip(*y_jaws_mm)
        unshaped = mu.sum() * np.outer(np.diff(seen_y_mm), np.diff(seen_x_mm))
        if leaves_mm is None:
            total += unshaped
            continue
        heights_mm = np.diff(seen_y_mm[:, None].clip(boundaries_mm[:-1], boundaries_mm[1:]), axis=0)
        pairs = np.flatnonzero(heights_mm.any(axis=0))
        left_mm = leaves_mm[:, 0, pairs] - collimator.leaf_offset_mm
        right_mm = np.maximum(leaves_mm[:, 1, pairs] + collimator.leaf_offset_mm, left_mm)
        between = np.diff(_past(left_mm, mu, seen_x_mm) - _past(right_mm, mu, seen_x_mm))
        total += through * unshaped + (1 - through) * heights_mm[:, pairs] @ between.clip(min=0)
    return total / np.outer(np.diff(y_mm), np.diff(x_mm))


def _stretches(field: Field) -> Iterator[tuple[Doubles, Doubles, Doubles | None]]:
    """Parts with still jaws: the jaws, the MU of each step, and the leaves before and after it."""
    mu, jaws_mm, leaves_mm = (
        np.diff(field.meterset_weights) * field.mu,
        field.jaws_mm,
        field.leaves_mm,
    )
    if (jaws_mm == jaws_mm[0]).all():
        yield jaws_mm[0], mu, leaves_mm
        return
    for step in np.flatnonzero(mu):
        ends = slice(step, step + 2)
        count = max(ceil(np.ptp(jaws_mm[ends], axis=0).max() / _STEP_MM), 1)
        for part in range(count):
            shares = np.array([part, part + 1]) / count
            jaws_now_mm = _between(jaws_mm[ends], shares).mean(axis=0)
            leaves_now_mm = None if leaves_mm is None else _between(leaves_mm[ends], shares)
            yield jaws_now_mm, mu[step : step + 1] / count, leaves_now_mm


def _between(ends_mm: Doubles, shares: Doubles) -> Doubles:
    return np.asarray(ends_mm[0] + shares[:, None, None] * (ends_mm[1] - ends_mm[0]))


def _past(ends_mm: Doubles, mu: Doubles, at_mm: Doubles) -> Doubles:
    """(pairs, places): the integral over the MU of max(place - a leaf's end, 0).

    An end that moves from a to b adds MU · (max(x - a, 0)² - max(x - b, 0)²) / 2(b - a). The
    coefficients of these parabolas are summed from the left, so steps and places never meet.
    """
    pairs, slots = ends_mm.shape[1], at_mm.size + 1
    middle_mm = (ends_mm[:-1] + ends_mm[1:]) / 2
    half_mm = np.maximum(np.abs(np.diff(ends_mm, axis=0)), _AT_REST_MM) / 2
    side = np.array([1, -1])[:, None, None]
    vertex_mm, bend = middle_mm - side * half_mm, side * mu[:, None] / (4 * half_mm)
    slot = (np.searchsorted(at_mm, vertex_mm) + slots * np.arange(pairs)).ravel()
    square, linear, constant = (
        np.bincount(slot, term.ravel(), pairs * slots).reshape(pairs, slots).cumsum(axis=1)[:, :-1]
        for term in (bend, bend * vertex_mm, bend * vertex_mm**2)
    )
    return np.asarray(square * at_mm**2 - 2 * linear * at_mm + constant)
