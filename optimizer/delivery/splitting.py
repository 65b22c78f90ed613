"""Sharing a sliding window that is too wide for the carriages among several fields."""

from math import ceil

import numpy as np

from optimizer.delivery.meterset import Doubles

_FEATHER_MM = 20.0
"""One field fades into the next over this, so a shift of 1 mm between them is an error of 5 %."""
_TRIALS = 32


def rises(mu: Doubles) -> Doubles:
    """The steps up along each row: how long the trailing leaf waits at each column's edge."""
    return np.asarray(np.diff(mu, prepend=0).clip(min=0))


def sweep_mu(mu: Doubles, crossing_mu: float) -> Doubles:
    """For each row, the MU of its sweep, where crossing a column takes `crossing_mu`."""
    lit = mu > 0
    columns = mu.shape[-1] - lit.argmax(axis=-1) - lit[..., ::-1].argmax(axis=-1)
    return np.asarray(rises(mu).sum(axis=-1) + crossing_mu * columns * lit.any(axis=-1))


def split(mu: Doubles, most_columns: int, cell_mm: float, crossing_mu: float) -> list[Doubles]:
    """Maps that sum to `mu`, from left to right, each at most `most_columns` wide.

    A field takes as long as its slowest row. So each row is cut at a place of its own, such that
    the two sides' slowest rows together are quickest.
    """
    lit = np.flatnonzero(mu.any(axis=0))
    first, end = lit[0], lit[-1] + 1
    if end - first <= most_columns:
        return [mu]
    feather = min(ceil(_FEATHER_MM / cell_mm), most_columns // 2)
    stride = most_columns - feather
    others = ceil((end - first - most_columns) / stride)
    cuts = np.arange(end - feather - others * stride, first + stride + 1)
    shares = ((cuts[:, None] + feather - np.arange(mu.shape[1]) - 0.5) / feather).clip(0, 1)
    lefts = shares[:, None] * mu
    left_mu, right_mu = sweep_mu(lefts, crossing_mu), sweep_mu(mu - lefts, crossing_mu)

    allowed_mu = np.linspace(left_mu.min(axis=0).max(), left_mu.max(), _TRIALS)
    needed_mu = np.where(left_mu <= allowed_mu[:, None, None], right_mu, np.inf).min(1).max(1)
    best = np.argmin(allowed_mu + needed_mu)
    in_time = (left_mu <= allowed_mu[best]) & (right_mu <= needed_mu[best])
    # Of the cuts that cost nothing, the nearest to the middle leaves the jaws tightest.
    chosen = np.where(in_time, np.abs(cuts - cuts.mean())[:, None], np.inf).argmin(axis=0)
    left = shares[chosen] * mu
    rest = split(mu - left, most_columns, cell_mm, crossing_mu)
    return [left, *rest] if left.any() else rest
