"""A spatially varying PSF: an array (row, column, y, x) of kernels for equal parts."""

import itertools
import threading
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from csrecover._checks import Array
from csrecover._progress import Progress
from csrecover._threads import run_all
from csrecover.imaging.deblurring.tiling import support_radii
from csrecover.imaging.layers import Piece

_BLEND, _HALO = 20, 12  # pixels on each side of a part's edge; and beyond them and the PSF's reach
Solve = Callable[[Piece, Array, Progress, Sequence[int]], tuple[Array, Array]]


def restore_by_parts(
    solve: Solve,
    tile: Piece,
    field: Array,
    origin: Sequence[int],
    shape: Sequence[int],
    progress: Progress,
    threads: int,
) -> tuple[Array, Array]:
    """Solve each part of a tile with its own kernel, and fade each into the next."""
    x, outliers = np.zeros(tile.image.shape), np.zeros(tile.image.shape[1:], bool)
    reaches = support_radii(field.mean(axis=(0, 1)))
    axes = zip(field.shape, shape, origin, tile.image.shape[1:], reaches, strict=False)
    parts = list(itertools.product(*(list(_parts(*axis)) for axis in axes)))
    caller = threading.get_ident()
    finished: list[Any] = []

    def report(share: float) -> None:
        if threading.get_ident() == caller:  # a user's callback is called in the user's thread
            progress((len(finished) + share) / len(parts))

    def restore(vertical: Any, horizontal: Any) -> tuple[Array, Array]:
        (row, down, _), (column, across, _) = vertical, horizontal
        corner = origin[0] + down.start, origin[1] + across.start
        psf = _trimmed(field[row, column])
        finished.append(solved := solve(tile.within((down, across)), psf, report, corner))
        return solved

    for ((_, down, above), (_, across, beside)), (own, own_outliers) in zip(
        parts, run_all(restore, parts, threads), strict=True
    ):
        share = np.outer(above, beside)
        x[:, down, across] += share * own
        outliers[down, across] |= own_outliers & (share > 0.5)
    return x, outliers


def _trimmed(psf: Array) -> Array:
    """Without the zeros that fill it up to the field's size, which would enlarge the canvas."""
    spare = [
        min(at.min(), n - 1 - at.max()) for at, n in zip(psf.nonzero(), psf.shape, strict=True)
    ]
    return psf[*(slice(k, n - k) for k, n in zip(spare, psf.shape, strict=True))]


def _parts(
    count: int, size: int, start: int, length: int, reach: int
) -> Iterator[tuple[int, slice, Array]]:
    """Along one axis of a tile: each part's number, its span with a halo, and its weights there."""
    places = start + np.arange(length) + 0.5
    passed = [
        np.sin(np.pi / 4 * (1 + ((places - size * k / count) / _BLEND).clip(-1, 1))) ** 2
        for k in range(1, count)
    ]
    for number, (entered, left) in enumerate(
        itertools.pairwise([np.ones(length), *passed, np.zeros(length)])
    ):
        if (inside := np.flatnonzero(entered - left > 1e-9)).size:
            span = slice(
                max(int(inside[0]) - reach - _HALO, 0), int(inside[-1]) + 1 + reach + _HALO
            )
            yield number, span, (entered - left)[span]
