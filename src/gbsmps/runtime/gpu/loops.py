"""The `range` of a GPU's kernels, which counts in 32 bits.

Numba's own keeps a count of the turns that are left, in 64 bits. NVVM does not see through that, and a short loop then
spends half of its instructions on it.
"""

from typing import Any

from numba import types
from numba.core import cgutils
from numba.core.datamodel import models
from numba.core.imputils import RefType, iternext_impl

from gbsmps.runtime.instructions import Warp

_I32 = cgutils.int32_t


class LoopType(types.SimpleIteratorType):
    def __init__(self, counter: types.Integer) -> None:
        super().__init__(f"Loop({counter})", counter)


def declare_loops(compiler: Any) -> dict[str, Any]:
    """Return what stands for `range` and `lane_by_lane`, given a compiler's module for extensions."""

    @compiler.register_model(LoopType)
    class LoopModel(models.StructModel):
        def __init__(self, manager: Any, kind: LoopType) -> None:
            members = [("next", types.EphemeralPointer(types.int32)), ("stop", types.int32), ("step", types.int32)]
            super().__init__(manager, kind, members)

    @compiler.lower_builtin("iternext", LoopType)
    @iternext_impl(RefType.BORROWED)
    def take_turn(context: Any, builder: Any, signature: Any, arguments: Any, turn: Any) -> None:
        loop = cgutils.create_struct_proxy(signature.args[0])(context, builder, value=arguments[0])
        now, rising = builder.load(loop.next), builder.icmp_signed(">", loop.step, loop.step.type(0))
        turn.set_valid(builder.select(rising, *(builder.icmp_signed(side, now, loop.stop) for side in "<>")))
        turn.yield_(builder.sext(now, cgutils.intp_t))
        builder.store(builder.add(now, loop.step, flags=["nsw"]), loop.next)

    @compiler.intrinsic
    def every_turn(_: Any, *given: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            members = zip(cgutils.unpack_tuple(builder, arguments[0]), given, strict=True)
            numbers = [context.cast(builder, *member, types.int32) for member in members]
            return _loop(context, builder, signature, *([_I32(0), *numbers] if len(numbers) == 1 else numbers))

        return LoopType(types.uint64 if given[0] == types.uint64 else types.int64)(
            types.StarArgTuple.from_types(given)
        ), emit

    @compiler.intrinsic
    def own_turns(_: Any, count: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            stop = context.cast(builder, arguments[0], count, types.int32)
            return _loop(context, builder, signature, Warp(builder).lane(), stop, _I32(Warp.lanes))

        return LoopType(types.int64)(count), emit

    return {"range": every_turn, "lane_by_lane": own_turns}


def _loop(context: Any, builder: Any, signature: Any, start: Any, stop: Any, step: Any = None) -> Any:
    loop = cgutils.create_struct_proxy(signature.return_type)(context, builder)
    loop.next, loop.stop, loop.step = cgutils.alloca_once_value(builder, start), stop, step or _I32(1)
    return loop._getvalue()
