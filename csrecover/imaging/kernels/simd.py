"""Vectors of float32 for numba, whose own vectoriser does not handle rows as short as a block's.

LLVM maps them to whatever registers the processor has. An index is a flat one, into a contiguous
array. Nothing here checks bounds.
"""

import math
import operator
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba import config, types

from csrecover._checks import Array
from csrecover._jit import relying_on_numba

with relying_on_numba("vector code"):
    from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

    _PrimitiveModel: Any = models.PrimitiveModel
    _FEATURES = config.CPU_FEATURES  # set if numba is to compile for another processor than this
    if _FEATURES is None:
        _FEATURES = binding.get_host_cpu_features().flatten()

LANES, WIDE = 8, 16
HAS_WIDE_REGISTERS = "+avx512f" in _FEATURES
_FLOAT, _INDEX, _INTP = ir.FloatType(), ir.IntType(32), ir.IntType(np.iinfo(np.intp).bits)
_CACHE_LINE = 64  # bytes


class _Vector(types.Type):
    def __init__(self, lanes: int) -> None:
        super().__init__(name=f"csrecover.float32x{lanes}")
        self.lanes = lanes


@register_model(_Vector)
class _VectorModel(_PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, ir.VectorType(_FLOAT, kind.lanes))


wide_vector = _Vector(WIDE)


def aligned(*shape: int) -> Array:
    """Zeros that begin at a cache line, so that no wide vector in them straddles two.

    Two wide vectors of room follow them, for a loop whose last turn runs past the end.
    """
    spare = np.zeros(math.prod(shape) + 3 * WIDE, np.float32)
    skipped = -spare.__array_interface__["data"][0] % _CACHE_LINE
    return np.ndarray(shape, np.float32, spare, skipped)


def aligned_copy(values: Array) -> Array:
    copy = aligned(*values.shape)
    copy[...] = values
    return copy


def address_in(call: SimpleNamespace, place: int, index: Any, kind: Any) -> Any:
    """Of an entry of the array that is a call's argument number `place`."""
    builder = call.builder
    data = call.context.make_array(call.kinds[place])(call.context, builder, call.args[place]).data
    return builder.bitcast(builder.gep(data, [index]), kind.as_pointer())


def emitting(emit: Callable[[SimpleNamespace], Any]) -> Callable[..., Any]:
    return lambda context, builder, signature, args: emit(
        SimpleNamespace(context=context, builder=builder, kinds=signature.args, args=args)
    )


def called(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    """What one of LLVM's own functions gives."""
    kind = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(builder.module.declare_intrinsic(name, fnty=kind), arguments)


def shuffled(builder: Any, left: Any, right: Any, lanes: Any) -> Any:
    lanes = list(lanes)
    return builder.shuffle_vector(left, right, ir.VectorType(_INDEX, len(lanes))(lanes))


def woven(builder: Any, left: Any, right: Any) -> list[Any]:
    """Their lanes in turn, as two vectors."""
    order = np.arange(2 * WIDE).reshape(2, -1).T.reshape(2, -1).tolist()
    return [shuffled(builder, left, right, half) for half in order]


def _accessors(lanes: int) -> tuple[Any, Any, Any]:
    kind, vector = ir.VectorType(_FLOAT, lanes), _Vector(lanes)

    def everywhere(builder: Any, value: Any) -> Any:
        first = builder.insert_element(kind(ir.Undefined), value, _INDEX(0))
        return shuffled(builder, first, first, [0] * lanes)

    def load(_: Any, array: Any, index: Any) -> Any:
        """The vector that starts at an index."""
        emit = emitting(lambda c: c.builder.load(address_in(c, 0, c.args[1], kind), align=4))
        return vector(array, types.intp), emit

    def splat(_: Any, value: Any) -> Any:
        """A number in every lane."""
        return vector(types.float32), emitting(lambda c: everywhere(c.builder, c.args[0]))

    def spread(_: Any, array: Any, index: Any) -> Any:
        """The number at an index in every lane."""

        def emit(c: SimpleNamespace) -> Any:
            return everywhere(c.builder, c.builder.load(address_in(c, 0, c.args[1], _FLOAT)))

        return vector(array, types.intp), emitting(emit)

    return intrinsic(load), intrinsic(splat), intrinsic(spread)


load, splat, spread = _accessors(LANES)
load_wide, splat_wide, spread_wide = _accessors(WIDE)


@intrinsic
def store(_: Any, array: Any, index: Any, value: Any) -> Any:
    def emit(c: SimpleNamespace) -> None:
        c.builder.store(c.args[2], address_in(c, 0, c.args[1], c.args[2].type), align=4)

    return types.void(array, types.intp, value), emitting(emit)


@intrinsic
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """Ask for an entry's cache line, which will be needed soon. Any index is safe."""

    def emit(c: SimpleNamespace) -> None:
        address = address_in(c, 0, c.args[1], ir.IntType(8))
        hints = map(_INDEX, (0, 2, 1))  # to read, into L2, as data
        called(c.builder, "llvm.prefetch.p0", ir.VoidType(), address, *hints)

    return types.void(array, types.intp), emitting(emit)


@intrinsic
def transpose(
    _: Any, source: Any, starts: Any, offset: Any, target: Any, places: Any, first: Any, shift: Any
) -> Any:
    """Turn the square of wide vectors at `starts + offset` into `places[first:] + shift`."""

    def emit(c: SimpleNamespace) -> None:
        builder, wide, whole = c.builder, ir.VectorType(_FLOAT, WIDE), _INTP

        def listed(place: int, start: Any, added: Any) -> list[Any]:
            entries = (
                address_in(c, place, builder.add(start, whole(k)), whole) for k in range(WIDE)
            )
            return [builder.add(builder.load(entry), added) for entry in entries]

        sources = (address_in(c, 0, at, wide) for at in listed(1, whole(0), c.args[2]))
        rows = [builder.load(address, align=4) for address in sources]
        for _ in range(WIDE.bit_length() - 1):
            pairs = zip(rows[: WIDE // 2], rows[WIDE // 2 :], strict=True)
            rows = [half for pair in pairs for half in woven(builder, *pair)]
        for row, at in zip(rows, listed(4, c.args[5], c.args[6]), strict=True):
            builder.store(row, address_in(c, 3, at, wide), align=4)

    kinds = source, starts, types.intp, target, places, types.intp, types.intp
    return types.void(*kinds), emitting(emit)


@intrinsic
def lanes_below(_: Any, left: Any, right: Any) -> Any:
    """A bit mask of the lanes where left < right."""

    def emit(c: SimpleNamespace) -> Any:
        bits = c.builder.bitcast(c.builder.fcmp_ordered("<", *c.args), ir.IntType(left.lanes))
        return c.builder.zext(bits, _INTP)

    return types.intp(left, left), emitting(emit)


@intrinsic
def count_bits(_: Any, mask: Any) -> Any:
    return types.intp(types.intp), emitting(lambda c: c.builder.ctpop(c.args[0]))


def _define_arithmetic(function: Any, instruction: str) -> None:
    @type_callable(function)
    def _(_: Any) -> Any:
        return lambda left, right: left if isinstance(left, _Vector) and left == right else None

    flags = ("contract", "nsz", "reassoc")
    emit = emitting(lambda c: getattr(c.builder, instruction)(*c.args, flags=flags))
    lower_builtin(function, _Vector, _Vector)(emit)


_define_arithmetic(operator.add, "fadd")
_define_arithmetic(operator.sub, "fsub")
_define_arithmetic(operator.mul, "fmul")
_define_arithmetic(operator.truediv, "fdiv")
