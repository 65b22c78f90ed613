"""Vector instructions for kernels, where numba's own vectorizer finds none.

These are portable LLVM vector types, which compile to AVX-512, AVX2 or NEON as the processor
allows. Arrays must be C-contiguous float32, indices are flat, and nothing checks bounds.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic as numba_intrinsic
from numba.extending import models, register_model

LANES = 16
PAIRS = LANES // 2

Vector = Any
"""LANES floats. It exists only inside kernels."""

_FLAGS = ("contract",)
_Builder = Any
# An intrinsic is called without its first argument, which its own annotations cannot say.
intrinsic: Callable[[Callable[..., Any]], Callable[..., Any]] = numba_intrinsic


class _VectorType(types.Type):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__(name=f"float32x{LANES}")


_vector = _VectorType()


def _floats(count: int) -> Any:
    return ir.VectorType(ir.FloatType(), count)


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _floats(LANES))


def _address(context: Any, builder: _Builder, kind: Any, array: Any, index: Any, to: Any) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [index], inbounds=True), to.as_pointer())


def _shuffle(builder: _Builder, first: Any, second: Any, lanes: list[int]) -> Any:
    mask = ir.Constant(ir.VectorType(ir.IntType(32), len(lanes)), lanes)
    return builder.shuffle_vector(first, second, mask)


def _broadcast(builder: _Builder, scalar: Any, count: int) -> Any:
    vector = builder.insert_element(_floats(count)(ir.Undefined), scalar, ir.IntType(32)(0))
    return _shuffle(builder, vector, vector, [0] * count)


def _multiply_add(builder: _Builder, scalar: Any, vector: Any, total: Any) -> Any:
    product = builder.fmul(_broadcast(builder, scalar, vector.type.count), vector, flags=_FLAGS)
    return builder.fadd(total, product, flags=_FLAGS)


@intrinsic
def zeros(_typing: Any) -> Any:
    return _vector(), lambda *_: _floats(LANES)([0.0] * LANES)


@intrinsic
def load(_typing: Any, array: Any, _index: Any) -> Any:
    """array.flat[index : index + LANES]"""

    def generate(context: Any, builder: _Builder, _signature: Any, values: Any) -> Any:
        return builder.load(
            _address(context, builder, array, values[0], values[1], _floats(LANES)), align=4
        )

    return _vector(array, types.intp), generate


@intrinsic
def store(_typing: Any, array: Any, _index: Any, _value: Any) -> Any:
    """array.flat[index : index + LANES] = value"""

    def generate(context: Any, builder: _Builder, _signature: Any, values: Any) -> None:
        place = _address(context, builder, array, values[0], values[1], _floats(LANES))
        builder.store(values[2], place, align=4)

    return types.void(array, types.intp, _vector), generate


@intrinsic
def load_pairs(_typing: Any, array: Any, _index: Any) -> Any:
    """The first and the second halves of LANES float pairs, from pair `index`."""
    both = types.UniTuple(_vector, 2)

    def generate(context: Any, builder: _Builder, _signature: Any, values: Any) -> Any:
        index = builder.add(values[1], values[1])
        place = _address(context, builder, array, values[0], index, _floats(2 * LANES))
        pairs = builder.load(place, align=4)
        halves = [_shuffle(builder, pairs, pairs, list(range(n, 2 * LANES, 2))) for n in (0, 1)]
        return context.make_tuple(builder, both, halves)

    return both(array, types.intp), generate


@intrinsic
def store_pairs(_typing: Any, array: Any, _index: Any, _first: Any, _second: Any) -> Any:
    """The reverse of `load_pairs`."""

    def generate(context: Any, builder: _Builder, _signature: Any, values: Any) -> None:
        index = builder.add(values[1], values[1])
        place = _address(context, builder, array, values[0], index, _floats(2 * LANES))
        lanes = [lane + half * LANES for lane in range(LANES) for half in (0, 1)]
        builder.store(_shuffle(builder, values[2], values[3], lanes), place, align=4)

    return types.void(array, types.intp, _vector, _vector), generate


@intrinsic
def multiply_add(_typing: Any, array: Any, _index: Any, _factor: Any, _total: Any) -> Any:
    """total + array.flat[index] * factor"""

    def generate(context: Any, builder: _Builder, _signature: Any, values: Any) -> Any:
        scalar = builder.load(
            _address(context, builder, array, values[0], values[1], ir.FloatType())
        )
        return _multiply_add(builder, scalar, *values[2:])

    return _vector(array, types.intp, _vector, _vector), generate


@intrinsic
def gather_pairs(_typing: Any, table: Any, cells: Any, gains: Any, out: Any, _first: Any) -> Any:
    """out[i] += table[cells[i]] · gains[i] for PAIRS points from `first`; rows are float pairs."""

    def generate(context: Any, builder: _Builder, _signature: Any, values: Any) -> None:
        first = values[4]
        word = ir.DoubleType()
        words = _address(context, builder, table, values[0], first.type(0), word)
        cell = _address(context, builder, cells, values[1], first, ir.IntType(32))
        gathered = ir.VectorType(word, PAIRS)(ir.Undefined)
        for lane in map(ir.IntType(32), range(PAIRS)):
            index = builder.zext(builder.load(builder.gep(cell, [lane])), first.type)
            pair = builder.load(builder.gep(words, [index]), align=4)
            gathered = builder.insert_element(gathered, pair, lane)
        gain = _address(
            context, builder, gains, values[2], builder.add(first, first), _floats(LANES)
        )
        both = builder.fmul(builder.bitcast(gathered, _floats(LANES)), builder.load(gain, align=4))
        even, odd = (_shuffle(builder, both, both, list(range(n, LANES, 2))) for n in (0, 1))
        place = _address(context, builder, out, values[3], first, _floats(PAIRS))
        total = builder.fadd(builder.load(place, align=4), builder.fadd(even, odd))
        builder.store(total, place, align=4)

    return types.void(table, cells, gains, out, types.intp), generate


@intrinsic
def add_pair(_typing: Any, table: Any, _cell: Any, gains: Any, _point: Any, _scale: Any) -> Any:
    """table[cell] += scale * gains[point]; rows are float pairs."""

    def generate(context: Any, builder: _Builder, _signature: Any, values: Any) -> None:
        table_, cell, gains_, point, scale = values
        place = _address(context, builder, table, table_, builder.add(cell, cell), _floats(2))
        gain = _address(context, builder, gains, gains_, builder.add(point, point), _floats(2))
        total = _multiply_add(
            builder, scale, builder.load(gain, align=4), builder.load(place, align=4)
        )
        builder.store(total, place, align=4)

    return types.void(table, types.intp, gains, types.intp, types.float32), generate
