"""Beamlet rows that follow a collimator's leaves."""

from dataclasses import dataclass, replace
from math import ceil

import numpy as np
from numpy.typing import NDArray

from optimizer.delivery.sliding_window import field_shares
from optimizer.delivery.wanted import Wanted
from optimizer.dose.aperture import Aperture
from optimizer.model.collimator import Collimator
from optimizer.model.direction import Direction


@dataclass(frozen=True, eq=False)
class Leaves:
    """Over one beam's beamlets."""

    pairs: NDArray[np.intp]
    """The pair over each row. Rows under one pair stay equal."""
    first_field: NDArray[np.float64]
    """Of each column, the share that the first field gives: all, unless the beam is split."""


def has_half_rows(collimator: Collimator) -> bool:
    """Whether the axis runs between two leaves, and not along the middle of one."""
    return min(map(abs, collimator.leaf_boundaries_mm)) < 0.5


def under_leaves(aperture: Aperture, collimator: Collimator) -> tuple[Aperture, Leaves]:
    """The aperture with all rows under a leaf pair opened alike."""
    boundaries_mm = np.array(collimator.leaf_boundaries_mm)
    spare = ceil(np.diff(boundaries_mm).max() / aperture.beamlet_mm)
    is_open = np.pad(aperture.is_open, ((spare, spare), (0, 0)))
    rows = aperture.first_row - spare + np.arange(len(is_open))
    pairs = np.searchsorted(boundaries_mm, rows * aperture.beamlet_mm) - 1
    # Beyond the leaves each row stays its own. The sequencer refuses it, if it gets any fluence.
    pairs += np.cumsum(pairs >= collimator.pairs) - np.cumsum(pairs[::-1] < 0)[::-1]
    is_open = (pairs[:, None] == pairs) @ is_open
    lit = np.flatnonzero(is_open.any(axis=1))
    kept = slice(lit[0], lit[-1] + 1)
    edges_mm = (
        aperture.first_column - 0.5 + np.arange(is_open.shape[1] + 1.0)
    ) * aperture.beamlet_mm
    shares = field_shares(
        Wanted(Direction(0.0), 0, edges_mm, np.ones((1, is_open.shape[1]))), collimator
    )
    opened = replace(aperture, first_row=float(rows[lit[0]]), is_open=is_open[kept])
    return opened, Leaves(pairs[kept], shares[0])
