"""The detector column on which the axis of rotation falls."""

import math
from typing import NamedTuple

import numpy as np

from csrecover._checks import Array
from csrecover.imaging.reconstruction.ct.sinogram import is_truncated

_MOST_MISMATCH = 3.0  # degrees by which two views may fail to be opposite


class Axis(NamedTuple):
    column: float
    doubt: float  # in columns; infinite if the views cannot tell


def find_axis(sinogram: Array, angles: Array, is_fan: bool) -> Axis:
    unknown = Axis(sinogram.shape[1] // 2, math.inf)
    if np.ptp(sinogram) == 0:
        return unknown._replace(doubt=0.0)  # any axis will do
    if sinogram.mean() < 0:  # as in a difference of two scans
        sinogram = -sinogram
    is_shown = sinogram.any(axis=1)  # views that were left out are blank
    sinogram, angles = sinogram[is_shown], angles[is_shown]
    turns = np.sort(angles % 360)
    gaps = np.diff(turns, append=turns[0] + 360)
    is_full_turn = len(turns) > 8 and gaps.max() < 2.5 * np.median(gaps[gaps > 0]) < 90
    if not is_truncated(sinogram) and (is_full_turn or not is_fan):
        return _by_mass(sinogram, angles) or unknown
    if is_full_turn:  # every ray is met again from the other side
        return _by_mirror(sinogram.mean(axis=0), sinogram.mean(axis=0))
    mismatch = np.abs(np.subtract.outer(angles, angles) % 360 - 180)
    if is_fan or mismatch.min() > _MOST_MISMATCH:
        return unknown
    return _by_mirror(*sinogram[list(np.unravel_index(mismatch.argmin(), mismatch.shape))])


def _by_mass(sinogram: Array, angles: Array) -> Axis | None:
    """A view's centre of mass swings about the axis as a sinusoid of the angle."""
    columns = np.arange(sinogram.shape[1])
    # Air is seldom exactly 0, and would draw the centre of mass to the middle of the detector.
    peaks = np.quantile(sinogram, 0.98, axis=0)
    is_air = peaks <= peaks.min() + 0.05 * np.ptp(peaks)
    masses = sinogram - np.median(sinogram[:, is_air])
    totals, turns = masses.sum(axis=1), np.radians(angles)
    design = np.stack([np.ones_like(turns), np.cos(turns), np.sin(turns)], axis=1)
    if len(turns) < 4 or totals.min() <= 0 or np.linalg.matrix_rank(design) < 3:
        return None
    places, inverse = masses @ columns / totals, np.linalg.pinv(design)
    fit = inverse @ places
    # Misfits are smooth in the angle, so more than a few views do not average them away.
    spread = np.std(places - design @ fit, ddof=3) * math.sqrt(max(len(turns) / 12, 1))
    return Axis(float(fit[0]), float(spread * np.linalg.norm(inverse[0])))


def _by_mirror(view: Array, opposite: Array) -> Axis:
    """Opposite views are mirror images about the axis. They must overlap by a quarter."""
    ones, size = np.ones_like(view), len(view)

    def mean(a: Array, b: Array) -> Array:  # over the overlap, at each sum of the two columns
        return (np.convolve(a, b) / np.convolve(ones, ones))[size // 4 : -(size // 4)]

    means = mean(view, ones), mean(ones, opposite)
    spread = mean(view**2, ones) + mean(ones, opposite**2) - means[0] ** 2 - means[1] ** 2
    shared = 2 * (mean(view, opposite) - means[0] * means[1])
    likeness = shared / (spread + 1e-3 * spread.max() + 1e-300)
    best = int(likeness[1:-1].argmax()) + 1
    before, peak, after = likeness[best - 1 : best + 2]
    if peak < 0.5 or peak <= max(before, after) - 1e-12 or before + after >= 2 * peak:
        return Axis(size // 2, math.inf)
    shift = (after - before) / (2 * (2 * peak - before - after))
    return Axis(float(size // 4 + best + shift) / 2, 0.5)
