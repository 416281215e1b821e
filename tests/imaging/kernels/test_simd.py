"""Vectors and their functions, against NumPy. One loop does all, so that little is compiled."""

import numba
import numpy as np
import pytest

from csrecover.imaging.kernels import simd, simd_math
from csrecover.imaging.kernels.simd import WIDE, load_wide, store

RNG = np.random.default_rng(0)
X, Y = RNG.uniform(-80, 80, (2, 64 * WIDE)).astype("f4")
POSITIVE = np.geomspace(1e-36, 1e36, len(X)).astype("f4")
EXPECTED = {
    "arithmetic": (X * Y.astype(float)) / (X - X[0] + 200.0),
    "exp": np.exp(X.astype(float)),
    "exp, held within the normal numbers": np.exp((10.0 * X).clip(-87, 87)),
    "log": np.log(POSITIVE.astype(float)),
    "sqrt": np.sqrt(POSITIVE),
    "minimum": np.minimum(X, Y),
    "maximum": np.maximum(X, Y),
    "total": POSITIVE.reshape(-1, WIDE).sum(axis=1, dtype=float).repeat(WIDE),
    "count of lanes below": (X < Y).reshape(-1, WIDE).sum(axis=1).repeat(WIDE),
    "pairs, swapped": X.reshape(-1, 2)[:, ::-1].ravel(),
    "transpose": X.reshape(-1, WIDE, WIDE).swapaxes(1, 2).ravel(),
}


@numba.njit
def compute(x, y, positive, rows, out):
    for at in range(0, len(x), WIDE):
        a, b, c = load_wide(x, at), load_wide(y, at), load_wide(positive, at)
        store(out[0], at, a * b / (a - simd.spread_wide(x, 0) + simd.splat_wide(200)))
        store(out[1], at, simd_math.exp(a))
        store(out[2], at, simd_math.exp(simd.splat_wide(10) * a))
        store(out[3], at, simd_math.log(c))
        store(out[4], at, simd_math.sqrt(c))
        store(out[5], at, simd_math.minimum(a, b))
        store(out[6], at, simd_math.maximum(a, b))
        store(out[7], at, simd.splat_wide(simd_math.total(c)))
        store(out[8], at, simd.splat_wide(simd.count_bits(simd.lanes_below(a, b))))
    for at in range(0, len(x) // 2, WIDE):
        first, second = simd_math.load_pairs(x, at)
        simd_math.store_pairs(out[9], at, second, first)
    for at in range(0, len(x), WIDE * WIDE):
        simd.transpose(x, rows, at, out[10], rows, 0, at)


def test_vector_functions_agree_with_numpys():
    found = simd.aligned(len(EXPECTED), len(X))
    compute(X, Y, POSITIVE, WIDE * np.arange(WIDE), found)
    for row, (name, expected) in zip(found, EXPECTED.items(), strict=True):
        assert row == pytest.approx(expected, rel=1e-5, abs=0), name


@pytest.mark.parametrize("shape", [(1,), (3, 17), (2, 5, 7)])
def test_aligned_arrays_begin_at_a_cache_line_and_have_room_after_them(shape):
    values = simd.aligned(*shape)
    room = values.base.ctypes.data + values.base.nbytes - values.ctypes.data - values.nbytes
    assert values.shape == shape and values.ctypes.data % 64 == 0 and room >= 2 * WIDE * 4
