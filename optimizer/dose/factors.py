"""The small matrices that blur a beam's fluence into its table, one axis at a time."""

from dataclasses import dataclass
from functools import lru_cache
from math import ceil, floor, sqrt
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import erf

from optimizer.dose.operator_kernels import TILE_ROWS, Banded, Factor, find_spans
from optimizer.dose.transport import HALO_SIGMAS_MM
from optimizer.kernels.simd import LANES
from optimizer.model.machine import Machine

Reals = NDArray[np.floating]

CELL_MM = 5 / 3
"""A point reads the table's nearest cell, so in the field it is misplaced by at most half this."""
_NODE_MM = 10.0
_CELL_GROWTH, _NODE_GROWTH = 0.12, 0.3
"""Outside the field, where dose is smooth, they widen by this share of their distance from it."""
_PENUMBRA_REACH = 4.0
"""In sigmas. What the penumbra Gaussian holds beyond it is 3e-5 of the field's dose."""
_HALO_CELL_STEPS = 2
"""The halo's cells are this many times as wide, as it has no sharp edge."""
_HALO_REACH = 3.0
"""In sigmas. What it holds beyond is given to what lies within."""
REACH_STEP_MM = 40.0
"""Tables are extended in steps of this, so that beams can share their factors."""


@dataclass(frozen=True)
class Axis:
    """A row of beamlets, and how far the table must reach beyond its two outer edges."""

    beamlet_count: int
    beamlet_mm: float
    reach_before_mm: float
    reach_after_mm: float


class AxisFactors(NamedTuple):
    penumbra: Factor
    scatter: Factor
    spread: Factor
    cell_of: NDArray[np.uint32]
    """The cell of each step of CELL_MM, the first of which begins at `start_mm`."""
    start_mm: float
    """From the outer edge of the first beamlet."""


class HaloFactors(NamedTuple):
    near: Factor
    far: Factor
    cell_of: NDArray[np.uint32]
    """The first, which no halo reaches, stands for the steps beyond both ends."""
    start_mm: float
    when_open: NDArray[np.float32]
    """(2, cells): each Gaussian's share that a cell gets when all beamlets are open."""


def padded(count: int, tile: int) -> int:
    return ceil(count / tile) * tile


@lru_cache(maxsize=256)
def column_factors(machine: Machine, axis: Axis) -> AxisFactors:
    penumbra, scatter, spread, cell_of, start_mm = _matrices(machine, axis, LANES)
    factors = (
        _factor(matrix.T, on_left=False) for matrix in (penumbra, np.vstack(list(scatter)), spread)
    )
    return AxisFactors(next(factors), next(factors), next(factors), cell_of, start_mm)


@lru_cache(maxsize=256)
def row_factors(machine: Machine, axis: Axis) -> AxisFactors:
    penumbra, scatter, spread, cell_of, start_mm = _matrices(machine, axis, TILE_ROWS)
    shares = np.array([machine.primary.scatter_shares, machine.scatter.scatter_shares])
    mixed = np.einsum("pk,knr->pnrk", shares, scatter).reshape(2 * scatter.shape[1], -1)
    factors = (_factor(matrix, on_left=True) for matrix in (penumbra, mixed, spread))
    return AxisFactors(next(factors), next(factors), next(factors), cell_of, start_mm)


@lru_cache(maxsize=256)
def halo_factors(beamlet_count: int, beamlet_mm: float, *, are_rows: bool) -> HaloFactors:
    cell_mm, tile = _HALO_CELL_STEPS * CELL_MM, TILE_ROWS if are_rows else LANES
    reach_mm = _HALO_REACH * HALO_SIGMAS_MM[1] - cell_mm
    axis = Axis(beamlet_count, beamlet_mm, reach_mm, reach_mm)
    cell_edges = _lattice(axis, cell_mm, HALO_SIGMAS_MM[0], _NODE_GROWTH) * _HALO_CELL_STEPS
    cells_mm = (cell_edges[:-1] + cell_edges[1:]) / 2 * CELL_MM
    edges_mm = np.arange(beamlet_count + 1) * beamlet_mm
    matrices = []
    for sigma_mm in HALO_SIGMAS_MM:
        within_mm = _HALO_REACH * sigma_mm
        ends = erf((edges_mm - cells_mm[:, None]).clip(-within_mm, within_mm) / sqrt(2) / sigma_mm)
        blur = np.diff(ends, axis=1) / (2 * erf(_HALO_REACH / sqrt(2)))
        matrices.append(_pad(np.pad(np.where(blur > 1e-9, blur, 0), ((1, 0), (0, 0))), tile))
    near, far = (_factor(each if are_rows else each.T, on_left=are_rows) for each in matrices)
    cell_of = np.repeat(np.arange(1, cells_mm.size + 1, dtype=np.uint32), np.diff(cell_edges))
    start_mm, when_open = float((cell_edges[0] - 1) * CELL_MM), np.sum(matrices, axis=2)
    return HaloFactors(near, far, np.pad(cell_of, 1), start_mm, when_open.astype(np.float32))


def _matrices(
    machine: Machine, axis: Axis, tile: int
) -> tuple[Reals, Reals, Reals, NDArray[np.uint32], float]:
    """Beamlets to cells, beamlets to nodes for each scatter Gaussian, and nodes to cells."""
    edges_mm = np.arange(axis.beamlet_count + 1) * axis.beamlet_mm
    halo_mm = _PENUMBRA_REACH * machine.penumbra_sigma_mm
    cell_edges = _lattice(axis, CELL_MM, halo_mm, _CELL_GROWTH)
    cells_mm = (cell_edges[:-1] + cell_edges[1:]) / 2 * CELL_MM
    nodes_mm = _lattice(axis, _NODE_MM, 0.0, _NODE_GROWTH) * _NODE_MM

    penumbra = _blur(cells_mm, edges_mm, machine.penumbra_sigma_mm)
    beyond_mm = (
        np.abs(cells_mm[:, None] - edges_mm[:-1] - axis.beamlet_mm / 2) - axis.beamlet_mm / 2
    )
    penumbra[beyond_mm > halo_mm] = 0
    scatter = [_blur(nodes_mm, edges_mm, sigma_mm) for sigma_mm in machine.scatter_sigmas_mm]
    position = np.interp(cells_mm, nodes_mm, np.arange(nodes_mm.size))
    spread = np.maximum(1 - np.abs(position[:, None] - np.arange(nodes_mm.size)), 0)
    return (
        _pad(penumbra, tile),
        np.stack([_pad(matrix, tile) for matrix in scatter]),
        _pad(spread, tile),
        np.repeat(np.arange(cells_mm.size, dtype=np.uint32), np.diff(cell_edges)),
        float(cell_edges[0] * CELL_MM),
    )


def _lattice(axis: Axis, step_mm: float, halo_mm: float, growth: float) -> NDArray[np.int64]:
    """Marks in whole steps: every step over the beamlets and their halo, then ever sparser."""
    halo = ceil(halo_mm / step_mm)
    width = ceil(axis.beamlet_count * axis.beamlet_mm / step_mm - 1e-9)

    def outward(reach_mm: float) -> NDArray[np.int64]:
        marks = list(range(halo + 1))
        while marks[-1] * step_mm < reach_mm + step_mm:
            marks.append(marks[-1] + 1 + floor(growth * (marks[-1] - halo)))
        return np.array(marks[1:], dtype=np.int64)

    before, after = outward(axis.reach_before_mm), outward(axis.reach_after_mm)
    return np.concatenate([-before[::-1], np.arange(width + 1), width + after])


def _blur(at_mm: Reals, edges_mm: Reals, sigma_mm: float) -> Reals:
    """(places, beamlets): each beamlet's box convolved with a Gaussian."""
    blur = np.diff(erf((edges_mm - at_mm[:, None]) / (sqrt(2) * sigma_mm)), axis=1) / 2
    # Denormal floats would slow every product that they enter.
    return np.where(blur > 1e-9, blur, 0)


def _pad(matrix: Reals, tile: int) -> Reals:
    out = np.zeros([padded(size, tile) for size in matrix.shape])
    out[: matrix.shape[0], : matrix.shape[1]] = matrix
    return out


def _factor(matrix: Reals, *, on_left: bool) -> Factor:
    forward = np.ascontiguousarray(matrix, dtype=np.float32)
    transposed = np.ascontiguousarray(forward.T)
    if on_left:
        spans = find_spans(forward, TILE_ROWS), find_spans(transposed, TILE_ROWS)
    else:
        spans = find_spans(transposed, LANES), find_spans(forward, LANES)
    return Factor(Banded(forward, spans[0]), Banded(transposed, spans[1]))
