"""The one opening of the leaves that gains most, given what each cell would gain."""

import numpy as np
from numpy.typing import NDArray

from optimizer.delivery.meterset import Doubles

Shape = NDArray[np.intp]
"""(2, rows): each row's first open column, and the one after its last. Equal, if it is closed."""


def best_shape(gains: Doubles, interdigitates: bool) -> Shape:
    sums = np.zeros((len(gains), gains.shape[1] + 1))
    np.cumsum(gains, axis=1, out=sums[:, 1:])
    if not interdigitates:
        return _connected(sums)
    ends = (sums - np.minimum.accumulate(sums, axis=1)).argmax(axis=1)
    firsts = np.where(np.arange(sums.shape[1]) <= ends[:, None], sums, np.inf).argmin(axis=1)
    return np.array([firsts, ends])


def is_open(shape: Shape, columns: int) -> NDArray[np.bool_]:
    index = np.arange(columns)
    return np.asarray((shape[0, :, None] <= index) & (index < shape[1, :, None]))


def _connected(sums: Doubles) -> Shape:
    """Where each row's opening must touch the next one's: a longest path through the rows."""
    crossed = np.tril(np.full((sums.shape[1],) * 2, -np.inf), -1)
    totals = sums[:, None, :] - sums[:, :, None] + crossed
    for row in range(1, len(sums)):
        starting_by = np.maximum.accumulate(totals[row - 1], axis=0)
        totals[row] += np.maximum.accumulate(starting_by[:, ::-1], axis=1)[:, ::-1].T
    shape = np.zeros((2, len(sums)), dtype=np.intp)
    first, end = 0, sums.shape[1]
    for row in reversed(range(len(sums))):
        touching = totals[row, : end + 1, first:]
        own_first, own_end = divmod(int(touching.argmax()), touching.shape[1])
        first, end = own_first, first + own_end
        shape[:, row] = first, end
    return shape
