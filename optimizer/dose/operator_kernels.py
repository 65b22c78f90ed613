"""One beam's dose operator and its adjoint, kept in factors.

A fluence map W is blurred by each Gaussian of the kernel into a table on the isocentre plane, with
one value for each kernel part in each cell. A point reads its cell and weighs the two values:

    dose[i] = table[cells[i]] · gains[i]
    table[primary] = Vₙ W Uₙ + Iᵥ (Σₖ primary shareₖ Vₖ W Uₖ) Iᵤ
    table[scatter] =           Iᵥ (Σₖ scatter shareₖ Vₖ W Uₖ) Iᵤ

The penumbra's Vₙ and Uₙ are banded. The wide Gaussians k are worked out on coarse nodes, which Iᵥ
and Iᵤ interpolate. Every matrix is padded with zeros to whole tiles.

A point in or just behind lung or air also reads a second, coarser table: the halo of two Gaussians
h, into which its electrons have spread.

    dose[i] += halo[halo cells[i]] · halo gains[i],    halo[h] = Vₕ W Uₕ
"""

from typing import NamedTuple

import numpy as np
from numba.typed import List
from numpy.typing import NDArray

from optimizer.kernels.jit import inlined, kernel
from optimizer.kernels.simd import (
    LANES,
    PAIRS,
    Vector,
    add_pair,
    gather_pairs,
    load,
    load_pairs,
    multiply_add,
    store,
    store_pairs,
    zeros,
)

Singles = NDArray[np.float32]
Indices = NDArray[np.uint32]

TILE_ROWS = 4
Tile = tuple[Vector, Vector, Vector, Vector]
"""TILE_ROWS by LANES of a product, summed in registers."""


class Banded(NamedTuple):
    """A matrix, and for each of its tile rows or tile columns the range that is not zero."""

    values: Singles
    spans: NDArray[np.int64]


class Factor(NamedTuple):
    forward: Banded
    transposed: Banded


class Halo(NamedTuple):
    near_u: Factor
    """(columns, cell columns), for the narrower Gaussian."""
    far_u: Factor
    near_v: Factor
    """(cell rows, rows)"""
    far_v: Factor
    points: Indices
    """The few that have a halo."""
    cells: Indices
    """(those points,)"""
    gains: Singles
    """(those points, 2)"""


class BeamOperator(NamedTuple):
    transmission: Singles
    """(rows, columns): the open beam's fluence in each beamlet; zero in the closed ones."""
    penumbra_u: Factor
    """(columns, cell columns)"""
    penumbra_v: Factor
    """(cell rows, rows)"""
    scatter_u: Factor
    """(columns, 2 · node columns): the two Gaussians side by side."""
    scatter_v: Factor
    """(2 · node rows, 2 · rows): mixes the two Gaussians, row by row, into the two parts."""
    spread_u: Factor
    """(node columns, cell columns)"""
    spread_v: Factor
    """(cell rows, node rows)"""
    cells: Indices
    """(points,)"""
    gains: Singles
    """(points, 2)"""
    halo: Halo


@kernel
def find_spans(values: Singles, tile: int) -> NDArray[np.int64]:
    """For each `tile` rows, the first and one past the last column that is not zero."""
    spans = np.zeros((values.shape[0] // tile, 2), np.int64)
    for block in range(spans.shape[0]):
        first, last = values.shape[1], 0
        for row in range(block * tile, (block + 1) * tile):
            for column in range(values.shape[1]):
                if values[row, column] != 0:
                    first, last = min(first, column), max(last, column + 1)
        spans[block, 0], spans[block, 1] = min(first, last), last
    return spans


@kernel
def _matrix(rows: int, columns: int) -> Singles:
    """Uninitialised, and aligned so that no vector straddles two cache lines."""
    memory = np.empty(rows * columns + LANES, np.float32)
    skip = (LANES - np.int64(memory.ctypes.data) // 4 % LANES) % LANES
    return memory[skip : skip + rows * columns].reshape(rows, columns)


@inlined
def _add_rows(tile: Tile, left: Singles, row: int, k: int, vector: Vector) -> Tile:
    """tile + left[row : row + TILE_ROWS, k] ⊗ vector"""
    inner = left.shape[1]
    return (
        multiply_add(left, row * inner + k, vector, tile[0]),
        multiply_add(left, (row + 1) * inner + k, vector, tile[1]),
        multiply_add(left, (row + 2) * inner + k, vector, tile[2]),
        multiply_add(left, (row + 3) * inner + k, vector, tile[3]),
    )


@inlined
def _no_tile() -> Tile:
    return zeros(), zeros(), zeros(), zeros()


@inlined
def _store_tile(out: Singles, row: int, column: int, tile: Tile) -> None:
    for n in range(TILE_ROWS):
        store(out, (row + n) * out.shape[1] + column, tile[n])


@kernel
def multiply(left: Singles, right: Singles, spans: NDArray[np.int64], by_row: bool) -> Singles:
    """left @ right, over the spans of left's tile rows or else of right's tile columns."""
    width = right.shape[1]
    out = _matrix(left.shape[0], width)
    for row in range(0, left.shape[0], TILE_ROWS):
        for column in range(0, width, LANES):
            span, tile = row // TILE_ROWS if by_row else column // LANES, _no_tile()
            for k in range(spans[span, 0], spans[span, 1]):
                tile = _add_rows(tile, left, row, k, load(right, k * width + column))
            _store_tile(out, row, column, tile)
    return out


@kernel
def _left(factor: Banded, matrix: Singles) -> Singles:
    return multiply(factor.values, matrix, factor.spans, True)


@kernel
def _right(matrix: Singles, factor: Banded) -> Singles:
    return multiply(matrix, factor.values, factor.spans, False)


@kernel
def _spread_rows(spread: Banded, nodes: Singles, blur: Banded, sharp: Singles) -> Singles:
    """The table of pairs, written in one pass: it is by far the largest matrix here."""
    width, second_half = nodes.shape[1], nodes.size // 2
    table = _matrix(spread.values.shape[0], 2 * width)
    for row in range(0, table.shape[0], TILE_ROWS):
        span = row // TILE_ROWS
        for column in range(0, width, LANES):
            primary, scatter = _no_tile(), _no_tile()
            for k in range(spread.spans[span, 0], spread.spans[span, 1]):
                at = k * width + column
                primary = _add_rows(primary, spread.values, row, k, load(nodes, at))
                scatter = _add_rows(scatter, spread.values, row, k, load(nodes, second_half + at))
            for k in range(blur.spans[span, 0], blur.spans[span, 1]):
                primary = _add_rows(primary, blur.values, row, k, load(sharp, k * width + column))
            for n in range(TILE_ROWS):
                store_pairs(table, (row + n) * width + column, primary[n], scatter[n])
    return table


@kernel
def _collect_rows(spread: Banded, blur: Banded, table: Singles) -> tuple[Singles, Singles]:
    """The adjoint of `_spread_rows`, given the transposed factors: its nodes and its sharp rows."""
    width, node_rows = table.shape[1] // 2, spread.values.shape[0]
    nodes, sharp = _matrix(2 * node_rows, width), _matrix(blur.values.shape[0], width)
    for row in range(0, node_rows, TILE_ROWS):
        for column in range(0, width, LANES):
            primary, scatter = _no_tile(), _no_tile()
            for k in range(spread.spans[row // TILE_ROWS, 0], spread.spans[row // TILE_ROWS, 1]):
                first, second = load_pairs(table, k * width + column)
                primary = _add_rows(primary, spread.values, row, k, first)
                scatter = _add_rows(scatter, spread.values, row, k, second)
            _store_tile(nodes, row, column, primary)
            _store_tile(nodes, node_rows + row, column, scatter)
    for row in range(0, sharp.shape[0], TILE_ROWS):
        for column in range(0, width, LANES):
            tile = _no_tile()
            for k in range(blur.spans[row // TILE_ROWS, 0], blur.spans[row // TILE_ROWS, 1]):
                tile = _add_rows(
                    tile, blur.values, row, k, load_pairs(table, k * width + column)[0]
                )
            _store_tile(sharp, row, column, tile)
    return nodes, sharp


@inlined
def _rows_times(factor: Banded, row: int, matrix: Singles, column: int) -> Tile:
    tile, width = _no_tile(), matrix.shape[1]
    for k in range(factor.spans[row // TILE_ROWS, 0], factor.spans[row // TILE_ROWS, 1]):
        tile = _add_rows(tile, factor.values, row, k, load(matrix, k * width + column))
    return tile


@kernel
def _gather(table: Singles, cells: Indices, gains: Singles, dose: Singles) -> None:
    whole = dose.size - dose.size % PAIRS
    for first in range(0, whole, PAIRS):
        gather_pairs(table, cells, gains, dose, first)
    for i in range(whole, dose.size):
        dose[i] += table[2 * cells[i]] * gains[i, 0] + table[2 * cells[i] + 1] * gains[i, 1]


@kernel
def _add_halo(halo: Halo, fluence: Singles, dose: Singles) -> None:
    near, far = _right(fluence, halo.near_u.forward), _right(fluence, halo.far_u.forward)
    near_v, far_v, width = halo.near_v.forward, halo.far_v.forward, near.shape[1]
    table = _matrix(near_v.values.shape[0], 2 * width)
    for row in range(0, table.shape[0], TILE_ROWS):
        for column in range(0, width, LANES):
            first = _rows_times(near_v, row, near, column)
            second = _rows_times(far_v, row, far, column)
            for n in range(TILE_ROWS):
                store_pairs(table, (row + n) * width + column, first[n], second[n])
    own = np.zeros(halo.points.size, np.float32)
    _gather(table.ravel(), halo.cells, halo.gains, own)
    for n, point in enumerate(halo.points):
        dose[point] += own[np.uint32(n)]


@kernel
def add_dose(beam: BeamOperator, weights: Singles, dose: Singles) -> None:
    """dose += D weights, for the beam's flat (rows · columns) weights."""
    rows, columns = beam.transmission.shape
    fluence = _matrix(rows, columns)
    for row in range(rows):
        for column in range(columns):
            fluence[row, column] = beam.transmission[row, column] * weights[row * columns + column]
    blurred = _right(fluence, beam.scatter_u.forward)
    blurred = blurred.reshape(2 * rows, blurred.shape[1] // 2)
    nodes = _right(_left(beam.scatter_v.forward, blurred), beam.spread_u.forward)
    sharp = _right(fluence, beam.penumbra_u.forward)
    table = _spread_rows(beam.spread_v.forward, nodes, beam.penumbra_v.forward, sharp).ravel()
    _gather(table, beam.cells, beam.gains, dose)
    if beam.halo.points.size:
        _add_halo(beam.halo, fluence, dose)


@kernel
def _zeros(rows: int, columns: int) -> Singles:
    matrix = _matrix(rows, columns)
    for at in range(0, matrix.size, LANES):
        store(matrix, at, zeros())
    return matrix


@kernel
def _collect_halo(halo: Halo, values: Singles, out: Singles) -> None:
    """The adjoint of `_add_halo`, added to a matrix of the fluence's shape."""
    near_v, far_v = halo.near_v.transposed, halo.far_v.transposed
    width, cells, gains = halo.near_u.forward.values.shape[1], halo.cells, halo.gains
    table = _zeros(near_v.values.shape[1], 2 * width)
    for n, point in enumerate(halo.points):
        add_pair(table, cells[np.uint32(n)], gains, n, values[point])
    near, far = _matrix(out.shape[0], width), _matrix(out.shape[0], width)
    for row in range(0, out.shape[0], TILE_ROWS):
        span = row // TILE_ROWS
        for column in range(0, width, LANES):
            first, second = _no_tile(), _no_tile()
            for k in range(near_v.spans[span, 0], near_v.spans[span, 1]):
                pair = load_pairs(table, k * width + column)
                first = _add_rows(first, near_v.values, row, k, pair[0])
            for k in range(far_v.spans[span, 0], far_v.spans[span, 1]):
                pair = load_pairs(table, k * width + column)
                second = _add_rows(second, far_v.values, row, k, pair[1])
            _store_tile(near, row, column, first)
            _store_tile(far, row, column, second)
    inner, outer = _right(near, halo.near_u.transposed), _right(far, halo.far_u.transposed)
    for row in range(out.shape[0]):
        for column in range(out.shape[1]):
            out[row, column] += inner[row, column] + outer[row, column]


@kernel
def back_project(beam: BeamOperator, points: Indices, values: Singles, out: Singles) -> None:
    """out = Dᵀ values, for values that are zero but at these points."""
    table = _zeros(beam.spread_v.forward.values.shape[0], 2 * beam.spread_u.forward.values.shape[1])
    cells, gains = beam.cells, beam.gains
    for point in points:
        add_pair(table, cells[point], gains, point, values[point])

    rows, columns = beam.transmission.shape
    nodes, sharp = _collect_rows(beam.spread_v.transposed, beam.penumbra_v.transposed, table)
    blurred = _left(beam.scatter_v.transposed, _right(nodes, beam.spread_u.transposed))
    wide = _right(blurred.reshape(rows, 2 * blurred.shape[1]), beam.scatter_u.transposed)
    narrow = _right(sharp, beam.penumbra_u.transposed)
    if beam.halo.points.size:
        _collect_halo(beam.halo, values, narrow)
    for row in range(rows):
        for column in range(columns):
            both = wide[row, column] + narrow[row, column]
            out[row * columns + column] = beam.transmission[row, column] * both


@kernel
def _squared(factor: Banded) -> Banded:
    return Banded(factor.values * factor.values, factor.spans)


@kernel
def curvature(beam: BeamOperator, point_weights: Singles, out: Singles) -> None:
    """out ≈ the diagonal of Dᵀ diag(point_weights) D, from the penumbra Gaussian alone."""
    blur_v, blur_u = _squared(beam.penumbra_v.transposed), _squared(beam.penumbra_u.transposed)
    table = _zeros(blur_v.values.shape[1], blur_u.values.shape[0])
    flat, cells, gains = table.ravel(), beam.cells, beam.gains
    for i in range(point_weights.size):
        flat[cells[i]] += point_weights[i] * gains[i, 0] * gains[i, 0]
    sums, transmission = _right(_left(blur_v, table), blur_u).ravel(), beam.transmission.ravel()
    for j in range(out.size):
        out[j] = sums[j] * transmission[j] * transmission[j]


# A typed list filled from Python compiles its methods anew in every process; these are cached.
@kernel
def list_of(beam: BeamOperator) -> list[BeamOperator]:
    beams: list[BeamOperator] = List()
    beams.append(beam)
    return beams


@kernel
def append_to(beams: list[BeamOperator], beam: BeamOperator) -> None:
    beams.append(beam)
