"""What a sequencer is asked for: a beam's MU along each leaf pair's track."""

from dataclasses import dataclass, replace

import numpy as np

from optimizer.delivery.fluence import mu_per_weight
from optimizer.delivery.meterset import Doubles
from optimizer.errors import InputError
from optimizer.model.collimator import Collimator
from optimizer.model.direction import Direction
from optimizer.model.machine import Machine
from optimizer.model.plan import Fluence

PARK_MM = 5.0
"""A closed pair's ends leak, so they wait this far under a jaw."""


@dataclass(frozen=True, eq=False)
class Wanted:
    direction: Direction
    first_pair: int
    edges_mm: Doubles
    """Of the columns in X, evenly spaced."""
    mu: Doubles
    """(pairs, columns), for one fraction."""

    @property
    def cell_mm(self) -> float:
        return float(self.edges_mm[1] - self.edges_mm[0])

    @property
    def pairs(self) -> slice:
        return slice(self.first_pair, self.first_pair + len(self.mu))

    def boundaries_mm(self, collimator: Collimator) -> Doubles:
        """Of the rows in Y."""
        return np.array(collimator.leaf_boundaries_mm[self.first_pair : self.pairs.stop + 1])

    def around(self, mu: Doubles) -> "Wanted":
        """Other MU on the same cells, not all zero, less their empty margins."""
        rows, columns = (np.flatnonzero(mu.any(axis=axis)) for axis in (1, 0))
        return replace(
            self,
            first_pair=self.first_pair + int(rows[0]),
            edges_mm=self.edges_mm[columns[0] : columns[-1] + 2],
            mu=mu[rows[0] : rows[-1] + 1, columns[0] : columns[-1] + 1],
        )


def wanted_map(fluence: Fluence, machine: Machine, fractions: int) -> Wanted:
    """The fluence's mean over each pair's width, in MU."""
    collimator, weights = machine.collimator, fluence.weights.astype(np.float64)
    if not np.isfinite(weights).all() or weights.min() < 0:
        raise InputError("A fluence must be finite and never negative.")
    rows, columns = weights.shape
    x_mm = (fluence.first_column - 0.5 + np.arange(columns + 1.0)) * fluence.beamlet_mm
    y_mm = (fluence.first_row - 0.5 + np.arange(rows + 1.0)) * fluence.beamlet_mm
    boundaries_mm = np.array(collimator.leaf_boundaries_mm)
    overlaps_mm = np.diff(boundaries_mm[:, None].clip(y_mm[:-1], y_mm[1:]), axis=0).round(9)
    mu = overlaps_mm @ weights / np.diff(boundaries_mm)[:, None] * mu_per_weight(machine, fractions)
    wanted = Wanted(fluence.direction, 0, x_mm, mu)
    if not weights.any():
        return wanted
    lit = Wanted(fluence.direction, 0, x_mm, weights).around(weights)
    _check_reach(lit.edges_mm, y_mm[lit.first_pair : lit.pairs.stop + 1], wanted, collimator)
    return wanted.around(mu)


def _check_reach(x_mm: Doubles, y_mm: Doubles, wanted: Wanted, collimator: Collimator) -> None:
    # Both banks cross the whole field, and go on to park.
    parking_mm = PARK_MM + collimator.least_gap_mm + abs(collimator.leaf_offset_mm)
    jaw_mm, boundaries_mm = collimator.jaw_travel_mm, collimator.leaf_boundaries_mm
    most_mm = min(collimator.leaf_overtravel_mm - parking_mm, jaw_mm)
    for way, edges_mm, low_mm, high_mm in (
        ("along", x_mm, -most_mm, most_mm),
        ("across", y_mm, max(boundaries_mm[0], -jaw_mm), min(boundaries_mm[-1], jaw_mm)),
    ):
        if edges_mm[0] < low_mm - 1e-6 or edges_mm[-1] > high_mm + 1e-6:
            raise InputError(
                f"At gantry {wanted.direction.label} the target lies beyond the collimator: {way} "
                f"the leaves it needs {edges_mm[0]:g} to {edges_mm[-1]:g} mm, and the machine can "
                f"shape {low_mm:g} to {high_mm:g} mm. Choose another machine, or ideal delivery."
            )
