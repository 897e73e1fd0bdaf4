"""Explicit SIMD vectors for Numba, so that the hot loops do not depend on the auto-vectoriser.

LLVM splits or joins them to suit the processor. Offsets count elements from an array's start,
whatever its shape, and are not checked.
"""

import operator
import platform
from functools import reduce
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.registry import cpu_target
from numba.extending import intrinsic, models, overload, register_model

_FEATURES = cpu_target.target_context.codegen().magic_tuple()[2]  # They key Numba's cache too.
VECTOR_BYTES = 64 if "+avx512f" in _FEATURES else 32
_I32 = ir.IntType(32)


class Vector(types.Type):
    def __init__(self, dtype: Any, lanes: int) -> None:
        self.dtype, self.lanes = dtype, lanes
        super().__init__(f"Vector({dtype}, {lanes})")


@register_model(Vector)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Vector) -> None:
        element = manager.lookup(kind.dtype).get_value_type()
        super().__init__(manager, kind, ir.VectorType(element, kind.lanes))


def _shuffle(builder: Any, a: Any, b: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(a, b, ir.Constant(ir.VectorType(_I32, len(order)), order))


def _convert(builder: Any, vector: Any, target: Any) -> Any:
    if vector.type == target:
        return vector
    widen = isinstance(target.element, ir.DoubleType)
    return (builder.fpext if widen else builder.fptrunc)(vector, target)


def address(
    context: Any, builder: Any, kind: Any, array: Any, offset: Any, inbounds: bool = False
) -> Any:
    """IR for a pointer to an element of an array whose Numba type is `kind`."""
    data = context.make_array(kind)(context, builder, array).data
    return builder.gep(data, [offset], inbounds=inbounds)


def _pointer(context: Any, builder: Any, signature: Any, args: Any, lanes: int) -> Any:
    array = signature.args[0]
    offset = context.cast(builder, args[1], signature.args[1], types.intp)
    element = address(context, builder, array, args[0], offset, inbounds=True)
    stored = ir.VectorType(context.get_value_type(array.dtype), lanes)
    return builder.bitcast(element, stored.as_pointer())


def _zero(kind: Vector) -> Any:
    return lambda context, *_: ir.Constant(context.get_value_type(kind), None)


@intrinsic
def zero(typing: Any, array: Any) -> Any:
    """A register of zeros of the array's type."""
    kind = Vector(array.dtype, 8 * VECTOR_BYTES // array.dtype.bitwidth)
    return kind(array), _zero(kind)


@intrinsic
def zero_of_length(typing: Any, array: Any, length: Any) -> Any:
    """Zeros of the array's type, as many as the tuple `length` has items."""
    kind = Vector(array.dtype, len(length))
    return kind(array, length), _zero(kind)


@intrinsic
def lanes(typing: Any, vector: Any) -> Any:
    return types.intp(vector), lambda context, *_: context.get_constant(types.intp, vector.lanes)


@intrinsic
def splat(typing: Any, value: Any, like: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        scalar = context.cast(builder, args[0], signature.args[0], like.dtype)
        one = builder.insert_element(ir.Constant(args[1].type, None), scalar, _I32(0))
        return _shuffle(builder, one, one, [0] * like.lanes)

    return like(value, like), build


@intrinsic
def load(typing: Any, array: Any, offset: Any, like: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pointer = _pointer(context, builder, signature, args, like.lanes)
        return _convert(builder, builder.load(pointer, align=4), args[2].type)

    return like(array, offset, like), build


@intrinsic
def load_complex(typing: Any, array: Any, offset: Any, like: Any) -> Any:
    """The real and the imaginary parts of a complex array that has the precision of `like`."""
    pair = types.UniTuple(like, 2)

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        both = ir.VectorType(args[2].type.element, 2 * like.lanes)
        pointer = builder.bitcast(address(context, builder, array, *args[:2]), both.as_pointer())
        value = builder.load(pointer, align=4)
        parts = [_shuffle(builder, value, value, list(range(k, both.count, 2))) for k in (0, 1)]
        return context.make_tuple(builder, pair, parts)

    fits = array.layout == "C" and array.dtype.underlying_float == like.dtype
    return (pair(array, types.intp, like), build) if fits else None


@intrinsic
def store(typing: Any, array: Any, offset: Any, vector: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> None:
        pointer = _pointer(context, builder, signature, args, vector.lanes)
        stored = ir.VectorType(context.get_value_type(array.dtype), vector.lanes)
        builder.store(_convert(builder, args[2], stored), pointer, align=4)

    return types.void(array, offset, vector), build


@intrinsic
def stream(typing: Any, array: Any, offset: Any, vector: Any) -> Any:
    """An aligned `store` that passes the caches by, so the line need not be read first.

    Other threads see it after the next lock, which taking back the interpreter provides.
    """

    def build(context: Any, builder: Any, signature: Any, args: Any) -> None:
        pointer = _pointer(context, builder, signature, args, vector.lanes)
        store = builder.store(args[2], pointer, align=VECTOR_BYTES)
        store.set_metadata("nontemporal", builder.module.add_metadata([_I32(1)]))

    return types.void(array, offset, vector), build


@intrinsic
def accumulate(typing: Any, array: Any, offset: Any, vector: Any) -> Any:
    """Add a vector to memory, in the array's precision."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> None:
        pointer = _pointer(context, builder, signature, args, vector.lanes)
        old = builder.load(pointer, align=4)
        total = builder.fadd(old, _convert(builder, args[2], old.type), flags=["contract"])
        builder.store(total, pointer, align=4)

    return types.void(array, offset, vector), build


def reduced(builder: Any, parts: list[Any]) -> Any:
    """IR for the sum of each of 2^k vectors, as one vector, by a tree of pairwise adds."""
    count = parts[0].type.count
    # Shuffles within 128 bits are the cheap ones, so they come first.
    block = 2 if isinstance(parts[0].type.element, ir.DoubleType) else 4

    def add_pairs(left: list[int], gap: int) -> list[Any]:
        right = [i + gap for i in left]
        return [
            builder.fadd(_shuffle(builder, a, b, left), _shuffle(builder, a, b, right))
            for a, b in zip(parts[::2], parts[1::2] or parts, strict=True)
        ]

    starts = [side + start for start in range(0, count, block) for side in (0, count)]
    for _ in range(block.bit_length() - 1):
        parts = add_pairs([start + i for start in starts for i in range(0, block, 2)], 1)
    for _ in range((count // block).bit_length() - 1):
        starts = list(range(0, count * min(len(parts), 2), 2 * block))
        parts = add_pairs([start + i for start in starts for i in range(block)], block)
    while len(parts) > 1:
        joined = list(range(2 * parts[0].type.count))
        pairs = zip(parts[::2], parts[1::2], strict=True)
        parts = [_shuffle(builder, a, b, joined) for a, b in pairs]
    return parts[0]


@intrinsic
def sums(typing: Any, vectors: Any) -> Any:
    """The sum of each of a tuple of 2^k vectors, as one vector."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return reduced(builder, cgutils.unpack_tuple(builder, args[0]))

    return Vector(vectors.dtype.dtype, len(vectors))(vectors), build


@intrinsic
def prefetch(typing: Any, array: Any, offset: Any) -> Any:
    """Ask for a cache line in L2. An offset past the array's end is harmless."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> None:
        pointer = builder.bitcast(address(context, builder, array, *args), cgutils.voidptr_t)
        shape = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, _I32, _I32, _I32])
        call = cgutils.get_or_insert_function(builder.module, shape, "llvm.prefetch.p0")
        builder.call(call, [pointer, _I32(0), _I32(2), _I32(1)])

    return types.void(array, types.intp), build


@intrinsic
def total(typing: Any, vector: Any) -> Any:
    """The sum of the lanes."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        value = args[0]
        while (count := value.type.count) % 2 == 0:
            halves = (list(range(start, start + count // 2)) for start in (0, count // 2))
            value = builder.fadd(*(_shuffle(builder, value, value, half) for half in halves))
        return reduce(builder.fadd, (builder.extract_element(value, _I32(i)) for i in range(count)))

    return vector.dtype(vector), build


@intrinsic
def mirrored(typing: Any, vector: Any, y: Any) -> Any:
    """From [even, odd], each half the lanes: even + y odd, then even - y odd in reverse order."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        value, half = args[0], vector.lanes // 2
        order = [*range(half), *reversed(range(half))]
        even, odd = (_shuffle(builder, value, value, [i + s for i in order]) for s in (0, half))
        signed = builder.fmul(args[1], value.type([1.0] * half + [-1.0] * half))
        return builder.fadd(even, builder.fmul(odd, signed, flags=["contract"]), flags=["contract"])

    return vector(vector, y), build


@intrinsic
def set_float_mode(typing: Any, mode: Any) -> Any:
    """Set this thread's MXCSR and return the old one. Does nothing off x86."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        if platform.machine().lower() not in ("x86_64", "amd64"):
            return args[0]
        shape = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t])
        old, new = cgutils.alloca_once(builder, _I32), cgutils.alloca_once_value(builder, args[0])
        for name, slot in (("stmxcsr", old), ("ldmxcsr", new)):
            call = cgutils.get_or_insert_function(builder.module, shape, f"llvm.x86.sse.{name}")
            builder.call(call, [builder.bitcast(slot, cgutils.voidptr_t)])
        return builder.load(old)

    return types.int32(types.int32), build


FLUSH_TO_ZERO = 0x9FC0  # Denormals cost some processors a hundred cycles each.


def _define(function: Any, instruction: str) -> None:
    @intrinsic
    def apply(typing: Any, a: Any, b: Any) -> Any:
        def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return getattr(builder, instruction)(*args, flags=["contract"])

        return a(a, b), build

    @overload(function, jit_options={"forceinline": True})
    def choose(a, b):  # type: ignore[no-untyped-def]  # Numba wants the lambda's very signature.
        return (lambda a, b: apply(a, b)) if isinstance(a, Vector) and a == b else None


_define(operator.add, "fadd")
_define(operator.mul, "fmul")
