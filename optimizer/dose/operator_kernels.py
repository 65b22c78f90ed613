"""One beam's dose operator and its adjoint, kept in factors.

A fluence map W is blurred by each Gaussian of the kernel into a table on the isocentre plane, with
one value for each kernel part in each cell. A point reads its cell and weighs the two values:

    dose[i] = table[cells[i]] · gains[i]
    table[primary] = Vₙ W Uₙ + Iᵥ (Σₖ primary shareₖ Vₖ W Uₖ) Iᵤ
    table[scatter] =           Iᵥ (Σₖ scatter shareₖ Vₖ W Uₖ) Iᵤ

The penumbra's Vₙ and Uₙ are banded. The wide Gaussians k are worked out on coarse nodes, which Iᵥ
and Iᵤ interpolate. Every matrix is padded with zeros to whole tiles.
"""

from typing import NamedTuple

import numpy as np
from numba.typed import List
from numpy.typing import NDArray

from optimizer.jit import kernel
from optimizer.simd import LANES, PAIRS, add_pair, gather_pairs, load, multiply_add, store, zeros

Floats = NDArray[np.float32]
Indices = NDArray[np.uint32]

TILE_ROWS = 4


class Banded(NamedTuple):
    """A matrix, and for each of its tile rows or tile columns the range that is not zero."""

    values: Floats
    spans: NDArray[np.int64]


class Factor(NamedTuple):
    forward: Banded
    transposed: Banded


class BeamOperator(NamedTuple):
    transmission: Floats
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
    gains: Floats
    """(points, 2)"""


@kernel
def find_spans(values: Floats, tile: int) -> NDArray[np.int64]:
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
def _matrix(rows: int, columns: int) -> Floats:
    """Uninitialised, and aligned so that no vector straddles two cache lines."""
    memory = np.empty(rows * columns + LANES, np.float32)
    skip = (LANES - np.int64(memory.ctypes.data) // 4 % LANES) % LANES
    return memory[skip : skip + rows * columns].reshape(rows, columns)


@kernel
def multiply(
    left: Floats, right: Floats, spans: NDArray[np.int64], by_row: bool, out: Floats, add: bool
) -> None:
    """out (+)= left @ right, over the spans of left's tile rows or else of right's tile columns."""
    inner, width = left.shape[1], right.shape[1]
    for row in range(0, left.shape[0], TILE_ROWS):
        for column in range(0, width, LANES):
            span = row // TILE_ROWS if by_row else column // LANES
            at = row * width + column
            if add:
                a, b = load(out, at), load(out, at + width)
                c, d = load(out, at + 2 * width), load(out, at + 3 * width)
            else:
                a = b = c = d = zeros()
            for k in range(spans[span, 0], spans[span, 1]):
                vector = load(right, k * width + column)
                a = multiply_add(left, row * inner + k, vector, a)
                b = multiply_add(left, (row + 1) * inner + k, vector, b)
                c = multiply_add(left, (row + 2) * inner + k, vector, c)
                d = multiply_add(left, (row + 3) * inner + k, vector, d)
            store(out, at, a)
            store(out, at + width, b)
            store(out, at + 2 * width, c)
            store(out, at + 3 * width, d)


@kernel
def _left(factor: Banded, matrix: Floats) -> Floats:
    out = _matrix(factor.values.shape[0], matrix.shape[1])
    multiply(factor.values, matrix, factor.spans, True, out, False)
    return out


@kernel
def _right(matrix: Floats, factor: Banded) -> Floats:
    out = _matrix(matrix.shape[0], factor.values.shape[1])
    multiply(matrix, factor.values, factor.spans, False, out, False)
    return out


@kernel
def _table(beam: BeamOperator, weights: Floats) -> Floats:
    rows, columns = beam.transmission.shape
    fluence = beam.transmission * weights.reshape(rows, columns)
    blurred = _right(fluence, beam.scatter_u.forward).reshape(2 * rows, -1)
    nodes = _right(_left(beam.scatter_v.forward, blurred), beam.spread_u.forward)
    node_rows = nodes.shape[0] // 2
    primary = _left(beam.spread_v.forward, nodes[:node_rows])
    scatter = _left(beam.spread_v.forward, nodes[node_rows:]).ravel()
    sharp, blur_v = _right(fluence, beam.penumbra_u.forward), beam.penumbra_v.forward
    multiply(blur_v.values, sharp, blur_v.spans, True, primary, True)
    table, flat_primary = _matrix(scatter.size, 2).ravel(), primary.ravel()
    for cell in range(scatter.size):
        table[2 * cell], table[2 * cell + 1] = flat_primary[cell], scatter[cell]
    return table


@kernel
def add_dose(beam: BeamOperator, weights: Floats, dose: Floats) -> None:
    """dose += D weights, for the beam's flat (rows · columns) weights."""
    table, cells, gains = _table(beam, weights), beam.cells, beam.gains
    whole = dose.size - dose.size % PAIRS
    for first in range(0, whole, PAIRS):
        gather_pairs(table, cells, gains, dose, first)
    for i in range(whole, dose.size):
        dose[i] += table[2 * cells[i]] * gains[i, 0] + table[2 * cells[i] + 1] * gains[i, 1]


@kernel
def back_project(beam: BeamOperator, points: Indices, values: Floats, out: Floats) -> None:
    """out = Dᵀ y, where y is `values` at `points` and zero elsewhere."""
    cell_rows, node_rows = beam.spread_v.forward.values.shape
    cell_columns = beam.spread_u.forward.values.shape[1]
    table, cells, gains = _matrix(cell_rows * cell_columns, 2).ravel(), beam.cells, beam.gains
    table[:] = 0
    for n in range(points.size):
        add_pair(table, cells[points[n]], gains, points[n], values[n])
    primary, scatter = _matrix(cell_rows, cell_columns), _matrix(cell_rows, cell_columns)
    flat_primary, flat_scatter = primary.ravel(), scatter.ravel()
    for cell in range(flat_primary.size):
        flat_primary[cell], flat_scatter[cell] = table[2 * cell], table[2 * cell + 1]

    nodes, spread_v = _matrix(2 * node_rows, cell_columns), beam.spread_v.transposed
    multiply(spread_v.values, primary, spread_v.spans, True, nodes[:node_rows], False)
    multiply(spread_v.values, scatter, spread_v.spans, True, nodes[node_rows:], False)
    blurred = _left(beam.scatter_v.transposed, _right(nodes, beam.spread_u.transposed))
    wide = _right(
        blurred.reshape(beam.transmission.shape[0], -1), beam.scatter_u.transposed
    ).ravel()
    sharp = _right(_left(beam.penumbra_v.transposed, primary), beam.penumbra_u.transposed).ravel()
    transmission = beam.transmission.ravel()
    for j in range(out.size):
        out[j] = transmission[j] * (wide[j] + sharp[j])


@kernel
def _squared(factor: Banded) -> Banded:
    return Banded(factor.values * factor.values, factor.spans)


@kernel
def curvature(beam: BeamOperator, point_weights: Floats, out: Floats) -> None:
    """out ≈ the diagonal of Dᵀ diag(point_weights) D, from the penumbra Gaussian alone."""
    blur_v, blur_u = _squared(beam.penumbra_v.transposed), _squared(beam.penumbra_u.transposed)
    table = np.zeros((blur_v.values.shape[1], blur_u.values.shape[0]), np.float32)
    flat, cells, gains = table.ravel(), beam.cells, beam.gains
    for i in range(point_weights.size):
        flat[cells[i]] += point_weights[i] * gains[i, 0] * gains[i, 0]
    out[:] = (_right(_left(blur_v, table), blur_u) * beam.transmission**2).ravel()


# A typed list filled from Python compiles its methods anew in every process; these are cached.
@kernel
def list_of(beam: BeamOperator) -> list[BeamOperator]:
    beams: list[BeamOperator] = List()
    beams.append(beam)
    return beams


@kernel
def append_to(beams: list[BeamOperator], beam: BeamOperator) -> None:
    beams.append(beam)
