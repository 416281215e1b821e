"""Functions of the wide vectors of `simd`. numba's own take one number at a time."""

import math
from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import ir
from numba import types

from csrecover.imaging.kernels.simd import (
    WIDE,
    address_in,
    called,
    emitting,
    intrinsic,
    shuffled,
    wide_vector,
    woven,
)

_FLOATS, _INTEGERS = ir.VectorType(ir.FloatType(), WIDE), ir.VectorType(ir.IntType(32), WIDE)
_MANTISSA = 23  # bits
_ROUNDER = 1.5 * 2**_MANTISSA  # adding it rounds to a whole number, which the low bits then hold
_ROOT_HALF = 0x3F3504F3  # the bits of √½
_MOST_EXPONENT = 87.0  # beyond it, the exponential is no normal number


def _floats(value: float) -> Any:
    return _FLOATS([float(value)] * WIDE)


def _integers(value: int) -> Any:
    return _INTEGERS([value] * WIDE)


def _polynomial(builder: Any, x: Any, coefficients: Sequence[float]) -> Any:
    total = _floats(coefficients[-1])
    for coefficient in coefficients[-2::-1]:
        product = builder.fmul(total, x, flags=["contract"])
        total = builder.fadd(product, _floats(coefficient), flags=["contract"])
    return total


def _lesser(builder: Any, left: Any, right: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", left, right), left, right)


def _greater(builder: Any, left: Any, right: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", left, right), left, right)


def _exp(builder: Any, x: Any) -> Any:
    """2ⁿ·exp(r), where r is small enough for Taylor's series."""
    x = _greater(builder, _floats(-_MOST_EXPONENT), _lesser(builder, _floats(_MOST_EXPONENT), x))
    rounded = builder.bitcast(_polynomial(builder, x, [_ROUNDER, 1 / math.log(2)]), _INTEGERS)
    n = builder.sub(rounded, builder.bitcast(_floats(_ROUNDER), _INTEGERS))
    rest = builder.fsub(x, builder.fmul(builder.sitofp(n, _FLOATS), _floats(math.log(2))))
    series = _polynomial(builder, rest, [1 / math.factorial(k) for k in range(7)])
    power = builder.shl(builder.add(n, _integers(127)), _integers(_MANTISSA))
    return builder.fmul(series, builder.bitcast(power, _FLOATS))


def _log(builder: Any, x: Any) -> Any:
    """n·log 2 + log m, with m from √½ to √2, for positive x."""
    bits, shift = builder.bitcast(x, _INTEGERS), _integers(_MANTISSA)
    n = builder.ashr(builder.sub(bits, _integers(_ROOT_HALF)), shift)
    m = builder.bitcast(builder.sub(bits, builder.shl(n, shift)), _FLOATS)
    s = builder.fdiv(builder.fsub(m, _floats(1)), builder.fadd(m, _floats(1)))
    series = _polynomial(builder, builder.fmul(s, s), [2 / k for k in (1, 3, 5, 7)])
    whole = builder.fmul(builder.sitofp(n, _FLOATS), _floats(math.log(2)))
    return builder.fadd(whole, builder.fmul(s, series))


def _sqrt(builder: Any, x: Any) -> Any:
    return called(builder, f"llvm.sqrt.v{WIDE}f32", _FLOATS, x)


def _unary(build: Callable[..., Any]) -> Any:
    def function(_: Any, x: Any) -> Any:
        return wide_vector(wide_vector), emitting(lambda c: build(c.builder, *c.args))

    return intrinsic(function)


def _binary(build: Callable[..., Any]) -> Any:
    def function(_: Any, left: Any, right: Any) -> Any:
        kinds = wide_vector(wide_vector, wide_vector)
        return kinds, emitting(lambda c: build(c.builder, *c.args))

    return intrinsic(function)


exp, log, sqrt = map(_unary, (_exp, _log, _sqrt))
minimum, maximum = map(_binary, (_lesser, _greater))


@intrinsic
def total(_: Any, x: Any) -> Any:
    """The sum of the lanes."""

    def emit(c: Any) -> Any:
        (value,), builder = c.args, c.builder
        for step in (2**k for k in range(WIDE.bit_length() - 1)):
            partners = (lane ^ step for lane in range(WIDE))
            value = builder.fadd(value, shuffled(builder, value, value, partners))
        return builder.fpext(builder.extract_element(value, ir.IntType(32)(0)), ir.DoubleType())

    return types.float64(wide_vector), emitting(emit)


def _pair_addresses(c: Any) -> list[Any]:
    first = address_in(c, 0, c.builder.add(c.args[1], c.args[1]), _FLOATS)
    return [first, c.builder.gep(first, [ir.IntType(32)(1)])]


@intrinsic
def load_pairs(_: Any, array: Any, index: Any) -> Any:
    """From the pair at an index on: the first of each, as real parts are, and the second."""
    both = types.UniTuple(wide_vector, 2)

    def emit(c: Any) -> Any:
        left, right = (c.builder.load(address, align=4) for address in _pair_addresses(c))
        parts = [shuffled(c.builder, left, right, range(part, 2 * WIDE, 2)) for part in (0, 1)]
        return c.context.make_tuple(c.builder, both, parts)

    return both(array, types.intp), emitting(emit)


@intrinsic
def store_pairs(_: Any, array: Any, index: Any, real: Any, imaginary: Any) -> Any:
    """The inverse of `load_pairs`."""

    def emit(c: Any) -> None:
        for half, address in zip(woven(c.builder, *c.args[2:]), _pair_addresses(c), strict=True):
            c.builder.store(half, address, align=4)

    return types.void(array, types.intp, wide_vector, wide_vector), emitting(emit)
