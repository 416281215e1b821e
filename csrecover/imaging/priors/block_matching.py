"""The non-local denoiser: groups of similar blocks, shrunk towards low rank, on all cores."""

from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import numpy as np

from csrecover._checks import Array
from csrecover.imaging.layout import mix_channels, principal_colours
from csrecover.imaging.priors import _groups, _low_rank
from csrecover.imaging.priors._groups import FAR, REACH, SPARE
from csrecover.imaging.priors._simd import LANES
from csrecover.imaging.threads import thread_count


class Filter(NamedTuple):
    size: int  # a block's edge
    stride: int  # between the blocks that start a group
    members: int  # blocks in a group, a multiple of 16
    threshold: float  # in noise deviations


# Small blocks keep edges and large ones texture. Taking turns does as well as averaging them.
FILTERS = (Filter(8, 6, 16, 1.35), Filter(4, 4, 32, 1.05), Filter(6, 5, 32, 1.2))
TAPER = 2.0  # of the Kaiser window on each block
_SMALLEST = 2 * LANES  # smaller pictures are mirrored up to this, so that groups can be filled
_BAND = 2 * REACH + 2 * LANES  # rows a task takes: tasks two apart never touch the same pixel


class BlockMatching:
    """A denoiser of (channels, rows, columns) arrays, to be called again and again.

    The filters take turns, and each matches afresh once in `period` of its turns. `origin` is
    the array's place in a larger picture, whose pieces then all start their groups on one grid.
    """

    def __init__(self, period: int, origin: Sequence[int] = (0, 0)) -> None:
        self._period, self._origin = period, np.array(origin)
        self._calls = 0
        self._groups: dict[Filter, list[Array]] = {}

    def __call__(self, image: Array, deviation: float) -> Array:
        _, rows, columns = image.shape
        if min(rows, columns) < _SMALLEST:
            extra = [(0, 0), (0, max(_SMALLEST - rows, 0)), (0, max(_SMALLEST - columns, 0))]
            return self(np.pad(image, extra, "symmetric"), deviation)[:, :rows, :columns]
        turn, which = divmod(self._calls, len(FILTERS))
        self._calls += 1
        chosen, colours = FILTERS[which], principal_colours(image)
        planes = np.full((len(image), rows, columns + SPARE), FAR, np.float32)
        planes[..., :columns] = mix_channels(colours, image)
        with ThreadPoolExecutor(thread_count()) as pool:
            if turn % self._period == 0:
                # A new grid each time averages its pattern away.
                shifts = turn // self._period * (chosen.stride // 2 | 1) - self._origin
                self._groups[chosen] = _match(planes[0], chosen, shifts, pool)
            planes = _shrink(planes, chosen, self._groups[chosen], deviation, pool)
        return mix_channels(colours.T, planes)


def _match(plane: Array, chosen: Filter, shifts: Array, pool: ThreadPoolExecutor) -> list[Array]:
    """The groups of each band of rows."""
    (height, pitch), (size, stride, members, _) = plane.shape, chosen
    rows = _grid(height - size, stride, shifts[0])
    columns = _grid(pitch - SPARE - size, stride, shifts[1])
    bands = max(height // _BAND // 2 * 2, 1)
    parts = [rows[rows * bands // height == band] for band in range(bands)]
    index = np.int32 if plane.size < 2**31 else np.int64
    groups = [np.empty((len(part), len(columns), members), index) for part in parts]
    tasks = [
        (plane, (0,) * size, part, columns, out) for part, out in zip(parts, groups, strict=True)
    ]
    _run(pool, _groups.match, tasks)
    return [out.reshape(-1, members) for out in groups]


def _shrink(
    planes: Array, chosen: Filter, bands: list[Array], deviation: float, pool: ThreadPoolExecutor
) -> Array:
    size, _, members, threshold = chosen
    window = np.zeros((size, LANES), np.float32)
    window[:, :size] = np.outer(np.kaiser(size, TAPER), np.kaiser(size, TAPER))
    totals, weights = np.zeros((2, *planes.shape), np.float32)
    for parity in (0, 1):
        tasks = [
            (plane, (0,) * size, (0,) * members, groups, window, threshold * deviation, *sums)
            for plane, *sums in zip(planes, totals, weights, strict=True)
            for groups in bands[parity::2]
        ]
        _run(pool, _low_rank.shrink, tasks)
    return totals[..., :-SPARE] / weights[..., :-SPARE]


def _grid(last: int, stride: int, shift: int) -> Array:
    return np.unique(np.r_[0, np.arange(shift % stride, last, stride), last])


def _run(pool: ThreadPoolExecutor, loop: Callable[..., None], tasks: Iterable[Any]) -> None:
    # Python's threads, as numba's own are unsafe under fork or when called from several threads.
    list(pool.map(lambda arguments: loop(*arguments), tasks))
