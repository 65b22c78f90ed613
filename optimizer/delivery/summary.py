"""What a plan's fields ask of the linac."""

from collections.abc import Sequence

import numpy as np

from optimizer.delivery.head import ROUNDING_MM
from optimizer.delivery.order import couch_moves_s
from optimizer.model.collimator import Collimator
from optimizer.model.delivery import DeliverySummary, Field, Technique
from optimizer.model.machine import Machine


def summarize(fields: Sequence[Field], machine: Machine, fractions: int) -> DeliverySummary:
    """Of fields with some MU among them. One sliding window makes it a sliding-window plan."""
    slides = any(field.technique is Technique.SLIDING_WINDOW for field in fields)
    mu = sum(field.mu for field in fields)
    moves_s = couch_moves_s((field.couch_deg for field in fields), machine.clearance)
    return DeliverySummary(
        Technique.SLIDING_WINDOW if slides else Technique.STEP_AND_SHOOT,
        fractions,
        mu,
        sum(field.control_points for field in fields),
        sum(60 * field.mu / field.dose_rate_mu_min for field in fields),
        sum(field.mu * complexity(field, machine.collimator) for field in fields) / mu,
        len(moves_s),
        float(sum(moves_s)),
    )


def complexity(field: Field, collimator: Collimator) -> float:
    """The modulation complexity score (McNiven 2010), with moving leaves as in Masi 2013.

    It is the mean, by MU, of two shares: how alike the open neighbours' positions are, and the
    opening's area against that of all the field's openings together.
    """
    if field.leaves_mm is None:
        return 1.0
    x_jaws_mm, y_jaws_mm = field.jaws_mm[:, 0], field.jaws_mm[:, 1]
    ends_mm = field.leaves_mm.clip(x_jaws_mm[:, :1, None], x_jaws_mm[:, 1:, None])
    boundaries_mm = np.array(collimator.leaf_boundaries_mm)
    heights_mm = np.diff(boundaries_mm.clip(y_jaws_mm[:, :1], y_jaws_mm[:, 1:]))
    gaps_mm = ends_mm[:, 1] - ends_mm[:, 0]
    is_open = (gaps_mm > collimator.least_gap_mm + ROUNDING_MM) & (heights_mm > 0)
    if not is_open.any():
        return 0.0
    least_mm = np.where(is_open[:, None], ends_mm, np.inf)
    most_mm = np.where(is_open[:, None], ends_mm, -np.inf)

    swept_mm = (most_mm[:, 1].max(axis=0) - least_mm[:, 0].min(axis=0)).clip(min=0)
    area = (gaps_mm * heights_mm * is_open).sum(axis=1) / (swept_mm @ heights_mm.max(axis=0))

    are_neighbours = (is_open[:, 1:] & is_open[:, :-1])[:, None]
    steps_mm = (np.abs(np.diff(ends_mm)) * are_neighbours).sum(axis=2)
    spread_mm = (most_mm.max(axis=2) - least_mm.min(axis=2)).clip(min=ROUNDING_MM)
    likeness = (1 - steps_mm / (spread_mm * are_neighbours.sum(axis=2).clip(min=1))).prod(axis=1)

    area, likeness = ((share[1:] + share[:-1]) / 2 for share in (area, likeness))
    return float(np.diff(field.meterset_weights) @ (area * likeness))
