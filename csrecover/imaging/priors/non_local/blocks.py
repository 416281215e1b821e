"""Groups of similar blocks in a signal, picture or stack, and their low-rank shrinkage.

Groups are formed as in BM3D (Dabov et al., 2007), and shrunk much as in WNNM (Gu et al., 2014).
Volumes are float32 arrays (channel, plane, row, column). A picture is a volume of one plane, and a
signal a picture of one row.
"""

import functools
import itertools
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from csrecover._checks import Array
from csrecover._threads import pointwise, run_all, thread_count
from csrecover.imaging.kernels import low_rank, matching
from csrecover.imaging.kernels.matching import FAR, SPARE
from csrecover.imaging.kernels.simd import LANES, WIDE
from csrecover.imaging.priors.non_local.passes import Filter


class _Search(NamedTuple):
    """How far a block looks for its like. Each covers about a thousand places."""

    planes: int
    rows: int
    vectors: int  # of `WIDE` columns, on both sides together


_IN_SIGNAL, _IN_PICTURE, _IN_STACK = _Search(0, 0, 64), _Search(0, 15, 2), _Search(4, 5, 1)
_NEAR = _Search(0, 7, 1)
_LEAST_EDGE, _LEAST_LENGTH = WIDE, 128  # smaller data are mirrored, so that groups can be filled
_TAPER = 2.0  # of the Kaiser window on each block


def as_volume(image: Array) -> Array:
    """Channels-first data of up to three dimensions, as a volume that is large enough."""
    volume = image.reshape(len(image), *(1,) * (4 - image.ndim), *image.shape[1:])
    least = (0, 0, 0, _LEAST_LENGTH) if image.ndim == 2 else (0, 0, _LEAST_EDGE, _LEAST_EDGE)
    extra = np.maximum(np.subtract(least, volume.shape), 0)
    return np.pad(volume, [(0, n) for n in extra], "symmetric") if extra.any() else volume


def from_volume(volume: Array, shape: tuple[int, ...]) -> Array:
    """The inverse of `as_volume`, for data of this shape."""
    padded = (shape[0], *(1,) * (4 - len(shape)), *shape[1:])
    return volume[tuple(map(slice, padded))].reshape(shape)


def workspace(shape: tuple[int, ...]) -> Array:
    """An empty volume with the `SPARE` columns that `Groups` needs beyond those of `shape`."""
    volume = np.empty((*shape[:-1], shape[-1] + SPARE), np.float32)
    volume[..., -SPARE:] = FAR
    return volume


def in_workspace(volume: Array, divisors: Array | int = 1) -> Array:
    """A volume divided by something, as a `workspace`."""
    work = workspace(volume.shape)
    np.divide(volume, divisors, out=work[..., :-SPARE])
    return work


class Groups:
    """The groups of a `workspace`, matched on all its channels. `shifts` moves their grid.

    `by_place` is the relative variance of the noise at each pixel. A group has its blocks' mean.
    """

    def __init__(
        self, guide: Array, chosen: Filter, shifts: Array, by_place: Array | None = None
    ) -> None:
        _, planes, rows, pitch = guide.shape
        self._filter, size = chosen, chosen.size
        if planes == rows == 1:
            search, self._block = _IN_SIGNAL, (1, 1, size * size)
            self._lines, stride = np.arange(size) * size, chosen.stride * size // 2
        else:
            search = _IN_STACK if planes > 1 else _NEAR if chosen.is_near else _IN_PICTURE
            self._block, stride = (min(chosen.depth, planes), size, size), chosen.stride
            offsets = np.add.outer(np.arange(self._block[0]) * rows, np.arange(size))
            self._lines = offsets.ravel() * pitch
        last = np.array([planes, rows, pitch - SPARE]) - self._block
        strides = np.minimum(stride, self._block)
        *grid, columns = map(grid_of, last, strides, np.r_[0, 0, shifts][-3:])
        places = np.array(list(itertools.product(*grid)))
        # Two bands with one between them never touch the same pixel.
        count = max(rows // (2 * search.rows + size + 1) // 2 * 2, 1)
        parts = [places[places[:, 1] * count // rows == band] for band in range(count)]
        index = np.int32 if guide[0].size < 2**31 else np.int64
        found = [np.empty((len(part), len(columns), chosen.members), index) for part in parts]
        pixels = np.add.outer(self._lines_of(guide), np.arange(size)).ravel()
        shared = pixels, last, _strips(search), search.vectors
        tasks = [
            (guide, *shared, part, columns, out) for part, out in zip(parts, found, strict=True)
        ]
        run_all(matching.match, tasks, thread_count())
        self._bands = [out.reshape(-1, chosen.members) for out in found]
        if by_place is None:
            self._variances = [np.ones(len(groups), np.float32) for groups in self._bands]
        else:
            origins = [-(n // 2) for n in self._block]
            means = ndimage.uniform_filter(by_place, self._block, np.float32, origin=origins)
            means = in_workspace(means).ravel()
            self._variances = [means[groups].mean(axis=1) for groups in self._bands]

    def shrink(
        self, volume: Array, deviation: float, jointly: bool = False, pilot: Array | None = None
    ) -> Array:
        """A `workspace` denoised, without its spare columns, its channels `jointly` or one by one.

        With a `pilot`, which is an earlier estimate, each group gets the Wiener filter that it
        implies.
        """
        size, threshold, pitch = self._filter.size, self._filter.threshold, volume.shape[-1]
        taper = functools.reduce(np.multiply.outer, [np.kaiser(n, _TAPER) for n in self._block])
        window = np.zeros((len(self._lines), LANES), np.float32)
        window[:, :size] = taper.reshape(-1, size)
        parts = volume[None] if jointly else volume[:, None]
        pilots = [None] * len(parts) if pilot is None else pilot.reshape(parts.shape)
        totals, weights = (np.zeros(a.shape, np.float32) for a in (parts, parts[:, :1]))
        shared = size, self._lines_of(parts[0]), window
        for parity in (0, 1):
            tasks = [
                (part, own, *shared, groups, threshold * deviation, variances, total, weight)
                for part, own, total, weight in zip(parts, pilots, totals, weights, strict=True)
                for groups, variances in zip(
                    self._bands[parity::2], self._variances[parity::2], strict=True
                )
            ]
            run_all(low_rank.shrink, tasks, thread_count())
        sums = (
            a.reshape(-1, volume[0].size // pitch, pitch)[..., :-SPARE] for a in (totals, weights)
        )
        return pointwise(np.divide, np.float32, *sums).reshape(*volume.shape[:-1], -1)

    def _lines_of(self, volume: Array) -> Array:
        """The offset of each line of a block, in all channels."""
        return np.add.outer(np.arange(len(volume)) * volume[0].size, self._lines).ravel()


@functools.cache
def _strips(search: _Search) -> Array:
    """The offsets (plane, row) within an ellipse, the nearest first."""
    reach = np.array(search[:2])
    offsets = np.indices(2 * reach + 1).reshape(2, -1).T[::-1] - reach
    distances = np.square(offsets / (reach + 0.5)).sum(axis=1)
    return offsets[np.argsort(distances, kind="stable")][: np.count_nonzero(distances < 1)]


def grid_of(last: int, stride: int, shift: int) -> Array:
    """Places from 0 to `last`, both included."""
    return np.unique(np.r_[0, np.arange(shift % stride, last, stride), last])
