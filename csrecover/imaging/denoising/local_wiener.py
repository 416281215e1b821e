"""A Wiener filter for each block of a picture, whose spectrum an earlier estimate shows.

It is linear in the data, so skewed noise does not bias it, and it knows the noise's spectrum.
"""

from collections.abc import Sequence

import numpy as np

from csrecover._checks import Array
from csrecover._threads import run_all, threads_for
from csrecover.imaging.kernels import sliding_fourier
from csrecover.imaging.kernels.separable import filtered

_LEAST_POWER = 1e-12  # of the noise, so that a gain is never 0 / 0
_BAND = 4  # blocks' edges in a task: tasks two apart never touch the same pixel


def local_wiener(
    noisy: Array,
    pilot: Array,
    variances: Array | float,
    spectrum: Array,
    stride: int,
    origin: Sequence[int],
) -> Array:
    """One plane, whose noise has the power `variances` × `spectrum` at each pixel and frequency.

    A block's edge is twice that of the `spectrum`, and a multiple of 16. `origin` is the plane's
    place in the whole image.
    """
    edge = 2 * len(spectrum)
    places = np.arange(edge) + 0.5
    angles = 2 * np.pi / edge * np.outer(places[: edge // 2], places)
    transform = (np.vstack([np.cos(angles), np.sin(angles)]) * (2 / edge) ** 0.5).astype(np.float32)
    taper = np.sin(np.pi / edge * places)
    window = np.outer(taper, taper).astype(np.float32)
    padded = [np.pad(one.astype(np.float32), edge, "symmetric") for one in (noisy, pilot)]
    rows, columns = (
        np.arange(-at % stride, size + edge, stride)
        for at, size in zip(origin, noisy.shape, strict=True)
    )
    local = np.full((len(rows), len(columns)), np.mean(window**2), np.float32)
    if isinstance(variances, np.ndarray):
        means = filtered(
            np.pad(variances, edge, "symmetric"), np.r_[taper**2, 0] / (edge / 2), (0, 1)
        )
        local *= means[np.ix_(rows + edge // 2, columns + edge // 2)]
    else:
        local *= variances
    local, power = (np.maximum(one, _LEAST_POWER, dtype=np.float32) for one in (local, spectrum))
    total, weights = np.zeros_like(padded[0]), np.zeros_like(padded[0])
    bands = [rows // (_BAND * edge) == band for band in range(rows[-1] // (_BAND * edge) + 1)]
    for parity in (0, 1):
        tasks = [
            (*padded, rows[band], columns, local[band], power, transform, window, total, weights)
            for band in bands[parity::2]
        ]
        run_all(sliding_fourier.wiener, tasks, threads_for(noisy.size))
    inside = np.s_[edge:-edge, edge:-edge]
    return total[inside] / weights[inside]
