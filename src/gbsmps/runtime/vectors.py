"""The kernels' two types, `Vector` and `ComplexVector`, and their arithmetic.

Both have + - * and /, with each other and with numbers. The result has the precision of the first vector in it. A
complex one has `real` and `imag` too.
"""

import operator
from collections.abc import Callable
from itertools import product
from typing import Any, TypeAlias

from numba import extending, types

from gbsmps.runtime.instructions import Registers, instructions

Vector: TypeAlias = Any  #: inside a kernel: a real in each lane
ComplexVector: TypeAlias = Any  #: a complex number in each lane

#: A value's real part and, unless it is real, its imaginary part, as LLVM's vectors.
Parts: TypeAlias = list[Any]


class VectorType(types.Type):
    def __init__(self, dtype: types.Float) -> None:
        self.dtype = dtype
        super().__init__(f"Vector({dtype})")


class ComplexVectorType(types.Type):
    def __init__(self, dtype: types.Float) -> None:
        self.dtype = dtype  #: of each part
        super().__init__(f"ComplexVector({dtype})")


_VECTORS = VectorType, ComplexVectorType


def vector_type(dtype: types.Float, *kinds: Any) -> VectorType | ComplexVectorType:
    """In this precision, and complex if any of the `kinds` is."""
    is_complex = any(isinstance(kind, ComplexVectorType | types.Complex) for kind in kinds)
    return ComplexVectorType(dtype) if is_complex else VectorType(dtype)


def result_type(a: Any, b: Any) -> Any:
    """That of an operation on two vectors, or on a vector and a number. Else None."""
    return next((vector_type(kind.dtype, a, b) for kind in (a, b) if isinstance(kind, _VECTORS)), None)


def parts_of(context: Any, builder: Any, value: Any, kind: Any, dtype: types.Float) -> Parts:
    """Of a number or a vector, in the precision `dtype`."""
    is_complex = isinstance(kind, ComplexVectorType | types.Complex)
    parts = [builder.extract_value(value, part) for part in (0, 1)] if is_complex else [value]
    if not isinstance(kind, _VECTORS):
        real = kind.underlying_float if is_complex else kind
        return [instructions(builder).spread(context.cast(builder, part, real, dtype)) for part in parts]
    if kind.dtype == dtype:
        return parts
    convert = builder.fpext if dtype.bitwidth > kind.dtype.bitwidth else builder.fptrunc
    return [convert(part, context.get_value_type(VectorType(dtype))) for part in parts]


def with_imaginary_part(parts: Parts) -> Parts:
    return parts if len(parts) == 2 else [parts[0], parts[0].type(None)]


def joined(context: Any, builder: Any, parts: Parts, kind: Any) -> Any:
    """The vector or number of this `kind` that has these parts."""
    if not isinstance(kind, ComplexVectorType | types.Complex):
        return parts[0]
    value = context.get_value_type(kind)(None)
    for place, part in enumerate(with_imaginary_part(parts)):
        value = builder.insert_value(value, part, place)
    return value


class _Arithmetic:
    """On parts. A real operand costs no operation on its missing part."""

    def __init__(self, builder: Any) -> None:
        self._builder = builder

    def add(self, a: Parts, b: Parts) -> Parts:
        return [self._do("fadd", x, y) for x, y in zip(a, b, strict=False)] + a[len(b) :] + b[len(a) :]

    def sub(self, a: Parts, b: Parts) -> Parts:
        negated = [self._do("fsub", y.type(None), y) for y in b[len(a) :]]
        return [self._do("fsub", x, y) for x, y in zip(a, b, strict=False)] + a[len(b) :] + negated

    def mul(self, a: Parts, b: Parts) -> Parts:
        terms = [self._do("fmul", x, y) for x, y in product(a, b)]
        if len(terms) < 4:
            return terms
        return [self._do("fsub", terms[0], terms[3]), self._do("fadd", terms[1], terms[2])]

    def truediv(self, a: Parts, b: Parts) -> Parts:
        (divisor,) = b  # a complex one may vanish, and is for `tiles.over`
        return [self._do("fdiv", x, divisor) for x in a]

    def _do(self, instruction: str, x: Any, y: Any) -> Any:
        return getattr(self._builder, instruction)(x, y, flags=["contract"])


def declare_operators(compiler: Any) -> None:
    """As instructions, in a compiler's module for extensions. An `overload` would compile each pair of types."""
    operands = [kinds for kinds in product((*_VECTORS, types.Number), repeat=2) if kinds != (types.Number,) * 2]
    for name in "add", "sub", "mul", "truediv":
        for symbol in getattr(operator, name), getattr(operator, f"i{name}"):
            compiler.type_callable(symbol)(lambda _: result_type)
            for kinds in operands:
                compiler.lower_builtin(symbol, *kinds)(_operation(name))


def declare_types(compiler: Any, vector_of: Callable[[Any], Any]) -> None:
    """Tell a compiler how its device holds a vector of LLVM's reals."""

    @compiler.register_model(VectorType)
    class VectorModel(extending.models.PrimitiveModel):
        def __init__(self, manager: Any, kind: VectorType) -> None:
            super().__init__(manager, kind, vector_of(manager.lookup(kind.dtype).get_value_type()))

    @compiler.register_model(ComplexVectorType)
    class ComplexVectorModel(extending.models.StructModel):
        def __init__(self, manager: Any, kind: ComplexVectorType) -> None:
            super().__init__(manager, kind, [(part, VectorType(kind.dtype)) for part in ("real", "imag")])


def _operation(name: str) -> Callable[..., Any]:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = signature.return_type
        a, b = (parts_of(context, builder, *pair, kind.dtype) for pair in zip(arguments, signature.args, strict=True))
        return joined(context, builder, getattr(_Arithmetic(builder), name)(a, b), kind)

    return emit


declare_types(extending, Registers.vector_of)
declare_operators(extending)
for _part in "real", "imag":
    extending.make_attribute_wrapper(ComplexVectorType, _part, _part)
