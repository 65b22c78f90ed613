"""The MU that each place on the isocentre plane receives from a field."""

from math import ceil, cos, radians, sin

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import map_coordinates

from optimizer.errors import InputError
from optimizer.model.collimator import Collimator
from optimizer.model.delivery import Field

Doubles = NDArray[np.float64]

_STEP_MM = 0.5
"""An oblique field is sampled in steps of this."""
_STEP_SHARE = 0.02
"""A moving jaw is followed in steps of this share of the MU, or of `_STEP_MM` if that is fewer."""
_AT_REST_MM = 1e-4
"""A leaf at rest is taken to move this far: less would cost the sums their precision."""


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
    mu, jaws_mm, leaves_mm = _in_short_steps(field)
    # A strip lies in one row of the map and under one pair of leaves.
    boundaries_mm = np.array(collimator.leaf_boundaries_mm)
    strips_mm = np.union1d(y_mm, boundaries_mm.clip(y_mm[0], y_mm[-1]))
    exposure = mu[:, None] * _between(jaws_mm[:, 1], strips_mm)
    seen = np.flatnonzero(exposure.any(axis=0))
    exposure, middles_mm = exposure[:, seen], (strips_mm[seen] + strips_mm[seen + 1]) / 2
    strips = exposure.T @ _between(jaws_mm[:, 0], x_mm)
    if leaves_mm is not None:
        pairs = np.searchsorted(boundaries_mm, middles_mm) - 1
        has_leaves = (pairs >= 0) & (pairs < collimator.pairs)
        ends_mm = leaves_mm.take(pairs, axis=2, mode="clip")
        ends_mm += np.array([[-1], [1]]) * collimator.leaf_offset_mm
        ends_mm[:, 1] = ends_mm.max(axis=1)
        if _jaws_move(field):
            ends_mm = ends_mm.clip(jaws_mm[:, 0, :1, None], jaws_mm[:, 0, 1:, None])
        swept = _swept(ends_mm, exposure * has_leaves, x_mm.clip(*_widest_mm(field)[0]))
        through = collimator.transmission
        strips = through * strips + (1 - through) * swept
    total = np.zeros((y_mm.size - 1, x_mm.size - 1))
    np.add.at(total, np.searchsorted(y_mm, middles_mm) - 1, strips)
    return total / np.outer(np.diff(y_mm), np.diff(x_mm))


def _jaws_move(field: Field) -> bool:
    return bool((field.jaws_mm != field.jaws_mm[0]).any())


def _in_short_steps(field: Field) -> tuple[Doubles, Doubles, Doubles | None]:
    """Each step's MU, and the jaws and leaves before and after it.

    Within a step, each jaw's and each leaf's way is averaged by itself. That is exact only while
    the jaws stand still, so otherwise a long step is divided.
    """
    shares = np.diff(field.meterset_weights)
    moves_mm = np.abs(np.diff(field.jaws_mm, axis=0)).max(axis=(1, 2))
    if field.leaves_mm is not None and _jaws_move(field):
        moves_mm += np.abs(np.diff(field.leaves_mm, axis=0)).max(axis=(1, 2))
    parts = np.ceil(np.minimum(moves_mm / _STEP_MM, shares / _STEP_SHARE)).clip(min=1).astype(int)
    mu = (shares * field.mu / parts).repeat(parts)
    if parts.max() == 1:
        return mu, field.jaws_mm, field.leaves_mm
    points = np.arange(field.control_points)
    at = np.interp(np.arange(parts.sum() + 1), np.append(0, parts.cumsum()), points)
    before = np.minimum(at.astype(int), points[-2])

    def divided(places_mm: Doubles) -> Doubles:
        ways_mm = np.diff(places_mm, axis=0)[before]
        return np.asarray(places_mm[before] + (at - before)[:, None, None] * ways_mm)

    return mu, divided(field.jaws_mm), None if field.leaves_mm is None else divided(field.leaves_mm)


def _ways_mm(places_mm: Doubles, least_mm: float) -> tuple[Doubles, Doubles]:
    """For each step, the lower and the higher end of the way, which never quite meet."""
    middle_mm = (places_mm[:-1] + places_mm[1:]) / 2
    half_mm = np.maximum(np.abs(np.diff(places_mm, axis=0)), least_mm) / 2
    return middle_mm - half_mm, middle_mm + half_mm


def _between(jaws_mm: Doubles, edges_mm: Doubles) -> Doubles:
    """(steps, cells): the mean length in mm that lies between two jaws."""
    low_mm, high_mm = _ways_mm(jaws_mm[..., None], 1e-9)
    on_way_mm = edges_mm.clip(low_mm, high_mm) - low_mm
    past_mm = on_way_mm**2 / (2 * (high_mm - low_mm)) + (edges_mm - high_mm).clip(min=0)
    lengths_mm = np.diff(past_mm[:, 0] - past_mm[:, 1])
    return np.where(lengths_mm > 1e-9, lengths_mm, 0)


def _swept(ends_mm: Doubles, exposure: Doubles, edges_mm: Doubles) -> Doubles:
    """(strips, cells): the mean length between two leaves, summed over the steps by exposure.

    On its way from a to b, an end has a mean of (max(x - a, 0)² - max(x - b, 0)²) / 2(b - a) left
    of x. The coefficients of these parabolas are summed from the left, which is far less work than
    taking each step at each x.
    """
    strips, slots = exposure.shape[1], edges_mm.size + 1
    vertex_mm = np.array(_ways_mm(ends_mm, _AT_REST_MM))
    signs = np.array([[1, -1], [-1, 1]])[:, None, :, None]
    bend = signs * (exposure[:, None] / (2 * (vertex_mm[1] - vertex_mm[0])))
    slot = (np.searchsorted(edges_mm, vertex_mm) + slots * np.arange(strips)).ravel()
    square, linear, constant = (
        np.bincount(slot, term.ravel(), strips * slots).reshape(-1, slots).cumsum(axis=1)[:, :-1]
        for term in (bend, bend * vertex_mm, bend * vertex_mm**2)
    )
    return np.asarray(np.diff(square * edges_mm**2 - 2 * linear * edges_mm + constant).clip(min=0))
