"""SIMD vectors for Numba kernels.

Numba does not vectorise in-place updates through index tables, so the kernels name their vectors. LLVM maps them
to whatever registers the processor has.

A *tile* is a real array (rows, 2, LANES) of real and imaginary parts. The MPS keeps one shot in each lane, and never
mixes lanes. The cavity method lays one shot's modes along them.
"""

import operator
import threading
from collections.abc import Callable
from math import prod
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import models, overload, register_model
from numpy.typing import DTypeLike, NDArray

from gbsmps.runtime.jit import CPU_FEATURES, inline

LANES = 16 if "+avx512f" in CPU_FEATURES else 8

#: Added to a squared denominator. It keeps a quotient's fourth power within single precision.
TINY = 1e-14

Tiles: TypeAlias = NDArray[np.floating]
Vector: TypeAlias = Any  #: inside a kernel: LANES reals, with + - * / and `below`
Pair: TypeAlias = tuple[Vector, Vector]  #: LANES complex numbers
Sum: TypeAlias = tuple[Pair, Pair]  #: of products c·z, as Σ Re(c)·z and Σ Im(c)·z

# An intrinsic is called without its first parameter, which no annotation can say.
intrinsic: Callable[[Any], Any] = extending.intrinsic

_SCRATCH = threading.local()


def zeros(shape: tuple[int, ...], dtype: DTypeLike = np.float32) -> Tiles:
    """An array of `shape` vectors that starts on a cache line."""
    size = prod(shape) * LANES * np.dtype(dtype).itemsize
    raw = np.zeros(size + 64, np.uint8)
    start = -raw.ctypes.data % 64
    return raw[start : start + size].view(dtype).reshape(*shape, LANES)


def scratch(purpose: str, shape: tuple[int, ...], dtype: DTypeLike = np.float32) -> Tiles:
    """Like `zeros`, but the thread's own and not cleared. Reuse keeps it in the cache, and spares page faults."""
    size, key = prod(shape), f"{purpose} {np.dtype(dtype).char}"
    if key not in _SCRATCH.__dict__ or len(_SCRATCH.__dict__[key]) < size:
        _SCRATCH.__dict__[key] = zeros((size,), dtype)
    return _SCRATCH.__dict__[key][:size].reshape(*shape, LANES)


def to_tiles(vectors: NDArray[np.number], dtype: DTypeLike = np.float32) -> Tiles:
    """Lay out complex vectors (shots × rows) as tiles, padded with zeros."""
    shots, rows = vectors.shape
    padded = np.pad(vectors, [(0, -shots % LANES), (0, 0)]).reshape(-1, LANES, rows).transpose(0, 2, 1)
    tiles = zeros((len(padded), rows, 2), dtype)
    tiles[:, :, 0], tiles[:, :, 1] = padded.real, padded.imag
    return tiles


def from_tiles(tiles: Tiles) -> NDArray[np.complexfloating]:
    """The inverse of `to_tiles`, padding included."""
    return (tiles[:, :, 0] + 1j * tiles[:, :, 1]).transpose(0, 2, 1).reshape(-1, tiles.shape[1])


class _VectorType(types.Type):
    def __init__(self, dtype: types.Float) -> None:
        self.dtype = dtype
        super().__init__(f"Vector({dtype})")


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _VectorType) -> None:
        super().__init__(manager, kind, ir.VectorType(manager.lookup(kind.dtype).get_value_type(), LANES))


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    kind = signature.args[0]
    data = context.make_array(kind)(context, builder, arguments[0]).data
    vectors = builder.bitcast(data, context.get_value_type(_VectorType(kind.dtype)).as_pointer())
    return builder.gep(vectors, [context.cast(builder, arguments[1], signature.args[1], types.intp)])


def _convert(context: Any, builder: Any, value: Any, kind: Any, target: _VectorType) -> Any:
    """A scalar or a vector of either precision, as a `target`."""
    vector = context.get_value_type(target)
    if not isinstance(kind, _VectorType):
        first = builder.insert_element(
            vector(None), context.cast(builder, value, kind, target.dtype), cgutils.int32_t(0)
        )
        return builder.shuffle_vector(first, first, ir.VectorType(cgutils.int32_t, LANES)(None))
    if kind == target:
        return value
    return (builder.fpext if target.dtype.bitwidth > kind.dtype.bitwidth else builder.fptrunc)(value, vector)


@intrinsic
def read(_: Any, array: Any, index: Any) -> Any:
    """Vector number `index` of a contiguous array. There is no bounds check."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = context.get_value_type(signature.return_type)
        return builder.load(_address(context, builder, signature, arguments), align=4, typ=vector)

    return (_VectorType(array.dtype)(array, index), emit) if array.layout == "C" else None


@intrinsic
def write(_: Any, array: Any, index: Any, value: Any) -> Any:
    """Store a vector or a scalar as vector number `index`, in the array's precision."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        vector = _convert(context, builder, arguments[2], value, _VectorType(array.dtype))
        builder.store(vector, _address(context, builder, signature, arguments), align=4)

    return (types.void(array, index, value), emit) if array.layout == "C" else None


@intrinsic
def _fetch(_: Any, array: Any, index: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        address = builder.bitcast(_address(context, builder, signature, arguments), cgutils.voidptr_t)
        hints = [cgutils.int32_t(hint) for hint in (0, 3, 1)]  # to be read, into the first-level cache, as data
        kind = ir.FunctionType(ir.VoidType(), [address.type, *(hint.type for hint in hints)])
        builder.call(builder.module.declare_intrinsic("llvm.prefetch", [address.type], kind), [address, *hints])

    return types.void(array, index), emit


@intrinsic
def like(_: Any, array: Any, value: Any) -> Any:
    """A scalar or vector, as a vector in the precision of `array`."""
    target = _VectorType(array.dtype)
    return target(array, value), lambda context, builder, _, given: _convert(context, builder, given[1], value, target)


@intrinsic
def sqrt(_: Any, vector: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind, name = arguments[0].type, f"llvm.sqrt.v{LANES}f{vector.dtype.bitwidth}"
        return builder.call(
            cgutils.get_or_insert_function(builder.module, ir.FunctionType(kind, [kind]), name), arguments
        )

    return vector(vector), emit


@intrinsic
def set_lanes(_: Any, vector: Any) -> Any:
    """An integer with a bit for each lane that is not zero."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        bits = builder.bitcast(builder.fcmp_ordered("!=", arguments[0], arguments[0].type(None)), ir.IntType(LANES))
        return builder.zext(bits, ir.IntType(64))

    return types.int64(vector), emit


@intrinsic
def lowest_bit(_: Any, bits: Any) -> Any:
    """The place of the lowest bit that is set."""
    return bits(bits), lambda context, builder, _, given: builder.cttz(given[0], cgutils.true_bit)


@intrinsic
def lane_sum(_: Any, vector: Any) -> Any:
    """The sum of the lanes, by halves."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        (value,), half = arguments, LANES
        while half := half // 2:
            masks = (ir.VectorType(cgutils.int32_t, half)(list(range(start, start + half))) for start in (0, half))
            value = builder.fadd(*(builder.shuffle_vector(value, value, mask) for mask in masks))
        return builder.extract_element(value, cgutils.int32_t(0))

    return vector.dtype(vector), emit


def _lanewise(operation: Callable[[Any, Any, Any], Any]) -> Any:
    """An intrinsic of two vectors, or a vector and a scalar, in the precision of the first vector."""

    @intrinsic
    def apply(_: Any, a: Any, b: Any) -> Any:
        kind = a if isinstance(a, _VectorType) else b

        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            operands = (_convert(context, builder, *pair, kind) for pair in zip(arguments, (a, b), strict=True))
            return operation(builder, *operands)

        return kind(a, b), emit

    return apply


#: 1 in the lanes where a < b, and 0 elsewhere.
below = _lanewise(lambda builder, a, b: builder.uitofp(builder.fcmp_ordered("<", a, b), a.type))


def _define(symbol: Callable[[Any, Any], Any], instruction: str) -> None:
    apply = _lanewise(lambda builder, a, b: getattr(builder, instruction)(a, b, flags=["contract"]))

    def implementation(a: Any, b: Any) -> Any:
        return apply(a, b)

    @overload(symbol, jit_options={"forceinline": True})
    def choose(a: Any, b: Any) -> Any:
        return implementation if isinstance(a, _VectorType) or isinstance(b, _VectorType) else None


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")


@inline
def any_set(vector: Vector) -> bool:
    return set_lanes(vector) != 0


@inline
def load(tile: Tiles, row: int) -> Pair:
    return read(tile, 2 * row), read(tile, 2 * row + 1)


@inline
def store(tile: Tiles, row: int, z: Pair) -> None:
    write(tile, 2 * row, z[0])
    write(tile, 2 * row + 1, z[1])


@inline
def entry(tile: Tiles, index: int) -> complex:
    """One complex number of a tile, counting along the lanes."""
    row, lane = np.uint64(index // LANES), np.uint64(index % LANES)
    return complex(np.float64(tile[row, 0, lane]), np.float64(tile[row, 1, lane]))


@inline
def set_entry(tile: Tiles, index: int, z: complex) -> None:
    row, lane = np.uint64(index // LANES), np.uint64(index % LANES)
    tile[row, 0, lane], tile[row, 1, lane] = z.real, z.imag


@inline
def prefetch(tile: Tiles, row: int) -> None:
    """Start to bring a row into the cache. One outside the tile does no harm."""
    _fetch(tile, 2 * row)
    _fetch(tile, 2 * row + 1)


@inline
def nothing(tile: Tiles) -> Pair:
    """Complex zero, in the precision of `tile`."""
    return like(tile, 0), like(tile, 0)


@inline
def scaled(z: Pair, factor: Any) -> Pair:
    return z[0] * factor, z[1] * factor


@inline
def spread(tile: Tiles, z: complex) -> Pair:
    """`z` in every lane, in the precision of `tile`."""
    return like(tile, z.real), like(tile, z.imag)


@inline
def pair_sum(z: Pair) -> complex:
    return complex(np.float64(lane_sum(z[0])), np.float64(lane_sum(z[1])))


@inline
def plus(z: Pair, w: Pair) -> Pair:
    return z[0] + w[0], z[1] + w[1]


@inline
def minus(z: Pair, w: Pair) -> Pair:
    return z[0] - w[0], z[1] - w[1]


@inline
def times(z: Pair, w: Pair) -> Pair:
    return z[0] * w[0] - z[1] * w[1], z[0] * w[1] + z[1] * w[0]


@inline
def norm(z: Pair) -> Vector:
    """|z|²."""
    return z[0] * z[0] + z[1] * z[1]


@inline
def over(z: Pair, w: Pair) -> Pair:
    """z/w, and zero where w is."""
    return scaled((z[0] * w[0] + z[1] * w[1], z[1] * w[0] - z[0] * w[1]), 1 / (w[0] * w[0] + (w[1] * w[1] + TINY)))


@inline
def add_product(total: Pair, real: Any, imaginary: Any, z: Pair) -> Pair:
    """total + (real + i·imaginary)·z, in four fused multiply-adds."""
    return total[0] + z[0] * real - z[1] * imaginary, total[1] + z[1] * real + z[0] * imaginary


@inline
def empty_sum(tile: Tiles) -> Sum:
    return nothing(tile), nothing(tile)


@inline
def add_term(terms: Sum, c: complex, z: Pair) -> Sum:
    """terms + c·z. Unlike in `add_product`, none of the four multiply-adds waits for another."""
    ((ax, ay), (bx, by)), (x, y) = terms, z
    return (ax + x * c.real, ay + y * c.real), (bx + x * c.imag, by + y * c.imag)


@inline
def summed(terms: Sum) -> Pair:
    (ax, ay), (bx, by) = terms
    return ax - by, ay + bx
