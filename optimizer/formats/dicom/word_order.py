"""Which half of a 32-bit dose value comes first.

Big-endian files come in two forms that no tag tells apart: swapped as whole values, or as the
16-bit words that the pixels' value representation names. With its halves exchanged, a dose turns
into noise, and mostly into thousands of Gy.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from optimizer.formats.dicom.files import UnsupportedError
from optimizer.model.dose_level import HIGHEST_PEAK_GY, LOWEST_PEAK_GY

_SAMPLES = 50_000
_LEAST_LEVELS = 12
"""A dose of fewer distinct values is a pattern of steps, and rough either way."""
_NOISE = 0.15
"""Random values have a roughness of 0.29."""
_CLEAR_RATIO = 5


def in_true_order(
    stored: NDArray[Any], scaling_gy: float, label: str, *, is_big_endian: bool
) -> NDArray[Any]:
    """Of 32-bit values [frame, row, column]."""
    pairs = _neighbours(stored)
    as_read, exchanged = _roughness(pairs), _roughness(_exchanged(pairs))
    is_exchanged = as_read > max(_NOISE, _CLEAR_RATIO * exchanged)
    if exchanged > max(_NOISE, _CLEAR_RATIO * as_read) or not (is_big_endian or is_exchanged):
        return stored
    if not is_big_endian:
        raise UnsupportedError(
            f"{label} has the halves of its 32-bit values exchanged, as a conversion from big "
            "endian can leave them; export it again from the planning system."
        )
    other = _exchanged(stored)
    if is_exchanged or np.array_equal(other, stored):
        return other
    possible = [
        values
        for values in (stored, other)
        if LOWEST_PEAK_GY <= float(values.max()) * scaling_gy <= HIGHEST_PEAK_GY
    ]
    if len(possible) != 1:
        raise UnsupportedError(
            f"{label} is a 32-bit dose in big endian whose byte order cannot be told; "
            "export it in little endian."
        )
    return possible[0]


def _exchanged(values: NDArray[Any]) -> NDArray[Any]:
    bits = values.astype(np.uint32)
    return np.asarray((bits << 16) | (bits >> 16)).view(values.dtype.newbyteorder("="))


def _neighbours(stored: NDArray[Any]) -> NDArray[Any]:
    """(2, n): values from all over the grid, and the next along each axis."""
    flat, (_, rows, columns) = stored.ravel(), stored.shape
    steps = np.array([[1], [columns], [rows * columns]])
    firsts = np.unique(np.linspace(0, flat.size - rows * columns - 1, _SAMPLES).astype(np.intp))
    return np.array([np.tile(flat[firsts], 3), flat[firsts + steps].ravel()])


def _roughness(pairs: NDArray[Any]) -> float:
    """The usual step between unequal neighbours, as a share of the range; NaN if unknown."""
    steps = np.abs(pairs[0].astype(np.float64) - pairs[1])
    if np.unique(pairs).size < _LEAST_LEVELS or not steps.any():
        return np.nan
    return float(np.median(steps[steps > 0]) / np.ptp(pairs.astype(np.float64)))
