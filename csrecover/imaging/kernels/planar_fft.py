"""The FFT of real pictures in single precision, for sizes whose factors are 2, 3 and 5.

SciPy's wheels use vectors of four numbers, and its transforms took half of a deconvolution's time.
Here `WIDE` rows or columns are transformed side by side, one in each lane, by Cooley and Tukey's
decimation in time. `work` holds a vector of real parts and one of imaginary parts for each entry.
Swapping the two before and after gives the inverse transform.
"""

import functools
import itertools
import math
import threading
from typing import Any

import numpy as np

from csrecover._checks import Array
from csrecover._jit import by_address, inner, shared_kernel
from csrecover._threads import parts_for, run_all, thread_count
from csrecover.imaging.kernels.simd import (
    WIDE,
    aligned,
    load_wide,
    prefetch,
    splat_wide,
    spread_wide,
    store,
    transpose,
)
from csrecover.imaging.kernels.simd_math import load_pairs, store_pairs

FftPlan = tuple[Array, ...]
ROWS, COLUMNS, WHOLE = 1, 2, 3  # the stages
_LEAST_PART = 32  # rows or columns for a thread
_SHARING_COST = 8  # each stage reads what the other thread wrote, so only so large an array gains
_KEPT_PLANS = 64
_ENTRY = 2 * WIDE  # numbers in an entry of `work`
_SIN_THIRD = math.sin(2 * math.pi / 3)
_COS_FIFTH, _COS_TWO_FIFTHS = math.cos(2 * math.pi / 5), math.cos(4 * math.pi / 5)
_SIN_FIFTH, _SIN_TWO_FIFTHS = math.sin(2 * math.pi / 5), math.sin(4 * math.pi / 5)


def forward(planes: Array, out: Array | None) -> Array:
    """As `rfft2` of contiguous (plane, row, column)."""
    pairs = room_for_spectra(planes.shape) if out is None else out.view(np.float32)
    pairs = pairs.reshape(*planes.shape[:2], -1)
    _in_threads(planes, pairs, is_inverse=False)
    return pairs.view(np.complex64)


def inverse(spectra: Array, columns: int, out: Array | None) -> Array:
    """As `irfft2`. It overwrites its argument."""
    shape = *spectra.shape[:2], columns
    planes = np.empty(shape, np.float32) if out is None else out.reshape(shape)
    _in_threads(planes, spectra.view(np.float32), is_inverse=True)
    return planes


def room_for_spectra(shape: tuple[int, ...]) -> Array:
    """As pairs of real and imaginary parts."""
    return np.empty(shape_of_pairs(shape), np.float32)


def shape_of_pairs(shape: tuple[int, ...]) -> tuple[int, ...]:
    return *shape[:-1], shape[-1] // 2 * 2 + 2


def plans_for(shape: tuple[int, ...]) -> tuple[FftPlan, FftPlan]:
    """For the columns and for the rows. They hold scratch space, so each thread has its own."""
    thread = threading.get_ident()
    return _plan(shape[-2], thread), _plan(shape[-1], thread)


@functools.cache
def transform_by_address() -> Any:
    """`transform`, as an argument for the loops that call it."""
    planes = np.zeros((1, _ENTRY, _ENTRY), np.float32)
    arguments = planes, room_for_spectra(planes.shape), False, plans_for(planes.shape), WHOLE, 0, 0
    return by_address(transform, *arguments)


@functools.lru_cache(_KEPT_PLANS)
def _plan(length: int, _thread: int) -> FftPlan:
    """Each stage's radix, the roots of unity, each entry's place at first, and two `work`s.

    Then the multiples of a vector's and of an entry's length, and room for the starts of rows.
    """
    radices, rest = [], length
    for radix in (5, 3, 4, 2):
        while rest % radix == 0:
            radices.append(radix)
            rest //= radix
    places = _ENTRY * np.arange(length).reshape(radices[::-1]).T.ravel()
    roots = np.exp(-2j * np.pi * np.arange(length) / length).astype(np.complex64)
    multiples, works = WIDE * np.arange(length + 2), aligned(2, (length + 2) * _ENTRY)
    indices = multiples, 2 * multiples, np.empty((4, WIDE), np.intp)
    return np.array(radices), roots.view(np.float32), places, *works, *indices


def _in_threads(planes: Array, pairs: Array, is_inverse: bool) -> None:
    def run(stages: int, first: int, last: int) -> None:
        transform(planes, pairs, is_inverse, plans_for(planes.shape), stages, first, last)

    lengths = {ROWS: planes.shape[1], COLUMNS: pairs.shape[2] // 2}
    parts = min(parts_for(planes.size // _SHARING_COST), min(lengths.values()) // _LEAST_PART)
    if parts <= 1:
        return run(WHOLE, 0, 0)
    for stage in (COLUMNS, ROWS) if is_inverse else (ROWS, COLUMNS):
        cuts = [lengths[stage] * part // parts for part in range(parts + 1)]
        run_all(run, [(stage, *span) for span in itertools.pairwise(cuts)], thread_count())


@shared_kernel
def transform(
    planes: Array,
    pairs: Array,
    is_inverse: bool,
    plans: tuple[FftPlan, FftPlan],
    stages: int,
    first: int,
    last: int,
) -> None:
    """From `planes` to `pairs` or back: `WHOLE`, or the `ROWS` or `COLUMNS` from first to last.

    The rows of `pairs` may be longer than the spectrum's.
    """
    count, rows, length = planes.shape
    for turn in range(2):
        if turn == is_inverse and stages & ROWS:
            for plane in range(count if stages == ROWS else 1):
                start = plane * rows + first
                stop = start + last - first if stages == ROWS else count * rows
                _transform_rows(start, stop, planes, pairs, is_inverse, plans[1])
        if turn != is_inverse and stages & COLUMNS:
            stop = last if stages == COLUMNS else length // 2 + 1
            _transform_columns(first, stop, pairs, WIDE * is_inverse, plans[0])


@inner
def _transform_rows(
    first: int,
    last: int,
    real: Array,
    pairs: Array,
    is_inverse: bool,
    plan: FftPlan,
) -> None:
    """Two real rows make one complex row, whose transform's symmetries tell them apart again.

    `spectra` holds those of the two sets of rows, one after the other.
    """
    length, width, pitch = real.shape[2], real.shape[2] // 2 * 2 + 2, pairs.shape[2]
    radices, roots, places, work, spectra, halves, entries, starts = plan
    second, factor = width * WIDE, splat_wide(1 / (real.shape[1] * length) if is_inverse else 0.5)
    for top in range(first, last, _ENTRY):
        for k in range(_ENTRY):  # beyond the end, the last row is done again
            row = min(top + k, last - 1)
            starts[k // WIDE, k % WIDE], starts[2 + k // WIDE, k % WIDE] = row * length, row * pitch
        for half in range(2):
            if is_inverse:
                _take_rows(pairs, width, starts[2 + half], spectra, halves, half * second)
            else:
                _take_rows(real, length, starts[half], work, places, half * WIDE)
        if is_inverse:
            for k in range(width // 2):
                at, is_complex = k * _ENTRY, splat_wide(0 < 2 * k < length)
                a, b = factor * load_wide(spectra, at), factor * load_wide(spectra, at + WIDE)
                c = factor * load_wide(spectra, second + at)
                d = factor * load_wide(spectra, second + at + WIDE)
                b, d = b * is_complex, d * is_complex
                _put(work, places[k], b + c, a - d)
                _put(work, places[(length - k) % length], c - b, a + d)
        _transform(work, length, radices, roots)
        if not is_inverse:
            for k in range(width // 2):
                at, mirror = k * _ENTRY, (length - k) % length * _ENTRY
                a, b = factor * load_wide(work, at), factor * load_wide(work, at + WIDE)
                c, d = factor * load_wide(work, mirror), factor * load_wide(work, mirror + WIDE)
                _put(spectra, at, a + c, b - d)
                _put(spectra, second + at, b + d, c - a)
        for half in range(2):
            if is_inverse:
                _give_rows(work, entries, (1 - half) * WIDE, real, length, starts[half])
            else:
                _give_rows(spectra, halves, half * second, pairs, width, starts[2 + half])


@inner
def _take_rows(
    rows: Array, width: int, starts: Array, work: Array, places: Array, shift: int
) -> None:
    for column in range(0, width, WIDE):
        left = min(column, width - WIDE)
        transpose(rows, starts, left, work, places, left, shift)


@inner
def _give_rows(
    work: Array, places: Array, shift: int, rows: Array, width: int, starts: Array
) -> None:
    for column in range(0, width, WIDE):
        left = min(column, width - WIDE)
        transpose(work, places, places[left] + shift, rows, starts, 0, left)


@inner
def _transform_columns(
    first: int,
    last: int,
    pairs: Array,
    swap: int,
    plan: FftPlan,
) -> None:
    """In place. The last strip overlaps the one before, so it is read first and written last."""
    (count, rows, width), (radices, roots, places, work, tail, _, _, _) = pairs.shape, plan
    strips = -(-(last - first) // WIDE)
    for plane in range(count):
        for strip in range(-1, strips):
            is_tail = strip < 0 or strip == strips - 1
            own = tail if is_tail else work
            start = plane * rows * width + 2 * (last - WIDE if is_tail else first + strip * WIDE)
            if strip < strips - 1:
                for row in range(rows):
                    at = start + row * width
                    prefetch(pairs, at + 3 * WIDE)
                    prefetch(pairs, at + 4 * WIDE - 1)
                    a, b = load_pairs(pairs, at // 2)
                    store(own, places[row] + swap, a)
                    store(own, places[row] + WIDE - swap, b)
            if strip >= 0:
                _transform(own, rows, radices, roots)
                for row in range(rows):
                    at = row * _ENTRY
                    a, b = load_wide(own, at + swap), load_wide(own, at + WIDE - swap)
                    store_pairs(pairs, (start + row * width) // 2, a, b)


@inner
def _put(work: Array, at: int, real: Any, imaginary: Any) -> None:
    store(work, at, real)
    store(work, at + WIDE, imaginary)


@inner
def _turned(work: Array, at: int, roots: Array, power: int) -> tuple[Any, Any]:
    """An entry times a root of unity."""
    a, b = load_wide(work, at), load_wide(work, at + WIDE)
    c, d = spread_wide(roots, 2 * power), spread_wide(roots, 2 * power + 1)
    return a * c - b * d, a * d + b * c


@inner
def _transform(work: Array, length: int, radices: Array, roots: Array) -> None:
    """Each stage joins `radix` transforms of `span` entries into one."""
    span = 1
    for radix in radices:
        gap, stride = span * _ENTRY, length // (span * radix)
        for block in range(0, length * _ENTRY, gap * radix):
            for k in range(span):
                at, power = block + k * _ENTRY, k * stride
                if radix == 4:
                    _join_four(work, at, gap, roots, power)
                elif radix == 3:
                    _join_three(work, at, gap, roots, power)
                elif radix == 5:
                    _join_five(work, at, gap, roots, power)
                else:
                    a, b = load_wide(work, at), load_wide(work, at + WIDE)
                    c, d = _turned(work, at + gap, roots, power)
                    _put(work, at, a + c, b + d)
                    _put(work, at + gap, a - c, b - d)
        span *= radix


@inner
def _join_three(work: Array, at: int, gap: int, roots: Array, power: int) -> None:
    r0, i0 = load_wide(work, at), load_wide(work, at + WIDE)
    r1, i1 = _turned(work, at + gap, roots, power)
    r2, i2 = _turned(work, at + 2 * gap, roots, 2 * power)
    r, i, half, sine = r1 + r2, i1 + i2, splat_wide(0.5), splat_wide(_SIN_THIRD)
    _put(work, at, r0 + r, i0 + i)
    r, i, p, q = r0 - half * r, i0 - half * i, sine * (r1 - r2), sine * (i1 - i2)
    _put(work, at + gap, r + q, i - p)
    _put(work, at + 2 * gap, r - q, i + p)


@inner
def _join_four(work: Array, at: int, gap: int, roots: Array, power: int) -> None:
    r0, i0 = load_wide(work, at), load_wide(work, at + WIDE)
    r1, i1 = _turned(work, at + gap, roots, power)
    r2, i2 = _turned(work, at + 2 * gap, roots, 2 * power)
    r3, i3 = _turned(work, at + 3 * gap, roots, 3 * power)
    r, i, p, q = r0 + r2, i0 + i2, r1 + r3, i1 + i3
    _put(work, at, r + p, i + q)
    _put(work, at + 2 * gap, r - p, i - q)
    r, i, p, q = r0 - r2, i0 - i2, r1 - r3, i1 - i3
    _put(work, at + gap, r + q, i - p)
    _put(work, at + 3 * gap, r - q, i + p)


@inner
def _join_five(work: Array, at: int, gap: int, roots: Array, power: int) -> None:
    r0, i0 = load_wide(work, at), load_wide(work, at + WIDE)
    r1, i1 = _turned(work, at + gap, roots, power)
    r2, i2 = _turned(work, at + 2 * gap, roots, 2 * power)
    r3, i3 = _turned(work, at + 3 * gap, roots, 3 * power)
    r4, i4 = _turned(work, at + 4 * gap, roots, 4 * power)
    c1, c2 = splat_wide(_COS_FIFTH), splat_wide(_COS_TWO_FIFTHS)
    s1, s2 = splat_wide(_SIN_FIFTH), splat_wide(_SIN_TWO_FIFTHS)
    # From here on, 1 and 2 hold the sums of mirrored entries, and 4 and 3 their differences.
    r1, i1, r4, i4 = r1 + r4, i1 + i4, r1 - r4, i1 - i4
    r2, i2, r3, i3 = r2 + r3, i2 + i3, r2 - r3, i2 - i3
    _put(work, at, r0 + r1 + r2, i0 + i1 + i2)
    r, i = r0 + c1 * r1 + c2 * r2, i0 + c1 * i1 + c2 * i2
    p, q = s1 * r4 + s2 * r3, s1 * i4 + s2 * i3
    _put(work, at + gap, r + q, i - p)
    _put(work, at + 4 * gap, r - q, i + p)
    r, i = r0 + c2 * r1 + c1 * r2, i0 + c2 * i1 + c1 * i2
    p, q = s2 * r4 - s1 * r3, s2 * i4 - s1 * i3
    _put(work, at + 2 * gap, r + q, i - p)
    _put(work, at + 3 * gap, r - q, i + p)
