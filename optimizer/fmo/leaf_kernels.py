"""What leaves ask of a fluence: few monitor units, smoothness, and one row for each leaf."""

from math import sqrt

import numpy as np
from numpy.typing import NDArray

from optimizer.dose.operator_kernels import BeamOperator
from optimizer.kernels.jit import kernel

Singles = NDArray[np.float32]

_ZERO, _HALF = np.float32(0), np.float32(0.5)


@kernel
def _add_rises(weights: Singles, price: float, knee: np.float32, gradient: Singles) -> float:
    """A leaf pair needs the sum of its row's rises in meterset, and a beam its worst pair's.

    The rises are half the absolute steps, from zero before the row to zero after it. A step is
    rounded off within `knee`, and the worst row is approached by the rows' 8-norm.
    """
    rows, columns = weights.shape
    slopes, rises = np.empty((rows, columns + 1), np.float32), np.empty(rows)
    for row in range(rows):
        steps, total = slopes[row], _ZERO
        steps[0], steps[columns] = weights[row, 0], -weights[row, columns - 1]
        for column in range(columns - 1):
            steps[column + 1] = weights[row, column + 1] - weights[row, column]
        for column in range(columns + 1):
            size = np.float32(sqrt(steps[column] * steps[column] + knee * knee))
            total += size - knee
            steps[column] /= size
        rises[row] = max(_HALF * total, _ZERO)
    powers = 0.0
    for row in range(rows):
        powers += rises[row] ** 8
    if powers <= 0:
        return 0.0
    norm = float(powers**0.125)
    for row in range(rows):
        share = np.float32(0.5 * price * (rises[row] / norm) ** 7)
        for column in range(columns):
            gradient[row, column] += share * (slopes[row, column] - slopes[row, column + 1])
    return price * norm


@kernel
def _add_steps(
    weights: Singles, transmission: Singles, apart: int, weight: np.float32, gradient: Singles
) -> float:
    """The squared steps between open beamlets that lie `apart` in the flat array."""
    pulls, value = np.empty(max(weights.size - apart, 0), np.float32), _ZERO
    nexts, next_open, next_gradient = weights[apart:], transmission[apart:], gradient[apart:]
    for j in range(pulls.size):
        step = nexts[j] - weights[j] if transmission[j] * next_open[j] > 0 else _ZERO
        pulls[j] = (weight + weight) * step
        value += step * step
    for j in range(pulls.size):
        gradient[j] -= pulls[j]
    for j in range(pulls.size):
        next_gradient[j] += pulls[j]
    return float(weight * value)


@kernel
def add_roughness(
    beams: list[BeamOperator],
    smoothing: Singles,
    shares: Singles,
    weights: Singles,
    gradient: Singles,
) -> float:
    """Gives the value, and adds to the gradient.

    `smoothing` is the price of the rises, their knee, and the weight of a squared step from one
    leaf to the next. It is empty where there is none. `shares` has each beamlet's share in the
    first field of its beam. A beam that is too wide for the leaves has a second, with its own MU.
    """
    value, first = 0.0, 0
    if not smoothing.size:
        return value
    for beam in beams:
        shape, last = beam.transmission.shape, first + beam.transmission.size
        own, slopes = weights[first:last], gradient[first:last]
        part, pulls = np.empty_like(own), np.empty_like(own)
        for field in range(2 if shares[last - 1] < 1 else 1):
            base, sign = np.float32(field), np.float32(1 - 2 * field)
            own_shares = shares[first:last]
            for j in range(own.size):
                part[j], pulls[j] = (base + sign * own_shares[j]) * own[j], _ZERO
            value += _add_rises(
                part.reshape(shape), smoothing[0], smoothing[1], pulls.reshape(shape)
            )
            for j in range(own.size):
                slopes[j] += (base + sign * own_shares[j]) * pulls[j]
        value += _add_steps(own, beam.transmission.ravel(), shape[1], smoothing[2], slopes)
        first = last
    return value


@kernel
def tie(ties: NDArray[np.int64], vector: Singles) -> None:
    """Give the rows under one leaf their mean. A tie is a first index, the rows and the columns."""
    for n in range(ties.shape[0]):
        first, rows, columns = ties[n, 0], ties[n, 1], ties[n, 2]
        for j in range(first, first + columns):
            total = _ZERO
            for row in range(rows):
                total += vector[j + row * columns]
            for row in range(rows):
                vector[j + row * columns] = total / np.float32(rows)
