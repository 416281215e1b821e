"""The crops of an image from which its settings are chosen."""

import itertools
from typing import Any

import numpy as np

from csrecover._checks import Array
from csrecover.imaging.deblurring.tiling import Tiling
from csrecover.imaging.frames import Frame

_SAMPLE_SIZE = 2**18
_PLACES = [(0.5, 0.5), *itertools.product((0.15, 0.85), repeat=2)]
_BYTES_PER_VALUE = 100  # that choosing the settings takes


def read_samples(frame: Frame, tiling: Tiling) -> list[Any]:
    """The image if it is small, and otherwise a few crops spread over it."""
    shape = np.array(frame.shape)
    size, places = shape.copy(), _PLACES[:1]
    most = min(_SAMPLE_SIZE, max(tiling.budget / (5 * _BYTES_PER_VALUE * frame.channels), 48**2))
    if shape.prod() > 4 * most:
        places = _PLACES
        if len(shape) == 2:  # or choosing would take a fifth of a photograph's time
            most = min(most, max(shape.prod() / 12, _SAMPLE_SIZE / 2))
        while size.prod() > most:
            size[size.argmax()] //= 2
    starts = [((shape - size) * np.resize(place, len(shape))).astype(int) for place in places]
    return [
        frame.read(tuple(map(slice, start.tolist(), (start + size).tolist()))) for start in starts
    ]


def find_samples(frame: Frame, tiling: Tiling) -> list[Array]:
    """As `read_samples`, but wherever the good pixels are. Empty if there are none."""
    samples = read_samples(frame, tiling)
    if not all(np.isnan(sample).all() for sample in samples):
        return samples
    half = round(_SAMPLE_SIZE ** (1 / len(frame.shape))) // 2
    for core in tiling.cores():
        planes = frame.read(core)
        if (good := np.flatnonzero(~np.isnan(planes).all(axis=0))).size:
            centre = np.unravel_index(good[len(good) // 2], planes.shape[1:])
            return [planes[:, *(slice(max(at - half, 0), at + half) for at in centre)]]
    return []
