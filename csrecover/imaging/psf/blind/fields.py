"""Spatially varying motion blur, as a camera's rotation makes it."""

import math

import numpy as np

from csrecover._checks import Array
from csrecover._threads import run_all, thread_count
from csrecover.imaging.psf.blind import framing, motion
from csrecover.imaging.psf.blind.candidates import Kernel
from csrecover.imaging.psf.blind.features import measure
from csrecover.imaging.psf.blind.gain_model import outlook
from csrecover.imaging.psf.blind.views import Area, View

_LOCAL_GAIN = 0.005  # nats a pixel by which a part's own kernel must explain it better
_LEAST_OUTLOOK = 0.0  # and it must be expected to help there, as the whole one was everywhere
_LEAST_PART, _MOST_PARTS = 200, 3  # pixels; and parts along an axis


def field_of(area: Area, psf: Array) -> Array | None:
    """A kernel for each part of the frame, where that explains the picture better."""
    frame, across = area.frame, framing.extent(psf)
    counts = [min(n // max(_LEAST_PART, 3 * across), _MOST_PARTS) or 1 for n in frame.shape]
    if math.prod(counts) < 4:
        return None
    whole = np.pad(psf, 3 + across // 6).astype(np.float32)

    def local(*cell: int) -> tuple[Array, float, float]:
        """A part's kernel and what it gains, and what its own would gain even if not used."""
        window = []
        for index, count, n in zip(cell, counts, frame.shape, strict=True):
            length = min(n // count + across + 40, 400 + across, area.edge, n)
            start = int(np.clip((index + 0.5) * n / count - length / 2, 0, n - length))
            window.append(slice(start, start + length))
        if (view := View.of(area, tuple(window))) is None:
            return whole, 0.0, 0.0
        own = motion.adapt(view.pyramid, whole)
        if (gain := view.gain(own) - view.gain(whole)) <= _LOCAL_GAIN:
            return whole, 0.0, 0.0
        helps = outlook(measure(view, Kernel(own, "shake"))).gain >= _LEAST_OUTLOOK
        return (own, gain, gain) if helps else (whole, 0.0, gain)

    # A turning camera's blur differs most between opposite corners, so those are tried first.
    first, *between, last = np.ndindex(*counts)
    ends = run_all(local, [first, last], thread_count())
    if np.mean([gain for *_, gain in ends]) < _LOCAL_GAIN:
        return None
    psfs, gains, _ = zip(ends[0], *run_all(local, between, thread_count()), ends[1], strict=True)
    if np.mean(gains) < _LOCAL_GAIN:
        return None
    field = np.reshape(psfs, (*counts, *whole.shape)).astype(float)
    return field / field.sum(axis=(2, 3), keepdims=True)
