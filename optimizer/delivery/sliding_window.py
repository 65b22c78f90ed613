"""Sliding window: each pair sweeps once across the field with the beam on.

At any moment one leaf of a pair runs at full speed, and the other waits as the fluence asks. That
takes the fewest MU (Spirou and Chui 1994). Time is counted in MU.
"""

from math import ceil, floor

import numpy as np

from optimizer.delivery import head
from optimizer.delivery.meterset import Doubles, mu_map
from optimizer.delivery.splitting import rises, split, sweep_mu
from optimizer.delivery.wanted import PARK_MM, Wanted
from optimizer.model.collimator import Calibration, Collimator
from optimizer.model.delivery import Field, SegmentLimits, Technique

_SPEED_SHARE = 0.97
"""Of the leaves' top speed. The rest is for the rounding of their positions."""
_SHORTEST_STEP_S = 0.1
_STEP_SHARE = 0.01
"""The MU between two control points, as a share of the field's peak."""
_LEAST_FIELD_MU = 2.0
_TRAVEL_SHARE = 0.2
"""The dose rate is lowered until the leaves' mere travel adds no more than this to the MU."""
_RATE_STEP_MU_MIN = 100.0


def sequence(
    wanted: Wanted, collimator: Collimator, calibration: Calibration, _limits: SegmentLimits
) -> tuple[Field, ...]:
    if not wanted.mu.any():
        return ()
    rate_mu_min = _dose_rate_mu_min(wanted, collimator, calibration)
    crossing_mu = wanted.cell_mm * _mu_per_mm(rate_mu_min, collimator)
    shares = split(wanted.mu, head.most_columns(wanted, collimator), wanted.cell_mm, crossing_mu)
    leaks = [_leak_mu(wanted, share, crossing_mu, collimator) for share in shares]
    fields: list[Field] = []
    given = np.zeros_like(wanted.mu)
    for number, share in enumerate(shares):
        # What the earlier fields gave is known; what the later ones will leak is estimated.
        owed = np.sum(shares[: number + 1], axis=0) - given - sum(leaks[number + 1 :])
        owed = np.where(share > 0, owed.clip(min=0), 0)
        if owed.any():
            fields.append(_sweep(wanted.around(owed), collimator, rate_mu_min))
            if number + 1 < len(shares):
                y_mm = wanted.boundaries_mm(collimator)
                given += mu_map(fields[-1], collimator, wanted.edges_mm, y_mm)
    return tuple(fields)


def _dose_rate_mu_min(wanted: Wanted, collimator: Collimator, calibration: Calibration) -> float:
    travel_min = np.ptp(wanted.edges_mm) / collimator.leaf_speed_mm_s / 60
    thrifty = _TRAVEL_SHARE * sweep_mu(wanted.mu, 0).max() / travel_min
    rate = floor(thrifty / _RATE_STEP_MU_MIN) * _RATE_STEP_MU_MIN
    return min(max(rate, calibration.least_dose_rate_mu_min), calibration.dose_rate_mu_min)


def _mu_per_mm(rate_mu_min: float, collimator: Collimator) -> float:
    return rate_mu_min / 60 / (_SPEED_SHARE * collimator.leaf_speed_mm_s)


def _leak_mu(wanted: Wanted, share: Doubles, crossing_mu: float, collimator: Collimator) -> Doubles:
    """About what the field for this share lets through its leaves, in each cell."""
    x_jaws_mm, y_jaws_mm = head.jaws_mm(wanted.around(share), collimator)
    in_x, in_y = (
        np.diff(edges_mm.clip(*jaws_mm)) / np.diff(edges_mm)
        for edges_mm, jaws_mm in (
            (wanted.edges_mm, x_jaws_mm),
            (wanted.boundaries_mm(collimator), y_jaws_mm),
        )
    )
    leak_mu = collimator.transmission * sweep_mu(share, crossing_mu).max()
    return np.asarray(leak_mu * np.outer(in_y, in_x))


def _sweep(wanted: Wanted, collimator: Collimator, rate_mu_min: float) -> Field:
    backward = head.parks_left(wanted, collimator)
    mu = wanted.mu[:, ::-1] if backward else wanted.mu
    edges_mm = -wanted.edges_mm[::-1] if backward else wanted.edges_mm
    mu_per_mm, shortest_mu = (
        _mu_per_mm(rate_mu_min, collimator),
        _SHORTEST_STEP_S * rate_mu_min / 60,
    )
    least_mu = max(_LEAST_FIELD_MU, shortest_mu)
    total_mu = _total_mu(mu, wanted.cell_mm * mu_per_mm, least_mu, collimator)
    step_mu = max(_STEP_SHARE * mu.max(), shortest_mu)
    steps = min(max(floor(total_mu / step_mu), 1), collimator.most_control_points - 1)
    weights = np.linspace(0, 1, steps + 1)

    net = _net_mu(mu, total_mu, collimator)
    openings_mm = _openings_mm(net, edges_mm, mu_per_mm, weights * total_mu, collimator)
    if backward:
        # Played in reverse, it gives the same fluence and runs from left to right like the others.
        openings_mm = head.mirrored(openings_mm)[::-1]
    return Field(
        wanted.gantry_deg,
        0.0,
        Technique.SLIDING_WINDOW,
        total_mu,
        rate_mu_min,
        weights,
        head.leaves_mm(openings_mm, wanted, collimator),
        np.tile(head.jaws_mm(wanted, collimator), (steps + 1, 1, 1)),
    )


def _net_mu(mu: Doubles, total_mu: float, collimator: Collimator) -> Doubles:
    """For how long each cell must be open, since it is leaked on for the rest of the time."""
    through = collimator.transmission
    return np.asarray((mu - through * total_mu).clip(min=0) / (1 - through))


def _total_mu(mu: Doubles, crossing_mu: float, least_mu: float, collimator: Collimator) -> float:
    """The more MU, the more leakage, and the fewer are needed: where the two meet, in tenths."""

    def needed_mu(total_mu: float) -> float:
        net = _net_mu(mu, total_mu, collimator)
        if collimator.interdigitates:
            return float(sweep_mu(net, crossing_mu).max())
        return float(_waits_in_step_mu(net).max()) + crossing_mu * net.shape[1]

    most_mu = needed_mu(0)
    total_mu = max(most_mu**2 / (2 * most_mu - needed_mu(most_mu)), least_mu)
    while True:
        total_mu = ceil(total_mu * 10) / 10
        if (more_mu := needed_mu(total_mu)) <= total_mu + 1e-9:
            return total_mu
        total_mu = more_mu


def _waits_in_step_mu(net: Doubles) -> Doubles:
    """How long the trailing leaf has waited in all, by each column, with no interdigitation.

    It may not enter a column before the leading leaves of both neighbours have.
    """
    waits = np.zeros_like(net)
    trailing = leading = np.zeros(len(net))
    for column, open_mu in enumerate(net.T):
        leading = np.maximum(leading, trailing - open_mu)
        for way in (slice(None), slice(None, None, -1)):
            slack = open_mu[way].cumsum()
            leading = (np.maximum.accumulate(leading[way] + slack) - slack)[way]
        waits[:, column] = trailing = leading + open_mu
    return waits


def _openings_mm(
    net: Doubles, edges_mm: Doubles, mu_per_mm: float, at_mu: Doubles, collimator: Collimator
) -> Doubles:
    """(control points, 2, rows). A pair that is done runs on to park under the jaw."""
    park_mm = edges_mm[-1] + PARK_MM
    if collimator.interdigitates:
        trailing = rises(net).cumsum(axis=1)
        starts_mm = np.where(net.any(axis=1), edges_mm[(net > 0).argmax(axis=1)], park_mm)
    else:
        trailing, starts_mm = _waits_in_step_mu(net), np.full(len(net), edges_mm[0])
    # A leaf passes each edge twice: on arriving, and on leaving.
    way_mm = np.append(edges_mm.repeat(2), park_mm)
    waited = np.zeros((2, len(net), way_mm.size))
    waited[..., 1:-2] = np.array([trailing, trailing - net]).repeat(2, axis=2)
    waited[..., -2:] = trailing[:, -1:]
    times_mu = np.maximum.accumulate(waited + (way_mm - starts_mm[:, None]) * mu_per_mm, axis=2)
    places_mm = [[np.interp(at_mu, leaf_mu, way_mm) for leaf_mu in bank] for bank in times_mu]
    return np.array(places_mm).transpose(2, 0, 1)
