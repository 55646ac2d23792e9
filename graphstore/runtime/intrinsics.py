"""Five operations that processors have and Python lacks, in LLVM's portable form. Only kernels call them."""

from collections.abc import Callable
from typing import Any, cast

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from graphstore.runtime.memory import Array

_VECTOR = ir.VectorType(ir.IntType(32), 8)


def data_of(context: Any, builder: Any, kind: Any, array: Any) -> Any:
    """Emit the address of an array's first element."""
    return context.make_array(kind)(context, builder, array).data


def _take_next(_typing: Any, counter: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        address = data_of(context, builder, counter, arguments[0])
        return builder.atomic_rmw("add", address, context.get_constant(types.int64, 1), "monotonic")

    return types.int64(counter), generate


def _count_bits(_typing: Any, word: Any) -> Any:
    return types.int64(word), lambda _context, builder, _signature, arguments: builder.ctpop(arguments[0])


def _or_lanes(_typing: Any, into: Any, _at: Any, left: Any, _left_at: Any, right: Any, _right_at: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        target, one, other = (
            builder.bitcast(builder.gep(data_of(context, builder, kind, array), [at]), _VECTOR.as_pointer())
            for kind, array, at in zip((into, left, right), arguments[::2], arguments[1::2], strict=True)
        )
        builder.store(builder.or_(builder.load(one, align=4), builder.load(other, align=4)), target, align=4)
        return context.get_dummy_value()

    return types.none(into, types.int64, left, types.int64, right, types.int64), generate


def _prefetch(_typing: Any, array: Any, _at: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        byte, flag = ir.IntType(8).as_pointer(), ir.IntType(32)
        address = builder.gep(data_of(context, builder, array, arguments[0]), [arguments[1]])
        kind = ir.FunctionType(ir.VoidType(), [byte, flag, flag, flag])
        for_reading, keep_near, as_data = flag(0), flag(3), flag(1)
        function = builder.module.declare_intrinsic("llvm.prefetch", [byte], kind)
        builder.call(function, [builder.bitcast(address, byte), for_reading, keep_near, as_data])
        return context.get_dummy_value()

    return types.none(array, types.int64), generate


def _copy_bytes(_typing: Any, into: Any, _at: Any, source: Any, _start: Any, _size: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        target = builder.gep(data_of(context, builder, into, arguments[0]), [arguments[1]])
        origin = builder.gep(data_of(context, builder, source, arguments[2]), [arguments[3]])
        cgutils.raw_memcpy(builder, target, origin, arguments[4], 1)
        return context.get_dummy_value()

    return types.none(into, types.int64, source, types.int64, types.int64), generate


copy_bytes = cast(Callable[[Array, int, Array, int, int], None], intrinsic(_copy_bytes))
"""`into[at:][:size] = source[start:][:size]`, for contiguous arrays of bytes that do not overlap."""

take_next = cast(Callable[[Array], int], intrinsic(_take_next))
"""Add one to `counter[0]` atomically, and return what it held."""

count_bits = cast(Callable[[Any], int], intrinsic(_count_bits))
"""How many bits of a 64-bit word are set."""

prefetch = cast(Callable[[Array, int], None], intrinsic(_prefetch))
"""Begin to bring `array[at]` into the cache, without waiting for it. `at` need not be a valid index."""

or_lanes = cast(Callable[[Array, int, Array, int, Array, int], None], intrinsic(_or_lanes))
"""`into[at:][:8] = left[left_at:][:8] | right[right_at:][:8]`, for contiguous arrays of int32."""
