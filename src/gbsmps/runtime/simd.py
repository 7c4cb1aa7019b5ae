"""SIMD vectors for Numba kernels: a type, and the instructions on it.

Numba does not vectorise in-place updates through index tables, so the kernels name their vectors. LLVM maps them
to whatever registers the processor has. A kernel may hold an array as a bare address, from `addresses`. That has no
length and takes one flat index.
"""

import operator
from collections.abc import Callable
from functools import reduce
from typing import Any, TypeAlias

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

from gbsmps.runtime.jit import CPU_FEATURES, inline

LANES = 16 if "+avx512f" in CPU_FEATURES else 8

Vector: TypeAlias = Any  #: inside a kernel: LANES reals, with + - * / and `below`

# An intrinsic is called without its first parameter, which no annotation can say.
intrinsic: Callable[[Any], Any] = extending.intrinsic


class _VectorType(types.Type):
    def __init__(self, dtype: types.Float) -> None:
        self.dtype = dtype
        super().__init__(f"Vector({dtype})")


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _VectorType) -> None:
        super().__init__(manager, kind, ir.VectorType(manager.lookup(kind.dtype).get_value_type(), LANES))


def _data(context: Any, builder: Any, kind: Any, array: Any) -> Any:
    return array if isinstance(kind, types.CPointer) else context.make_array(kind)(context, builder, array).data


def _is_record(kind: Any) -> bool:
    return isinstance(kind, types.BaseNamedTuple)


def _is_contiguous(kind: Any) -> bool:
    return isinstance(kind, types.CPointer) or kind.layout == "C"


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    kind = signature.args[0]
    vectors = builder.bitcast(
        _data(context, builder, kind, arguments[0]), context.get_value_type(_VectorType(kind.dtype)).as_pointer()
    )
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

    return (_VectorType(array.dtype)(array, index), emit) if _is_contiguous(array) else None


@intrinsic
def write(_: Any, array: Any, index: Any, value: Any) -> Any:
    """Store a vector or a scalar as vector number `index`, in the array's precision."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        vector = _convert(context, builder, arguments[2], value, _VectorType(array.dtype))
        builder.store(vector, _address(context, builder, signature, arguments), align=4)

    return (types.void(array, index, value), emit) if _is_contiguous(array) else None


@intrinsic
def fetch(_: Any, array: Any, index: Any) -> Any:
    """Start to bring vector number `index` into the cache."""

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


@intrinsic
def lane_sums(_: Any, array: Any, first: Any, stride: Any) -> Any:
    """Lane k holds the sum of the lanes of vector number first + k·stride. It is far cheaper than LANES `lane_sum`s."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        start, kind = _address(context, builder, signature, arguments), context.get_value_type(signature.return_type)
        step = context.cast(builder, arguments[2], stride, types.intp)
        places = (builder.gep(start, [builder.mul(step, step.type(lane))]) for lane in range(LANES))
        vectors = [builder.load(place, align=4, typ=kind) for place in places]
        while len(vectors) > 1:
            neighbours = zip(vectors[::2], vectors[1::2], strict=True)
            vectors = [builder.fadd(*_even_and_odd(builder, *pair)) for pair in neighbours]
        return vectors[0]

    return _VectorType(array.dtype)(array, first, stride), emit


def _even_and_odd(builder: Any, first: Any, second: Any) -> list[Any]:
    """The even lanes of two vectors laid end to end, and the odd ones."""
    masks = (ir.VectorType(cgutils.int32_t, LANES)(list(range(start, 2 * LANES, 2))) for start in (0, 1))
    return [builder.shuffle_vector(first, second, mask) for mask in masks]


@intrinsic
def pick(_: Any, values: Any, indices: Any, index: Any) -> Any:
    """The complex64 `values` at the places in vector number `index` of `indices`, as real and imaginary parts."""
    vector = _VectorType(types.float32)

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        # Plain loads are as fast as a gather instruction, and on many processors much faster.
        entries = _data(context, builder, values, arguments[0])
        entries = builder.bitcast(entries, ir.DoubleType().as_pointer())  # a complex64 is moved as one 64-bit word
        places = _data(context, builder, indices, arguments[1])
        first = builder.mul(context.cast(builder, arguments[2], index, types.intp), cgutils.intp_t(LANES))
        halves = [ir.VectorType(ir.DoubleType(), LANES // 2)(None)] * 2
        for lane in range(LANES):
            place = builder.load(builder.gep(places, [builder.add(first, first.type(lane))]))
            word, (half, slot) = builder.load(builder.gep(entries, [place]), align=4), divmod(lane, LANES // 2)
            halves[half] = builder.insert_element(halves[half], word, cgutils.int32_t(slot))
        parts = _even_and_odd(builder, *(builder.bitcast(half, context.get_value_type(vector)) for half in halves))
        return context.make_tuple(builder, signature.return_type, parts)

    return (types.UniTuple(vector, 2)(values, indices, index), emit) if values.dtype == types.complex64 else None


@intrinsic
def lane_numbers(_: Any, array: Any) -> Any:
    """0, 1, 2, … along the lanes, in the precision of `array`."""
    kind = _VectorType(array.dtype)
    return kind(array), lambda context, *_: context.get_value_type(kind)([float(lane) for lane in range(LANES)])


@intrinsic
def where(_: Any, mask: Any, a: Any, b: Any) -> Any:
    """a in the lanes where `mask` is not zero, and b elsewhere. Unlike a product with the mask, it drops a NaN."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        chosen = builder.fcmp_ordered("!=", arguments[0], arguments[0].type(None))
        return builder.select(
            chosen, *(_convert(context, builder, *pair, mask) for pair in zip(arguments[1:], (a, b), strict=True))
        )

    return mask(mask, a, b), emit


@intrinsic
def reciprocal(_: Any, vector: Any) -> Any:
    """1/vector to at least four digits, which spares the slow division unit. No lane may be zero or infinite."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        (value,), kind = arguments, arguments[0].type
        if "+avx512f" not in CPU_FEATURES or vector.dtype != types.float32:
            return builder.fdiv(kind([1.0] * LANES), value, flags=["arcp", "ninf", "contract"])
        all_lanes = ir.IntType(LANES)(-1)
        instruction = ir.FunctionType(kind, [kind, kind, all_lanes.type])
        approximate = cgutils.get_or_insert_function(builder.module, instruction, "llvm.x86.avx512.rcp14.ps.512")
        return builder.call(approximate, [value, value, all_lanes])

    return vector(vector), emit


@intrinsic
def addresses(_: Any, record: Any, index: Any) -> Any:
    """A contiguous array, or each in a named tuple, as the address of its entry `index` along the first axis.
    An address is moved on by `index`.

    An array is a dozen words, and a helper that takes a record of many compiles slowly. The caller keeps them alive.
    """

    def bare(kind: Any) -> Any:
        if _is_record(kind):
            return types.BaseTuple.from_types([bare(each) for each in kind], kind.instance_class)
        return types.CPointer(kind.dtype) if isinstance(kind, types.Array) and kind.layout == "C" else kind

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        place = context.cast(builder, arguments[1], index, types.intp)

        def convert(kind: Any, value: Any) -> Any:
            if _is_record(kind):
                members = zip(kind, cgutils.unpack_tuple(builder, value), strict=True)
                return context.make_tuple(builder, bare(kind), [convert(*member) for member in members])
            if isinstance(kind, types.CPointer):
                return builder.gep(value, [place])
            if bare(kind) == kind:
                return value
            array = context.make_array(kind)(context, builder, value)
            lengths = cgutils.unpack_tuple(builder, array.shape)[1:]
            return builder.gep(array.data, [reduce(builder.mul, lengths, place)])

        return convert(record, arguments[0])

    return bare(record)(record, index), emit


@intrinsic
def flat(_: Any, array: Any) -> Any:
    """The address of a contiguous array's first number."""
    return types.CPointer(array.dtype)(array), lambda context, builder, _, given: _data(
        context, builder, array, given[0]
    )


@intrinsic
def transpose_into(_: Any, tile: Any, row: Any, values: Any, starts: Any, index: Any, stride: Any) -> Any:
    """Fill LANES/2 rows of a tile, from `row` on, with runs of the complex64 `values`.

    Lane k gets the run that begins at starts[index·LANES + k]·stride.
    """

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        vector = context.get_value_type(_VectorType(types.float32))
        first_row, block, step = (context.cast(builder, arguments[k], signature.args[k], types.intp) for k in (1, 4, 5))
        entries, places = _data(context, builder, values, arguments[2]), _data(context, builder, starts, arguments[3])
        places = builder.gep(places, [builder.mul(block, block.type(LANES))])
        runs = []
        for lane in range(LANES):
            start = builder.sext(builder.load(builder.gep(places, [block.type(lane)])), block.type)
            run = builder.bitcast(builder.gep(entries, [builder.mul(start, step)]), vector.as_pointer())
            runs.append(builder.load(run, align=4, typ=vector))
        for _ in range(LANES.bit_length() - 1):  # each round moves one bit of the lane number into the row's
            split = [_even_and_odd(builder, *pair) for pair in zip(runs[::2], runs[1::2], strict=True)]
            runs = [even for even, _ in split] + [odd for _, odd in split]
        target = builder.bitcast(_data(context, builder, tile, arguments[0]), vector.as_pointer())
        target = builder.gep(target, [builder.add(first_row, first_row)])
        for number, run in enumerate(runs):
            builder.store(run, builder.gep(target, [block.type(number)]), align=4)

    return types.void(tile, row, values, starts, index, stride), emit


@intrinsic
def below(_: Any, a: Any, b: Any) -> Any:
    """1 in the lanes where a < b, and 0 elsewhere."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        left, right = _operands(context, builder, signature, arguments)
        return builder.uitofp(builder.fcmp_ordered("<", left, right), left.type)

    return _result_type(a, b)(a, b), emit


def _result_type(a: Any, b: Any) -> Any:
    """That of an operation on two vectors, or on a vector and a scalar: the first vector's. Else None."""
    return next((kind for kind in (a, b) if isinstance(kind, _VectorType)), None)


def _operands(context: Any, builder: Any, signature: Any, arguments: Any) -> list[Any]:
    pairs = zip(arguments, signature.args, strict=True)
    return [_convert(context, builder, value, kind, signature.return_type) for value, kind in pairs]


def _define(symbol: Callable[[Any, Any], Any], instruction: str) -> None:
    """As one instruction. An `overload` would compile a function for each pair of types."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return getattr(builder, instruction)(*_operands(context, builder, signature, arguments), flags=["contract"])

    type_callable(symbol)(lambda _: _result_type)
    for kinds in (_VectorType, _VectorType), (_VectorType, types.Number), (types.Number, _VectorType):
        lower_builtin(symbol, *kinds)(emit)


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")


@inline
def any_set(vector: Vector) -> bool:
    return set_lanes(vector) != 0
