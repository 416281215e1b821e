"""The non-local denoiser: collaborative filtering of similar blocks, on all cores."""

import os
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import numba
import numpy as np
from scipy import fft

from csrecover._checks import Array
from csrecover.imaging import _groups
from csrecover.imaging._groups import REACH
from csrecover.imaging._simd import LANES
from csrecover.imaging.layout import mix_channels, principal_colours


class Filter(NamedTuple):
    size: int  # a block's edge
    stride: int  # between the blocks that start a group
    members: int  # blocks in a group, a power of two


# Small blocks keep edges and large ones texture; their average beats either.
FILTERS = (Filter(4, 3, 8), Filter(8, 6, 16))
THRESHOLD = 2.7  # in noise deviations
TAPER = 2.0  # of the Kaiser window on each block
_SMALLEST = 2 * LANES  # smaller pictures are mirrored up to this, so that groups can be filled
_BAND = 2 * REACH + 2 * LANES  # rows a task takes: tasks two apart never touch the same pixel


class BlockMatching:
    """A denoiser of (channels, rows, columns) arrays that matches afresh every `period` calls."""

    def __init__(self, period: int) -> None:
        self._period = period
        self._calls = 0

    def __call__(self, image: Array, deviation: float) -> Array:
        _, rows, columns = image.shape
        if min(rows, columns) < _SMALLEST:
            extra = [(0, 0), (0, max(_SMALLEST - rows, 0)), (0, max(_SMALLEST - columns, 0))]
            return self(np.pad(image, extra, "symmetric"), deviation)[:, :rows, :columns]
        rematch = self._calls % self._period == 0
        if rematch:
            self._colours = principal_colours(image)
        planes = np.zeros((len(image), rows, columns + LANES), np.float32)
        planes[..., :columns] = mix_channels(self._colours, image)
        with ThreadPoolExecutor(_thread_count()) as pool:
            if rematch:
                self._groups = self._match(planes[0], pool)
            for plane in planes:
                plane[:, :columns] = self._shrink(plane, THRESHOLD * deviation, pool)
        self._calls += 1
        return mix_channels(self._colours.T, planes[..., :columns])

    def _match(self, plane: Array, pool: ThreadPoolExecutor) -> list[list[Array]]:
        """For each filter and each band of rows, the groups."""
        height, pitch = plane.shape
        shape = (height, pitch - LANES)
        bands = max(height // _BAND // 2 * 2, 1)
        shift = self._calls // self._period  # a new grid each time averages its pattern away
        index = np.int32 if plane.size < 2**31 else np.int64
        tasks, found = [], []
        for size, stride, count in FILTERS:
            rows, columns = (_grid(length - size, stride, shift) for length in shape)
            parts = [rows[rows * bands // height == band] for band in range(bands)]
            groups = [np.empty((len(part), len(columns), count), index) for part in parts]
            tasks += [
                (plane.ravel(), shape, pitch, (0,) * size, part, columns, out)
                for part, out in zip(parts, groups, strict=True)
            ]
            found.append([out.reshape(-1, count) for out in groups])
        _run(pool, _groups.match, tasks)
        return found

    def _shrink(self, plane: Array, threshold: float, pool: ThreadPoolExecutor) -> Array:
        sums = np.zeros((len(FILTERS), 2, *plane.shape), np.float32)
        for parity in (0, 1):
            tasks = [
                (plane, plane.shape[1], (0,) * size, groups, *_TABLES[size], threshold, *out)
                for (size, _, _), bands, out in zip(FILTERS, self._groups, sums, strict=True)
                for groups in bands[parity::2]
            ]
            _run(pool, _groups.shrink, reversed(tasks))  # the long tasks first
        return (sums[:, 0, :, :-LANES] / sums[:, 1, :, :-LANES]).mean(axis=0)


def _grid(last: int, stride: int, shift: int) -> Array:
    return np.unique(np.r_[0, np.arange(shift % stride, last, stride), last])


def _tables(size: int) -> Array:
    """The DCT matrix and the taper of a block, padded to whole vectors."""
    tables = np.zeros((2, LANES, LANES), np.float32)
    tables[0, :size, :size] = fft.dct(np.eye(size), axis=0, norm="ortho")
    tables[1, :size, :size] = np.outer(np.kaiser(size, TAPER), np.kaiser(size, TAPER))
    return tables


_TABLES = {size: _tables(size) for size, _, _ in FILTERS}


def _thread_count() -> int:
    """All cores, unless limited as for numba or OpenMP; Dask's workers set the latter."""
    limit = os.environ.get("OMP_NUM_THREADS", "")
    cores = numba.config.NUMBA_NUM_THREADS
    return max(min(cores, int(limit)), 1) if limit.isdigit() else cores


def _run(pool: ThreadPoolExecutor, loop: Callable[..., None], tasks: Iterable[Any]) -> None:
    # Python's threads, as numba's own are unsafe under fork or when called from several threads.
    list(pool.map(lambda arguments: loop(*arguments), tasks))
