"""What a picture shows for and against a kernel, without the sharp original.

After a change here, run calibration/blind.py again.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from csrecover._checks import Array
from csrecover.imaging.kernels.fourier import (
    bridge_edges,
    inverse_in_place,
    laplacian,
    spectrum_of,
    transfer_function,
)
from csrecover.imaging.layout import running
from csrecover.imaging.psf.blind import framing
from csrecover.imaging.psf.blind.candidates import Kernel
from csrecover.imaging.psf.blind.inputs import LEAST_EDGE
from csrecover.imaging.psf.blind.views import View


class KernelFeatures(NamedTuple):
    """Evidence is the likelihood's gain over no blur. Most of the others are logarithms."""

    # The evidence at full, half and quarter size, and at the size that suits the kernel's width.
    fine: float
    middle: float
    coarse: float
    matched: float
    prominence: float  # over the same kernel a quarter larger or smaller
    phase: float  # over the same kernel turned round, which has the same power spectrum
    worst: float  # in the blocks that agree least, as a sharp part would
    significance: float  # the matched evidence over its standard error among the blocks
    # A trial restoration by a Wiener filter.
    change: float  # how much it alters the picture
    reach: float  # the number of blocks that it alters; with few edges, a kernel learns the scene
    against: float  # the share of that in blocks whose evidence is against the kernel
    overshoot: float  # the share beyond the range of the pixels nearby
    outside: float  # the share beyond the picture's whole range
    # How much steeper the picture's edges are than the kernel allows, at full and half size.
    steepness: float
    half_steepness: float
    # The kernel. One that has learnt the scene is a spot with faint lines, or lies in pieces.
    width: float
    thickness: float  # its area over its width
    central_mass: float
    connected: float  # the mass of its largest piece
    is_shake: float
    is_held: float
    is_streak: float
    is_gaussian: float
    # The picture.
    sharpest: float
    typical: float
    noise: float
    regularity: float  # a fence's or a fabric's spectrum passes for a kernel's
    isotropy: float  # of its edges' directions; along a single one, any kernel fits
    pixels: float


@dataclass(frozen=True)
class _FeatureRules:
    nats: float = 0.01  # of evidence a pixel, beyond which it counts by its logarithm
    matched_width: float = 4.2  # pixels; a wider kernel is judged in the halved picture
    zooms: tuple[float, float] = (0.8, 1.25)
    worst_share: float = 0.05  # of the blocks
    support: float = 0.08  # of the kernel's peak, for its pieces
    # The Wiener filter's deviations, as shares of the range: the least error, and a gradient.
    least_error: float = 0.004
    gradient: float = 0.04
    # Floors that keep the logarithms finite, each near the least value that means anything.
    least_steepness: float = 0.03
    least_width: float = 0.3
    least_sharpness: float = 0.02
    least_noise: float = 0.001
    least_regularity: float = 0.03
    noise_regularity: float = 0.5  # about that of a spectrum without peaks


_RULES = _FeatureRules()


def measure(view: View, kernel: Kernel) -> KernelFeatures:
    rule, psf, width = _RULES, kernel.psf, framing.width(kernel.psf)
    views, psfs = [view, view.halved, view.halved.halved], [psf, half := framing.halved(psf)]
    psfs.append(framing.halved(half))
    # A Gaussian has no spectral zeros for an error to fill, only a tail that it would hide.
    is_inexact = kernel.family != "gaussian"
    blocks = [one.gains(own, is_inexact) for one, own in zip(views, psfs, strict=True)]
    gains = [one.mean_of(own) for one, own in zip(views, blocks, strict=True)]

    level = min(max(math.ceil(math.log2(max(width, 1) / rule.matched_width)), 0), 2)
    while level and min(views[level].y.shape) < LEAST_EDGE:
        level -= 1
    small, y = psfs[level], views[level].y
    linear = views[level].linear
    tones = [(views[level], blocks[level]), (linear, linear.gains(small, is_inexact))]
    toned, local = max(tones, key=lambda tone: tone[0].mean_of(tone[1]))
    matched = toned.mean_of(local)
    resized = max(toned.gain(framing.zoomed(small, zoom), is_inexact) for zoom in rule.zooms)
    turned = toned.gain(small[::-1, ::-1], is_inexact)
    worst = np.quantile(blocks[0], rule.worst_share)
    evidence = np.arcsinh(
        np.array([*gains, matched, matched - resized, matched - turned, worst]) / rule.nats
    )

    x = _wiener(y, small, view.noise_level / 2**level)[::2, ::2]
    size = 2 * round(2 * width / 2**level) + 3
    nearby = (running(extreme, y, size)[::2, ::2] for extreme in (np.minimum, np.maximum))
    change, overshoot, outside = (
        toned.evidence.by_block(np.square(x - other)) + 1e-12
        for other in (y[::2, ::2], x.clip(*nearby), x.clip(y.min(), y.max()))
    )
    pieces = ndimage.label(psf > rule.support * psf.max(), np.ones((3, 3)))[0]
    regularity = view.halved.regularity - rule.noise_regularity
    return KernelFeatures._make(
        [
            *evidence,
            math.asinh(matched * math.sqrt(len(local)) / (local.std() + rule.nats)),
            math.log(change.mean() + 1e-8) / 2,
            math.log(change.sum() ** 2 / np.square(change).sum() * 4**level),
            toned.mean_of(change * (local < 0)) / toned.mean_of(change),
            math.sqrt(overshoot.mean() / change.mean()),
            math.sqrt(outside.mean() / change.mean()),
            math.log(max(view.steepness(psf), rule.least_steepness)),
            math.log(max(view.halved.steepness(half), rule.least_steepness)),
            math.log(width + rule.least_width),
            -math.log(np.square(psf).sum() * (width + rule.least_width)),
            9 * ndimage.uniform_filter(psf, 3, mode="constant").max(),
            np.bincount(pieces.ravel(), psf.ravel())[1:].max(),
            kernel.family == "shake",
            kernel.is_held,
            kernel.family == "light streak",
            not is_inexact,
            *(math.log(max(one, 0) + rule.least_sharpness) for one in view.sharpness),
            math.log(view.noise_level + rule.least_noise),
            math.log(max(regularity, rule.least_regularity)),
            view.halved.isotropy,
            math.log(view.y.size),
        ]
    )


def _wiener(y: Array, psf: Array, noise: float) -> Array:
    shape = tuple(fft.next_fast_len(n + m, True) for n, m in zip(y.shape, psf.shape, strict=True))
    transfer, spectrum = transfer_function(psf, shape), spectrum_of(bridge_edges(y[None], shape)[0])
    penalty = (noise**2 + _RULES.least_error**2) / _RULES.gradient**2
    spectrum *= transfer.conj() / (np.abs(transfer) ** 2 + penalty * laplacian(shape, (1.0, 1.0)))
    return inverse_in_place(spectrum, shape)[: y.shape[0], : y.shape[1]]
