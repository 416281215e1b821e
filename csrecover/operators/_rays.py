"""Joseph's projector: a ray is sampled once in each row that it crosses, between two pixels.

The image has a column of zeros before it and two after. A line of `rays` holds the column at row
0, the slope, and the first and last row, at all of which the ray is inside that padded image.

Compilers turn these loops into slow gathers, or leave them scalar. So the two pixels of a sample
are moved as one pair, and the weights of `_RUN` samples are computed as one vector, in LLVM's own
terms. Nothing here checks bounds.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types

from csrecover._checks import Array
from csrecover._jit import kernel, relying_on_numba

with relying_on_numba("the projector"):
    from numba.core import cgutils
    from numba.extending import intrinsic

_BITS = 32  # columns are fixed-point numbers, so both directions find the very same weights
ONE = 1 << _BITS
_RUN = 4  # samples in a vector; their eight weights fill a register of AVX2
_BAND = 64  # rows that all rays cross before the next, so that neighbouring rays share the cache
_INT32, _INT64 = ir.IntType(32), ir.IntType(64)
_FAST = ("contract", "nsz", "reassoc")


def _vector(builder: Any, values: list[Any]) -> Any:
    vector = ir.VectorType(values[0].type, len(values))(ir.Undefined)
    for lane, value in enumerate(values):
        vector = builder.insert_element(vector, value, _INT32(lane))
    return vector


def _lanes(builder: Any, left: Any, right: Any, lanes: range) -> Any:
    """Some lanes of two vectors that lie end to end."""
    return builder.shuffle_vector(left, right, ir.VectorType(_INT32, len(lanes))(list(lanes)))


def _along_ray(
    context: Any, builder: Any, signature: Any, args: Any, visit: Callable[[Any, Any], None]
) -> None:
    """Emit `visit(addresses of the pairs, their weights)` for each run of a ray's samples."""
    image, (place, stride, runs) = signature.args[0], args[1:4]
    data, real = context.make_array(image)(context, builder, args[0]).data, image.dtype
    real = context.get_value_type(real)
    pair, reals = ir.VectorType(real, 2), ir.VectorType(real, 2 * _RUN)
    offsets = [builder.mul(stride, _INT64(sample)) for sample in range(_RUN)]
    leap = builder.mul(stride, _INT64(_RUN))

    # The lanes hold 1 − f and f, less a half, as signed integers. These wrap round as f does.
    firsts = [builder.trunc(builder.add(place, offset), _INT32) for offset in offsets]
    firsts = [builder.xor(first, _INT32(-ONE // 2)) for first in firsts]
    lanes = _vector(builder, [one for first in firsts for one in (builder.not_(first), first)])
    step = builder.trunc(leap, _INT32)
    steps = _vector(builder, [builder.neg(step), step] * _RUN)
    places, fractions = (cgutils.alloca_once_value(builder, one) for one in (place, lanes))
    with cgutils.for_range(builder, runs):
        place, lanes = builder.load(places), builder.load(fractions)
        weights = builder.fmul(builder.sitofp(lanes, reals), reals(1 / ONE), flags=["contract"])
        weights = builder.fadd(weights, reals([0.5 + 1 / ONE, 0.5] * _RUN), flags=["contract"])
        pixels = [builder.ashr(builder.add(place, offset), _INT64(_BITS)) for offset in offsets]
        visit(
            [builder.bitcast(builder.gep(data, [at]), pair.as_pointer()) for at in pixels], weights
        )
        builder.store(builder.add(place, leap), places)
        builder.store(builder.add(lanes, steps), fractions)


@intrinsic
def _sum_runs(_: Any, image: Any, place: Any, stride: Any, runs: Any) -> Any:
    """The sum of the samples in so many runs."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        reals = ir.VectorType(context.get_value_type(image.dtype), 2 * _RUN)
        sums = cgutils.alloca_once_value(builder, reals(0.0))

        def add(addresses: list[Any], weights: Any) -> None:
            parts = [builder.load(address, align=4) for address in addresses]
            while len(parts) > 1:
                both = range(2 * parts[0].type.count)
                parts = [
                    _lanes(builder, parts[at], parts[at + 1], both)
                    for at in range(0, len(parts), 2)
                ]
            product = builder.fmul(parts[0], weights, flags=_FAST)
            builder.store(builder.fadd(builder.load(sums), product, flags=_FAST), sums)

        _along_ray(context, builder, signature, args, add)
        total = builder.load(sums)
        while (half := total.type.count // 2) > 0:
            halves = (_lanes(builder, total, total, range(at, at + half)) for at in (0, half))
            total = builder.fadd(*halves)
        return builder.extract_element(total, _INT32(0))

    return image.dtype(image, types.int64, types.int64, types.int64), emit


@intrinsic
def _spread_runs(_: Any, image: Any, place: Any, stride: Any, runs: Any, value: Any) -> Any:
    """The adjoint of `_sum_runs`: add a value to the samples."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        values = _vector(builder, [args[4]] * 2 * _RUN)

        def add(addresses: list[Any], weights: Any) -> None:
            shares = builder.fmul(weights, values)
            for sample, address in enumerate(addresses):
                share = _lanes(builder, shares, shares, range(2 * sample, 2 * sample + 2))
                builder.store(builder.fadd(builder.load(address, align=4), share), address, align=4)

        _along_ray(context, builder, signature, args, add)

    return types.void(image, types.int64, types.int64, types.int64, image.dtype), emit


@kernel
def project(image: Array, rays: Array, sums: Array) -> None:
    flat, pitch, kind = image.ravel(), image.shape[1], image.dtype.type
    sums[:] = 0
    for top in range(0, len(image), _BAND):
        for ray in range(len(rays)):
            first, end = max(rays[ray, 2], top), min(rays[ray, 3] + 1, top + _BAND)
            if first >= end:
                continue
            stride, runs = rays[ray, 1] + pitch * ONE, (end - first) // _RUN
            total = _sum_runs(flat, rays[ray, 0] + first * stride, stride, runs)
            for row in range(first + _RUN * runs, end):
                place = rays[ray, 0] + row * stride
                at, right = np.uint64(place >> _BITS), kind(place & (ONE - 1)) * kind(1 / ONE)
                total += flat[at] + right * (flat[at + np.uint64(1)] - flat[at])
            sums[ray] += total


@kernel
def back_project(image: Array, rays: Array, sums: Array) -> None:
    flat, pitch, kind = image.ravel(), image.shape[1], image.dtype.type
    for top in range(0, len(image), _BAND):
        for ray in range(len(rays)):
            first, end = max(rays[ray, 2], top), min(rays[ray, 3] + 1, top + _BAND)
            if first >= end:
                continue
            stride, runs = rays[ray, 1] + pitch * ONE, (end - first) // _RUN
            _spread_runs(flat, rays[ray, 0] + first * stride, stride, runs, sums[ray])
            for row in range(first + _RUN * runs, end):
                place = rays[ray, 0] + row * stride
                at, right = np.uint64(place >> _BITS), kind(place & (ONE - 1)) * kind(1 / ONE)
                flat[at] += sums[ray] - right * sums[ray]
                flat[at + np.uint64(1)] += right * sums[ray]
