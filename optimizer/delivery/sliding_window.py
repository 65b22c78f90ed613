"""Sliding window: each pair sweeps once across the field with the beam on.

Summed over a beam's fields, a beamlet's MU differ from those asked for by at most the step between
two control points plus transmission × MU. They may be higher by the time that the least gap, with
both offsets, takes to pass. That holds for beamlets at least as wide as that gap. Where leaves may
not interdigitate, closed pairs wait in the field, which adds at most that gap × MU to a row.
"""

from dataclasses import replace
from math import ceil, floor

import numpy as np

from optimizer.delivery import head, sweeps
from optimizer.delivery.meterset import Doubles, mu_map
from optimizer.delivery.wanted import Wanted
from optimizer.model.collimator import Calibration, Collimator
from optimizer.model.delivery import Field, SegmentLimits, Technique

_FEATHER_MM = 20.0
"""One field fades into the next over this, so a shift of 1 mm between them is an error of 5 %."""
_SPEED_SHARE = 0.97
"""Of the leaves' top speed. The rest is for the rounding of their positions."""
_SHORTEST_STEP_S = 0.1
_STEP_SHARE = 0.01
"""The MU between two control points, as a share of the field's peak."""
_LEAST_FIELD_MU = 2.0
_TRAVEL_SHARE = 0.1
"""The dose rate is lowered until the leaves' mere travel adds no more than this to the MU."""
_RATE_STEP_MU_MIN = 100.0
_LEAK_ROUNDS = 2
"""The leakage is taken off what is wanted, which changes the leakage a little."""


def sequence(
    wanted: Wanted, collimator: Collimator, calibration: Calibration, _limits: SegmentLimits
) -> tuple[Field, ...]:
    if not wanted.mu.any():
        return ()
    rate_mu_min = _dose_rate_mu_min(wanted, collimator, calibration)
    shares = field_shares(wanted, collimator)

    def fields_for(open_mu: Doubles) -> tuple[Field, ...]:
        parts = [open_mu * share for share in shares]
        return tuple(_field(wanted.around(mu), collimator, rate_mu_min) for mu in parts if mu.any())

    fields, through = fields_for(wanted.mu), collimator.transmission
    edges_mm = wanted.edges_mm, wanted.boundaries_mm(collimator)
    for _ in range(_LEAK_ROUNDS if through else 0):
        in_jaws_mu = sum(mu_map(replace(f, leaves_mm=None), collimator, *edges_mm) for f in fields)
        open_mu = (wanted.mu - through * in_jaws_mu).clip(min=0) / (1 - through)
        fields = fields_for(open_mu) or fields
    return fields


def field_shares(wanted: Wanted, collimator: Collimator) -> list[Doubles]:
    """For each field from left to right, its share of each column. They sum to 1.

    A cut lies as near the axis as it can: there both jaws can come up to it.
    """
    columns, most_columns = wanted.mu.shape[1], head.most_columns(wanted, collimator)
    feather = min(ceil(_FEATHER_MM / wanted.cell_mm), most_columns // 2)
    stride = most_columns - feather
    on_axis = floor(-wanted.edges_mm[0] / wanted.cell_mm - feather / 2 + 1e-6)
    given, cut = [np.zeros(columns)], 0
    while (others := ceil((columns - cut - most_columns) / stride)) > 0:
        cut = min(max(on_axis, columns - feather - others * stride), cut + stride)
        given.append(((cut + feather - np.arange(columns) - 0.5) / feather).clip(0, 1))
    return list(np.diff([*given, np.ones(columns)], axis=0))


def _dose_rate_mu_min(wanted: Wanted, collimator: Collimator, calibration: Calibration) -> float:
    travel_min = np.ptp(wanted.edges_mm) / collimator.leaf_speed_mm_s / 60
    thrifty = _TRAVEL_SHARE * sweeps.rises(wanted.mu).sum(axis=1).max() / travel_min
    rate = floor(thrifty / _RATE_STEP_MU_MIN) * _RATE_STEP_MU_MIN
    return min(max(rate, calibration.least_dose_rate_mu_min), calibration.dose_rate_mu_min)


def _field(wanted: Wanted, collimator: Collimator, rate_mu_min: float) -> Field:
    """One in which each cell is open for its MU."""
    mu_per_s = rate_mu_min / 60
    mu_per_mm = mu_per_s / (_SPEED_SHARE * collimator.leaf_speed_mm_s)
    shortest_mu = _SHORTEST_STEP_S * mu_per_s
    # A field that must park on the left is swept in a mirror, and then played in reverse.
    backward = head.parks_left(wanted, collimator)
    open_mu = wanted.mu[:, ::-1] if backward else wanted.mu
    edges_mm = -wanted.edges_mm[::-1] if backward else wanted.edges_mm
    sweep = sweeps.timed(open_mu, edges_mm, mu_per_mm, collimator)
    total_mu = ceil(10 * max(sweep.total_mu, _LEAST_FIELD_MU, shortest_mu)) / 10
    step_mu = max(_STEP_SHARE * open_mu.max(), shortest_mu)
    steps = min(max(floor(total_mu / step_mu), 1), collimator.most_control_points - 1)
    weights = np.linspace(0, 1, steps + 1)
    openings_mm, is_open = sweep.at(weights * total_mu)
    if backward:
        openings_mm, is_open = head.mirrored(openings_mm)[::-1], is_open[::-1]

    jaws_mm = head.jaws_mm(openings_mm, is_open, wanted, collimator)
    jaws_mm = head.slowed(jaws_mm, collimator.jaw_speed_mm_s * total_mu / steps / mu_per_s)
    leaves_mm = head.leaves_mm(openings_mm, wanted, collimator)
    beam = wanted.direction
    setting = beam.gantry_deg, 0.0, Technique.SLIDING_WINDOW, total_mu, rate_mu_min
    return Field(*setting, weights, leaves_mm, jaws_mm, beam.couch_deg)
