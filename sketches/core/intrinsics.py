"""Machine instructions that Numba has no name for. Only kernels can call these."""

from collections.abc import Callable
from typing import Any, cast

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

_I8, _I32, _I64 = ir.IntType(8), ir.IntType(32), ir.IntType(64)

# In a kernel these are conversions between machine words, which a type checker may call ints.
i64: Callable[[Any], int] = cast(Any, np.int64)
u64: Callable[[Any], int] = cast(Any, np.uint64)


def _instruction(definition: Callable[..., Any]) -> Callable[..., Any]:
    return cast(Callable[..., Any], intrinsic(definition))


def _address(context: Any, builder: Any, signature: Any, args: Any, kind: Any) -> Any:
    """A pointer to ``kind``, ``args[1]`` bytes into the array ``args[0]``."""
    data = context.make_array(signature.args[0])(context, builder, args[0]).data
    byte = builder.gep(builder.bitcast(data, _I8.as_pointer()), [args[1]])
    return builder.bitcast(byte, kind.as_pointer())


@_instruction
def prefetch(_typing: Any, array: Any, byte: Any) -> Any:
    """Start loading the cache line ``byte`` bytes into ``array``. Any offset is safe."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        pointer = _address(context, builder, signature, args, _I8)
        shape = ir.FunctionType(ir.VoidType(), [pointer.type, _I32, _I32, _I32])
        function = cgutils.get_or_insert_function(builder.module, shape, "llvm.prefetch.p0")
        builder.call(function, [pointer, _I32(0), _I32(3), _I32(1)])

    return types.void(array, types.int64), generate


@_instruction
def add_pair(_typing: Any, array: Any, byte: Any, pair: Any) -> Any:
    """Add a pair of words to the two that lie ``byte`` bytes into ``array``, as one vector."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        lanes = ir.VectorType(_I64, 2)
        pointer = _address(context, builder, signature, args, lanes)
        vector = ir.Constant(lanes, ir.Undefined)
        for lane in range(2):
            vector = builder.insert_element(
                vector, builder.extract_value(args[2], lane), _I32(lane)
            )
        builder.store(builder.add(builder.load(pointer, align=8), vector), pointer, align=8)

    return types.void(array, types.int64, types.UniTuple(types.uint64, 2)), generate


@_instruction
def load_word(_typing: Any, array: Any, byte: Any) -> Any:
    """The 64-bit word ``byte`` bytes into ``array``, aligned or not."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, signature, args, _I64), align=1)

    return types.uint64(array, types.int64), generate


@_instruction
def equal_words(_typing: Any, array: Any, byte: Any, word: Any) -> Any:
    """A bit for each of the eight 64-bit words from ``byte`` on, set if it equals ``word``."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        lanes = ir.VectorType(_I64, 8)
        words = builder.load(_address(context, builder, signature, args, lanes), align=8)
        one = builder.insert_element(ir.Constant(lanes, ir.Undefined), args[2], _I32(0))
        each = builder.shuffle_vector(one, one, ir.Constant(ir.VectorType(_I32, 8), [0] * 8))
        return builder.zext(builder.bitcast(builder.icmp_unsigned("==", words, each), _I8), _I64)

    return types.uint64(array, types.int64, types.uint64), generate


@_instruction
def special_bytes(_typing: Any, array: Any, byte: Any) -> Any:
    """A bit for each of 32 bytes that is a quote, a backslash, or not printable ASCII."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        lanes = ir.VectorType(_I8, 32)
        text = builder.load(_address(context, builder, signature, args, lanes), align=1)
        found = builder.icmp_signed("<", text, ir.Constant(lanes, [32] * 32))
        for special in b'"\\\x7f':
            equal = builder.icmp_signed("==", text, ir.Constant(lanes, [special] * 32))
            found = builder.or_(found, equal)
        return builder.zext(builder.bitcast(found, _I32), _I64)

    return types.uint64(array, types.int64), generate


@_instruction
def copy_bytes(_typing: Any, into: Any, at: Any, array: Any, byte: Any, size: Any) -> Any:
    """Copy ``size`` bytes between two arrays that do not overlap."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        target, source = (
            builder.gep(context.make_array(kind)(context, builder, value).data, [start])
            for kind, value, start in zip(signature.args[::2], args[::2], args[1::2], strict=False)
        )
        cgutils.raw_memcpy(builder, target, source, args[4], 1)

    return types.void(into, types.int64, array, types.int64, types.int64), generate


@_instruction
def stopped(_typing: Any, flag: Any) -> Any:
    """Whether another thread has set ``flag[0]``. A plain read could be hoisted out of a loop."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pointer = _address(context, builder, signature, [args[0], _I64(0)], _I8)
        return builder.icmp_unsigned("!=", builder.load_atomic(pointer, "monotonic", 1), _I8(0))

    return types.boolean(flag), generate


@_instruction
def trailing_zeros(_typing: Any, word: Any) -> Any:
    """The number of low zero bits; for zero, the width of its type."""

    def generate(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        return builder.zext(builder.cttz(args[0], ir.IntType(1)(0)), _I64)

    return types.int64(word), generate


@_instruction
def scale(_typing: Any, word: Any, size: Any) -> Any:
    """Map a 64-bit hash onto ``range(size)``, keeping the order of hashes."""

    def generate(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        wide = ir.IntType(128)
        product = builder.mul(builder.zext(args[0], wide), builder.zext(args[1], wide))
        return builder.trunc(builder.lshr(product, wide(64)), _I64)

    return types.uint64(types.uint64, types.uint64), generate
