"""Projected L-BFGS for the fluence problem.

The quasi-Newton step (Nocedal and Wright, Numerical Optimization, algorithm 7.4) is taken on the
beamlets that no bound holds, and projected once. Dose is linear along the projected step, so the
line search runs on the voxels alone, and an iteration costs one dose and one back-projection.

`penalties` has a column for each voxel, and the rows threshold, under and over. Any further pair of
rows is a ceiling and the weight of the squared dose above it. `costs` has a price for each beamlet.
`smoothing`, `shares` and `ties` are those of `leaf_kernels`.
"""

from math import sqrt

import numpy as np
from numpy.typing import NDArray

from optimizer.dose.operator_kernels import BeamOperator, add_dose, back_project, curvature
from optimizer.fmo.leaf_kernels import add_roughness, tie
from optimizer.kernels.jit import kernel

Singles = NDArray[np.float32]
Doubles = NDArray[np.float64]

CONVERGED, CUT_OFF, ITERATION_LIMIT = range(3)

_MEMORY = 6
_RESCALE_EVERY = 16
_WINDOW = 20
"""Convergence is judged on the decrease over this many iterations."""
_LEAST_BEFORE_CUT = 4
_CUT_SAFETY = 2.0
"""In about 99 of 100 warm starts, `still_to_come` is short by less than this factor."""
_NEGLIGIBLE = 1e-7
"""Of the value of no dose at all. Below it, decreases are judged as if the value were this."""

_ZERO, _ONE = np.float32(0), np.float32(1)


@kernel
def dose_of(beams: list[BeamOperator], weights: Singles, dose: Singles) -> None:
    dose[:] = 0
    first = 0
    for beam in beams:
        add_dose(beam, weights[first : first + beam.transmission.size], dose)
        first += beam.transmission.size


@kernel
def value_and_gradient(
    beams: list[BeamOperator], penalties: Singles, dose: Singles, gradient: Singles
) -> float:
    threshold, under, over = penalties[0], penalties[1], penalties[2]
    slopes, value = np.empty_like(dose), 0.0
    for i in range(dose.size):
        excess = dose[i] - threshold[i]
        pull = under[i] * min(excess, _ZERO) + over[i] * max(excess, _ZERO)
        slopes[i] = pull + pull
        value += pull * excess
    for row in range(3, penalties.shape[0], 2):
        ceiling, above = penalties[row], penalties[row + 1]
        for i in range(dose.size):
            excess = max(dose[i] - ceiling[i], _ZERO)
            pull = above[i] * excess
            slopes[i] += pull + pull
            value += pull * excess
    # Most organ and body voxels are under their threshold, and need no back-projection.
    points, count = np.empty(dose.size, np.uint32), np.uint64(0)
    for i in range(dose.size):
        points[count] = i
        count += np.uint64(slopes[i] != 0)
    first = 0
    for beam in beams:
        last = first + beam.transmission.size
        back_project(beam, points[:count], slopes, gradient[first:last])
        first = last
    return value


@kernel
def costs_of(beams: list[BeamOperator], prices: Singles, costs: Singles) -> None:
    """What a unit of each beamlet costs, at these prices for a Gy in each voxel."""
    points = np.flatnonzero(prices).astype(np.uint32)
    first = 0
    for beam in beams:
        last = first + beam.transmission.size
        back_project(beam, points, prices, costs[first:last])
        first = last


@kernel
def _rescale(beams: list[BeamOperator], penalties: Singles, dose: Singles, scales: Singles) -> None:
    """The preconditioner: each open beamlet's inverse curvature near this dose."""
    threshold, under, over = penalties[0], penalties[1], penalties[2]
    weights = np.empty_like(dose)
    for i in range(dose.size):
        # A voxel well under its limit may yet reach it, so it keeps a little weight.
        is_near = under[i] > 0 or dose[i] > threshold[i] - 2
        weights[i] = under[i] + over[i] * np.float32(1 if is_near else 0.1)
    for row in range(3, penalties.shape[0], 2):
        ceiling, above = penalties[row], penalties[row + 1]
        for i in range(dose.size):
            weights[i] += above[i] * np.float32(1 if dose[i] > ceiling[i] - 2 else 0.02)
    first = 0
    for beam in beams:
        curvature(beam, weights, scales[first : first + beam.transmission.size])
        first += beam.transmission.size
    floor = np.float32(0.2 * scales.sum() / max(np.count_nonzero(scales), 1) + 1e-30)
    first = 0
    for beam in beams:
        for transmission in beam.transmission.ravel():
            scales[first] = _ONE / (scales[first] + floor) if transmission > 0 else _ZERO
            first += 1


@kernel
def _dot(first: Singles, second: Singles) -> np.float32:
    total = _ZERO
    for j in range(first.size):
        total += first[j] * second[j]
    return total


@kernel
def _add_scaled(to: Singles, scale: np.float32, vector: Singles) -> None:
    for j in range(to.size):
        to[j] += scale * vector[j]


@kernel
def _projected_step(
    weights: Singles,
    gradient: Singles,
    scales: Singles,
    moves: Singles,
    turns: Singles,
    pairs: int,
    step: Singles,
) -> None:
    """`moves` and `turns` are rings of the last changes of weights and gradient, `pairs` so far."""
    free_scales = np.empty_like(scales)
    for j in range(step.size):
        is_free = weights[j] > 0 or gradient[j] < 0
        free_scales[j] = scales[j] if is_free else _ZERO
        step[j] = gradient[j] if is_free else _ZERO
    kept = min(pairs, _MEMORY)
    shares, products = np.empty(kept, np.float32), np.empty(kept, np.float32)
    for age in range(kept):
        slot = (pairs - 1 - age) % _MEMORY
        products[age] = _dot(moves[slot], turns[slot])
        shares[age] = _dot(moves[slot], step) / products[age]
        _add_scaled(step, -shares[age], turns[slot])
    length = np.float32(0.2)
    if kept:
        turn = turns[(pairs - 1) % _MEMORY]
        length = products[0] / max(_dot(turn * free_scales, turn), np.float32(1e-30))
    for j in range(step.size):
        step[j] *= length * free_scales[j]
    for age in range(kept - 1, -1, -1):
        slot = (pairs - 1 - age) % _MEMORY
        _add_scaled(step, shares[age] - _dot(turns[slot], step) / products[age], moves[slot])
    for j in range(step.size):
        step[j] = max(-step[j], -weights[j]) if free_scales[j] > 0 else _ZERO


@kernel
def beamlet_terms(
    beams: list[BeamOperator],
    costs: Singles,
    smoothing: Singles,
    shares: Singles,
    weights: Singles,
    slopes: Singles,
) -> float:
    """The value and the gradient of what needs no dose: the prices and the roughness."""
    value = 0.0
    for j in range(costs.size):
        slopes[j] = costs[j]
        value += costs[j] * weights[j]
    return value + add_roughness(beams, smoothing, shares, weights, slopes)


@kernel
def _ceilings_along(
    penalties: Singles, dose: Singles, change: Singles, length: np.float32
) -> tuple[np.float32, np.float32]:
    """Half the slope and half the curvature of the ceilings' terms, this far along the change."""
    slope, bend = _ZERO, _ZERO
    for row in range(3, penalties.shape[0], 2):
        ceiling, above = penalties[row], penalties[row + 1]
        for i in range(dose.size):
            excess, weight = dose[i] - ceiling[i] + length * change[i], above[i]
            pull = (_ZERO if excess < 0 else weight) * change[i]
            slope += pull * excess
            bend += pull * change[i]
    return slope, bend


@kernel
def _line_search(
    penalties: Singles, dose: Singles, change: Singles, cost: np.float32, rise: np.float32
) -> np.float32:
    """The best length in (0, 1], by Newton's method on the piecewise linear slope.

    `cost` is the slope of the beamlets' own terms at the start, and `rise` its rise to the end.
    """
    threshold, under, over = penalties[0], penalties[1], penalties[2]
    length, short, long = _ONE, _ZERO, _ONE
    for _ in range(20):
        slope, bend = _ZERO, _ZERO
        for i in range(dose.size):
            excess = dose[i] - threshold[i] + length * change[i]
            below, above = under[i], over[i]
            pull = (below if excess < 0 else above) * change[i]
            slope += pull * excess
            bend += pull * change[i]
        more_slope, more_bend = _ceilings_along(penalties, dose, change, length)
        slope += more_slope + (cost + length * rise) / np.float32(2)
        bend += more_bend + rise / np.float32(2)
        if bend <= 0 or (slope <= 0 and length == 1):
            break
        if slope > 0:
            long = length
        else:
            short = length
        newton = length - slope / bend
        if abs(newton - length) <= 0.05 * length:
            return min(newton, _ONE)
        length = newton if short < newton < long else np.float32((short + long) / 2)
    return length


@kernel
def still_to_come(values: Doubles) -> float:
    """The decrease that a solve with this history is expected to have left.

    After k iterations it is about 3 / √k times the decrease over the latter half of them.
    """
    done = values.size - 1
    return float(3 / sqrt(max(done, 1)) * (values[done // 2] - values[done]))


@kernel
def minimise(
    beams: list[BeamOperator],
    penalties: Singles,
    costs: Singles,
    smoothing: Singles,
    shares: Singles,
    ties: NDArray[np.int64],
    weights: Singles,
    tolerance: float,
    cut_off: float,
    values: Doubles,
) -> tuple[int, int]:
    """Improve `weights` in place; give the iteration count and why it stopped.

    `values` takes the objective before each iteration and after the last, and its size limits them.
    It has converged when `_WINDOW` iterations gain less than `tolerance` of the value.
    """
    dose, change = np.empty_like(penalties[0]), np.empty_like(penalties[0])
    gradient, scales, step = np.empty_like(weights), np.empty_like(weights), np.empty_like(weights)
    moves = np.empty((_MEMORY, weights.size), np.float32)
    turns = np.empty_like(moves)
    negligible = _NEGLIGIBLE * float(_dot(penalties[1] * penalties[0], penalties[0]))
    own_slopes, ahead = np.empty_like(weights), np.empty_like(weights)
    pairs = 0
    tie(ties, weights)
    dose_of(beams, weights, dose)
    values[0] = value_and_gradient(beams, penalties, dose, gradient)
    values[0] += beamlet_terms(beams, costs, smoothing, shares, weights, own_slopes)
    _add_scaled(gradient, _ONE, own_slopes)
    tie(ties, gradient)
    for done in range(1, values.size):
        if (done - 1) % _RESCALE_EVERY == 0:
            _rescale(beams, penalties, dose, scales)
            tie(ties, scales)
        _projected_step(weights, gradient, scales, moves, turns, pairs, step)
        if pairs and not _dot(step, gradient) < 0:
            pairs = 0
            _projected_step(weights, gradient, scales, moves, turns, pairs, step)
        if not _dot(step, gradient) < 0:
            return done - 1, CONVERGED

        dose_of(beams, step, change)
        cost, rise = _dot(own_slopes, step), _ZERO
        if smoothing.size:
            for j in range(weights.size):
                ahead[j] = weights[j] + step[j]
            beamlet_terms(beams, costs, smoothing, shares, ahead, own_slopes)
            rise = max(_dot(own_slopes, step) - cost, _ZERO)
        length = _line_search(penalties, dose, change, cost, rise)
        _add_scaled(dose, length, change)
        move, turn = moves[pairs % _MEMORY], turns[pairs % _MEMORY]
        for j in range(weights.size):
            move[j], turn[j] = length * step[j], gradient[j]
            weights[j] = max(weights[j] + move[j], _ZERO)
        value = value_and_gradient(beams, penalties, dose, gradient)
        value = values[done] = value + beamlet_terms(
            beams, costs, smoothing, shares, weights, own_slopes
        )
        _add_scaled(gradient, _ONE, own_slopes)
        tie(ties, gradient)
        for j in range(weights.size):
            turn[j] = gradient[j] - turn[j]
        pairs = pairs + 1 if _dot(move, turn) > 1e-30 else 0

        if done >= _WINDOW and values[done - _WINDOW] - value <= tolerance * max(value, negligible):
            return done, CONVERGED
        lowest = value - _CUT_SAFETY * still_to_come(values[: done + 1])
        if done >= _LEAST_BEFORE_CUT and lowest > cut_off:
            return done, CUT_OFF
    return values.size - 1, ITERATION_LIMIT
