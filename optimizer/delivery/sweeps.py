"""When each leaf of a sliding window passes each place. Time is counted in MU.

One leaf of a pair always runs at full speed, and the other waits as the fluence asks.
That takes the fewest MU (Spirou and Chui 1994).
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from optimizer.delivery.meterset import Doubles
from optimizer.delivery.wanted import PARK_MM
from optimizer.model.collimator import Collimator


@dataclass(frozen=True, eq=False)
class Sweep:
    way_mm: Doubles
    """Each edge twice, for arriving and for leaving; then the parking place."""
    times_mu: Doubles
    """(2, rows, way): of the trailing leaf, then of the leading one."""
    busy_mu: Doubles
    """(2, rows): when each pair first opens, and when it last closes."""

    @property
    def total_mu(self) -> float:
        return float(self.busy_mu[1].max())

    def at(self, at_mu: Doubles) -> tuple[Doubles, NDArray[np.bool_]]:
        """The (points, 2, rows) ends, and the pairs at work in a step next to each point."""
        rows = self.times_mu.shape[1]
        # With each leaf's times after the last one's, one interpolation serves them all.
        later_mu = (np.ptp(self.times_mu) + at_mu[-1] + 1) * np.arange(2 * rows).reshape(2, rows, 1)
        within_mu = at_mu.clip(self.times_mu[..., :1], self.times_mu[..., -1:]) + later_mu
        times_mu, way_mm = (self.times_mu + later_mu).ravel(), np.tile(self.way_mm, 2 * rows)
        ends_mm = np.interp(within_mu, times_mu, way_mm).transpose(2, 0, 1)
        around_mu = np.pad(at_mu, 1, mode="edge")[:, None]
        return ends_mm, (around_mu[2:] > self.busy_mu[0]) & (around_mu[:-2] < self.busy_mu[1])


def rises(mu: Doubles) -> Doubles:
    """The steps up along each row: how long the trailing leaf waits at each column's edge."""
    return np.asarray(np.diff(mu, prepend=0).clip(min=0))


def timed(open_mu: Doubles, edges_mm: Doubles, mu_per_mm: float, collimator: Collimator) -> Sweep:
    """Each pair starts at once where it is first needed, and when done runs on to park."""
    lit, rows = open_mu > 0, np.arange(len(open_mu))
    is_used = lit.any(axis=1)
    first, end = lit.argmax(axis=1), lit.shape[1] - lit[:, ::-1].argmax(axis=1)
    way_mm = np.append(edges_mm.repeat(2), edges_mm[-1] + PARK_MM)
    if collimator.interdigitates:
        waits_mu = rises(open_mu).cumsum(axis=1)
        starts_mm = np.where(is_used, edges_mm[first], way_mm[-1])
    else:
        waits_mu, starts_mm = _waits_in_step_mu(open_mu), np.full(len(rows), edges_mm[0])
    times_mu = np.zeros((2, len(rows), way_mm.size))
    times_mu[..., 1:-2] = np.array([waits_mu, waits_mu - open_mu]).repeat(2, axis=2)
    times_mu[..., -2:] = waits_mu[:, -1:]
    times_mu += (way_mm - starts_mm[:, None]) * mu_per_mm
    busy_mu = np.array([times_mu[1, rows, 2 * first + 1], times_mu[0, rows, 2 * end]])
    return Sweep(way_mm, np.maximum.accumulate(times_mu, axis=2), busy_mu * is_used)


def _waits_in_step_mu(mu: Doubles) -> Doubles:
    """How long the trailing leaf has waited in all, by each column, with no interdigitation.

    It may not enter a column before the leading leaves of both neighbours have.
    """
    waits = np.zeros_like(mu)
    trailing = leading = np.zeros(len(mu))
    for column, column_mu in enumerate(mu.T):
        leading = np.maximum(leading, trailing - column_mu)
        for way in (slice(None), slice(None, None, -1)):
            slack = column_mu[way].cumsum()
            leading = (np.maximum.accumulate(leading[way] + slack) - slack)[way]
        waits[:, column] = trailing = leading + column_mu
    return waits
