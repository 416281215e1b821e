"""The crops of an image from which its settings are chosen."""

import itertools
from typing import Any

import numpy as np

from csrecover._checks import Array
from csrecover.errors import InputError
from csrecover.imaging.frames import Frame, Window
from csrecover.imaging.tiles.tiling import Tiling

_SAMPLE_SIZE = 2**18  # pixels in a crop, at most
_LEAST_SAMPLE_SIZE = 48**2  # however little memory there is
_PICTURE_SHARE = 12  # a picture has this many times the pixels of a crop, to keep choosing quick
_PLACES = [(0.5, 0.5), *itertools.product((0.15, 0.85), repeat=2)]  # the centre and the corners
_BYTES_PER_VALUE = 100  # that choosing the settings takes


def read_samples(frame: Frame, tiling: Tiling) -> list[Any]:
    """The image if it is small, and otherwise a few crops spread over it."""
    shape = np.array(frame.shape)
    size, places = shape.copy(), _PLACES[:1]
    affordable = tiling.budget / (len(_PLACES) * _BYTES_PER_VALUE * frame.channels)
    most = min(_SAMPLE_SIZE, max(affordable, _LEAST_SAMPLE_SIZE))
    if shape.prod() > 4 * most:
        places = _PLACES
        if len(shape) == 2:
            most = min(most, max(shape.prod() / _PICTURE_SHARE, _SAMPLE_SIZE / 2))
        while size.prod() > most:
            size[size.argmax()] //= 2
    return [_sample(frame, one) for one in sample_windows(frame.shape, size, len(places))]


def _sample(frame: Frame, window: Window) -> Any:
    """A window with its layers, which are NaN too if no pixel is good."""
    planes = frame.read_layers(window)
    if not frame.layers:
        return planes
    return planes + np.where(np.isnan(planes[: frame.channels]).all(), np.nan, 0)


def sample_windows(shape: tuple[int, ...], size: Any, count: int) -> list[Window]:
    """Where so many samples of this size lie."""
    spare = np.subtract(shape, size)
    starts = [(spare * np.resize(place, len(shape))).astype(int) for place in _PLACES[:count]]
    return [tuple(map(slice, start.tolist(), (start + size).tolist())) for start in starts]


def find_samples(frame: Frame, tiling: Tiling) -> list[Array]:
    """As `read_samples`, but wherever the good pixels are. Empty if there are none."""
    samples = read_samples(frame, tiling)
    if not all(np.isnan(sample).all() for sample in samples):
        return samples
    half = round(_SAMPLE_SIZE ** (1 / len(frame.shape))) // 2
    for core in tiling.cores():
        planes = np.asarray(frame.read_layers(core))
        if (good := np.flatnonzero(~np.isnan(planes[: frame.channels]).all(axis=0))).size:
            centre = np.unravel_index(good[len(good) // 2], planes.shape[1:])
            return [planes[:, *(slice(max(at - half, 0), at + half) for at in centre)]]
    return []


def with_good_pixels(samples: list[Array]) -> list[Array]:
    samples = [sample for sample in samples if not np.isnan(sample).all()]
    if not samples:
        raise InputError("image has no good pixel where it was sampled: each is NaN or masked")
    return samples
