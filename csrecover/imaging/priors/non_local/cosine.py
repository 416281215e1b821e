"""Sliding DCT shrinkage. It knows that pictures are smooth, which low rank does not."""

import numpy as np
from scipy import fft

from csrecover._checks import Array
from csrecover._threads import run_all, thread_count
from csrecover.imaging.kernels import sliding_dct
from csrecover.imaging.kernels.sliding_dct import EDGE
from csrecover.imaging.priors.non_local.blocks import SPARE, grid_of

_TAPER = 5.0  # of the Kaiser window on each block
_BAND = 4 * EDGE  # rows in a task: tasks two apart never touch the same pixel


def shrink_cosines(volume: Array, stride: int, threshold: float, shifts: Array) -> Array:
    """Each plane of a `workspace` denoised, without its spare columns. `shifts` moves the grid."""
    height, pitch = volume.shape[-2:]
    rows = grid_of(height - EDGE, stride, shifts[-2])
    columns = grid_of(pitch - SPARE - EDGE, stride, shifts[-1])
    transform = fft.dct(np.eye(EDGE, dtype=np.float32), axis=0, norm="ortho")
    window = np.outer(*[np.kaiser(EDGE, _TAPER)] * 2).astype(np.float32)
    totals, weights = np.zeros_like(volume), np.zeros_like(volume)
    bands = [rows[rows // _BAND == band] for band in range(rows[-1] // _BAND + 1)]
    for parity in (0, 1):
        tasks = [
            (volume[at], band, columns, transform, window, threshold, totals[at], weights[at])
            for at in np.ndindex(volume.shape[:2])
            for band in bands[parity::2]
        ]
        run_all(sliding_dct.shrink, tasks, thread_count())
    return totals[..., :-SPARE] / weights[..., :-SPARE]
