"""Fits the constants of `Transport` to Monte Carlo, on phantoms that are not reported."""

from functools import cache

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import least_squares

from benchmarks.lung.monte_carlo import Doubles
from benchmarks.lung.phantoms import (
    DEPTH_BORDERS_MM,
    DEPTHS_MM,
    WATER,
    Block,
    Slabs,
    both_ways,
    middles,
)
from optimizer.dose.transport import Transport

FIELDS_MM = (12.0, 17.0, 25.0, 45.0, 70.0, 140.0)
SLABS = (
    Slabs(0.15, ((30, 110),), 400_000),
    Slabs(0.4, ((70, 190),), 400_000),
    Slabs(0.2, ((20, 60), (100, 180)), 400_000),
    Slabs(0.001, ((40, 60),), 400_000),
    Slabs(1.4, ((30, 90),), 400_000),
)
WALL = Block(
    lambda x, y, _z: np.where((np.abs(x) > 10) & (y > 30) & (y < 200), 0.18, 1.0),
    (both_ways([5, 10, 15, 20, 25, 30, 40, 60, 150]), DEPTH_BORDERS_MM, both_ways([12, 150])),
    44.0,
    900_000,
)
"""A wall of water, 20 mm thick, along the beam and between two lungs."""
CHANNEL = Block(
    lambda x, y, _z: np.where((np.abs(x) < 15) & (y > 30) & (y < 200), 0.18, 1.0),
    (both_ways([5, 10, 15, 20, 25, 30, 40, 60, 150]), DEPTH_BORDERS_MM, both_ways([12, 150])),
    44.0,
    900_000,
)
"""The reverse: a sheet of lung, 30 mm thick, in water."""
_BELOW_BUILD_UP = DEPTHS_MM > 20


def slab_errors(slabs: Slabs, transport: Transport | None) -> Doubles:
    """(fields, depths), relative."""
    computed = slabs.computed(transport, FIELDS_MM) / _in_water()
    scored = _scored(slabs)
    return np.asarray(computed[:, scored] / _ratios(slabs)[:, scored] - 1)


def block_errors(block: Block, transport: Transport | None) -> Doubles:
    """(depths, columns), relative. Within the field: Monte Carlo has no head scatter outside it."""
    simulated, x_mm = _folded(block), middles(block.borders_mm[0])
    scored = np.zeros((3, DEPTHS_MM.size, x_mm.size), dtype=np.bool_)
    scored[1] = _BELOW_BUILD_UP[:, None] & (x_mm > 0) & (x_mm < block.field_mm / 2 - 5)
    expected = simulated[scored].reshape(_BELOW_BUILD_UP.sum(), -1)
    computed = block.computed(transport, scored).reshape(expected.shape)
    return np.asarray(computed / expected - 1)


@cache
def _in_water() -> Doubles:
    return WATER.computed(None, FIELDS_MM)


@cache
def _ratios(slabs: Slabs) -> Doubles:
    return np.array([slabs.ratio(field_mm)[0] for field_mm in FIELDS_MM])


@cache
def _folded(block: Block) -> Doubles:
    doses = block.doses().mean(axis=0)
    return np.asarray(doses + doses[..., ::-1]) / 2


def _weights(slabs: Slabs) -> Doubles:
    """Less for the layers at a face, which no ray-wise model follows, and the smallest fields."""
    to_face_mm = np.abs(DEPTHS_MM - np.reshape(slabs.layers_mm, (-1, 1))).min(axis=0)
    by_depth = np.where(to_face_mm < 10, 0.3, 1)[_scored(slabs)]
    return np.outer(np.where(np.array(FIELDS_MM) < 20, 0.5, 1), by_depth)


def _scored(slabs: Slabs) -> NDArray[np.bool_]:
    """Monte Carlo scores no dose in air."""
    return np.asarray(_BELOW_BUILD_UP & (_ratios(slabs)[0] > 0))


def _transport(values: Doubles) -> Transport:
    narrow_mm, wide_mm, *others = values.tolist()
    return Transport((narrow_mm, wide_mm), *others)


def _errors(values: Doubles) -> Doubles:
    transport = _transport(values)
    errors = [slab_errors(slabs, transport) * _weights(slabs) for slabs in SLABS]
    errors += [block_errors(block, transport) for block in (WALL, CHANNEL)]
    return np.concatenate([each.ravel() for each in errors])


def main() -> None:
    start = np.array([1.0, 4.0, 0.35, 2.5, 2.0, 30.0, 30.0, 0.8])
    bounds = [0.2, 1, 0, 1.5, 0.5, 10, 6, 0], [3, 10, 1, 20, 8, 300, 100, 2]
    found = least_squares(
        _errors,
        start,
        bounds=bounds,
        x_scale=start,
        diff_step=0.02,
        loss="soft_l1",
        f_scale=0.02,
        ftol=1e-3,
    )
    print(_transport(found.x.round(2)))
    print(f"Root mean square error: {100 * np.sqrt(np.mean(found.fun**2)):.1f} %")


if __name__ == "__main__":
    main()
