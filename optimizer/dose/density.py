"""The electron density that the dose is computed on: the CT's, with the case's overrides."""

from collections.abc import Iterator
from itertools import product

import numpy as np
from numpy.typing import NDArray

from optimizer.model.case import Case, Grid, Structure
from optimizer.model.machine import Machine

Singles = NDArray[np.float32]

_AIR_HU = -1000
_SLIVER = 0.01
_NESTED = 0.9
"""With this much of it in the voxels of another, a region lies in that one and not beside it."""


def electron_density(case: Case, machine: Machine) -> Singles:
    """Relative to water, on the case's grid. Outside the body and the overrides it is zero.

    Where overrides overlap the smaller holds, so a clip in an overridden organ stays a clip.
    """
    hu, body = case.hu.ravel(), case.body.voxels
    density = np.zeros(hu.size, dtype=np.float32)
    density[body] = machine.hu_to_density(hu[body])
    if not case.overrides:
        return density.reshape(case.grid.shape)
    overrides = sorted(case.overrides, key=lambda each: -each.region.filled.sum())
    overrides.reverse()  # Of two that are equal in size, the later holds.
    *shares, in_body = _shares([*(each.region for each in overrides), case.body], hu.size)
    taken, given, rest = np.zeros((3, hu.size), dtype=np.float32)
    for override, share in zip(overrides, shares, strict=True):
        taken[override.region.voxels] += share
        given[override.region.voxels] += share * override.density
    rest[body] = in_body
    density[taken > 0] = given[taken > 0]
    mixed = np.flatnonzero((taken > 0) & (rest > 0))
    density[mixed] += rest[mixed] * machine.hu_to_density(_rest_hu(case, mixed, taken, rest))
    return density.reshape(case.grid.shape)


def _shares(regions: list[Structure], size: int) -> list[Singles]:
    """How much of each of its voxels is left to a region by those before it."""
    shares: list[Singles] = []
    taken = np.zeros(size, dtype=np.float32)
    for region in regions:
        own = np.zeros(size, dtype=np.float32)
        own[region.voxels] = region.filled
        nested = [
            (earlier.voxels, share)
            for earlier, share in zip(regions, shares, strict=False)
            if np.minimum(own[earlier.voxels], earlier.filled).sum()
            >= _NESTED * earlier.filled.sum()
        ]
        for voxels, share in nested:
            own[voxels] -= share
        shares.append(np.minimum(own[region.voxels], 1 - taken[region.voxels]).clip(0))
        taken[region.voxels] += shares[-1]
    return shares


def _rest_hu(case: Case, voxels: NDArray[np.intp], taken: Singles, rest: Singles) -> Singles:
    """The CT in the part of each voxel that no override takes.

    The voxel's mean still holds the gas or the metal that is overridden. That is taken out, as the
    wholly overridden neighbours show it, and the result is held to what the free neighbours show.
    """
    above_air = case.hu.ravel().astype(np.float32) - _AIR_HU
    mean = above_air[voxels]
    least, most = np.full(voxels.size, np.inf), np.full(voxels.size, -np.inf)
    replaced, count = np.zeros((2, voxels.size))
    for beside in _neighbours(voxels, case.grid):
        is_free, is_taken = rest[beside] > 1 - _SLIVER, taken[beside] > 1 - _SLIVER
        np.minimum(least, above_air[beside], out=least, where=is_free)
        np.maximum(most, above_air[beside], out=most, where=is_free)
        replaced += is_taken * above_air[beside]
        count += is_taken
    alone = np.isinf(least)
    least[alone] = most[alone] = mean[alone]
    unmixed = (mean - taken[voxels] * replaced / count.clip(1)) / rest[voxels]
    found = np.where(
        count > 0,
        unmixed.clip(np.minimum(least, mean), np.maximum(most, mean)),
        mean.clip(least, most),
    )
    return np.asarray(found + _AIR_HU, dtype=np.float32)


def _neighbours(voxels: NDArray[np.intp], grid: Grid) -> Iterator[NDArray[np.intp]]:
    z, y, x = np.unravel_index(voxels, grid.shape)
    for dz, dy, dx in product((-1, 0, 1), repeat=3):
        yield np.asarray(np.ravel_multi_index((z + dz, y + dy, x + dx), grid.shape, mode="clip"))
