"""The ringing check: a logistic model of whether stronger regularisation would clearly help.

calibration/ringing.py fits the model, and scores it on cases that were left out.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from csrecover._checks import Array
from csrecover._warnings import warn
from csrecover.imaging.kernels.fourier import (
    bridge_edges,
    inverse_in_place,
    laplacian,
    spectrum_of,
    taper,
    transfer_function,
)
from csrecover.imaging.layout import fill_missing, gradient_magnitude
from csrecover.imaging.psf.blind.sharpness import steepness, strongest_steps
from csrecover.imaging.tiles.diagnostics import Diagnostics

# Log-odds from which the image is restored again, a warning is given, and the second
# restoration is regularised much more strongly.
MAY_RING, RINGS, RINGS_BADLY = -0.4, 0.7, 2.5
_LARGE_SATURATION = 0.02  # of the pixels: from here on, saturation is named as a cause of ringing


class Features(NamedTuple):
    """Positive figures that tell ringing and amplified noise from sharpening."""

    roughening: float  # the median gradient of the result, over that of the data
    power_at_zeros: float  # the share of the detail that stands out at the PSF's spectral zeros
    spread: float  # how widely the change is spread, relative to that of blurring once more
    steepness: float  # how much steeper the data's edges are than the PSF allows
    kernel_error: float  # the relative error that the solver has allowed for already
    residual_smoothness: float  # about 0.28 for white noise


WEIGHTS, BIAS = Features(1.78, 1.75, 6.49, 1.0, -1.39, 2.28), -0.19  # of the features' logarithms


@dataclass(frozen=True)
class _Measuring:
    """How the features are measured. Grey levels are shares of the data's range."""

    least_edge: int = 64  # pixels; a smaller crop has too few frequencies to judge by
    most_edge: int = 512  # pixels; a larger one only takes longer
    overshoot: float = 0.25  # beyond this the result is clipped, or one highlight would decide
    saturated: float = 0.97  # the residual above this level is the clipping's
    flat_gradient: float = 2e-4  # keeps the ratio of two flat pictures near 1
    floor: float = 0.01  # keeps the logarithms of features near 0 finite
    smoothness_range: tuple[float, float] = (0.1, 1 / 3)  # outside it, nothing more is learnt
    zero_power: float = 0.02  # a spectral zero passes less than this share of the power
    lowest_frequency: float = 0.02  # of the Laplacian's response; below it lies the scene's layout
    peak_excess: float = 1.5  # over the surrounding spectrum, from which power stands out


_MEASURING = _Measuring()


def log_odds(features: Features) -> float:
    return float(np.log(features) @ WEIGHTS) + BIAS


def warn_of_ringing(diagnostics: Diagnostics, trial_odds: float) -> None:
    """Warn of clear ringing, also in a discarded result or a trial: it is not always cured."""
    earlier = max(diagnostics.discarded_odds, trial_odds)
    if max(diagnostics.ringing_odds, earlier) > math.exp(RINGS):
        cause = "a PSF that does not match the blur"
        if diagnostics.saturated > _LARGE_SATURATION * diagnostics.pixels:
            cause += ", or large saturated highlights"
        what = "rang, so it was regularised more strongly" if earlier else "rings"
        warn(
            f"the result {what}, and may be worse than the input; the likely cause is {cause}. "
            "Check the PSF's size and direction, or give a larger noise",
            stacklevel=5,
        )


def measure(x: Array, y: Array, psf: Array, psf_error: float) -> tuple[Features, float] | None:
    """The features of a result x and its data y, and the amount of detail that they rest on.

    Both have their channels first. None unless they are pictures with enough to judge by.
    """
    if x.ndim != 3 or min(x.shape[1:]) < _MEASURING.least_edge:
        return None
    edge = max(_MEASURING.most_edge, 2 * max(psf.shape))
    middle = tuple(slice(max(n - edge, 0) // 2, (n + edge) // 2) for n in x.shape[1:])
    x, y = x[:, *middle], y[:, *middle]
    if np.isnan(y).mean() > 1 / 2:
        return None
    x, y = x.mean(axis=0), fill_missing(y).mean(axis=0)
    if not (span := float(np.ptp(y))):
        return None
    limits = -_MEASURING.overshoot, 1 + _MEASURING.overshoot
    x, y = (((a - y.min()) / span).clip(*limits).astype(np.float32) for a in (x, y))
    return _features(x, y, psf, psf_error), span * float(gradient_magnitude(y[::4, ::4]).sum())


def _features(x: Array, y: Array, psf: Array, psf_error: float) -> Features:
    x_blurred, y_blurred = _blurred(np.array([x, y]), psf)
    x_soft, y_soft, again = (ndimage.gaussian_filter(a, 1, truncate=3) for a in (x, y, y_blurred))
    return Features(
        roughening=_typical_gradient(x_soft) / _typical_gradient(y_soft),
        power_at_zeros=_power_at_zeros(x, psf) + _MEASURING.floor,
        spread=_spread(x_soft - y_soft) / _spread(y_soft - again),
        steepness=max(steepness(strongest_steps(y), psf), _MEASURING.floor),
        kernel_error=psf_error + _MEASURING.floor,
        residual_smoothness=_residual_smoothness(x_blurred, y, psf),
    )


def _blurred(planes: Array, psf: Array) -> Array:
    rows, columns = planes.shape[1:]
    shape = tuple(
        fft.next_fast_len(n + k, True) for n, k in zip((rows, columns), psf.shape, strict=True)
    )
    spectra = spectrum_of(bridge_edges(planes, shape)) * transfer_function(psf, shape)
    return inverse_in_place(spectra, shape)[:, :rows, :columns]


def _typical_gradient(image: Array) -> float:
    return float(np.median(gradient_magnitude(image)[::2, ::2])) + _MEASURING.flat_gradient


def _power_at_zeros(x: Array, psf: Array) -> float:
    roughness, passed = laplacian(x.shape, (1.0, 1.0)), np.abs(transfer_function(psf, x.shape))
    power = np.abs(spectrum_of((x - x.mean()) * taper(x.shape))) ** 2 * roughness
    near = ndimage.uniform_filter(power, 5, mode="wrap").clip(1e-12)
    surrounding = np.exp(ndimage.uniform_filter(np.log(near), 21, mode="wrap"))
    lost = (roughness > _MEASURING.lowest_frequency) * (1 - passed) ** 2 / (roughness + 1e-9)
    excess = np.maximum(near - _MEASURING.peak_excess * surrounding, 0)
    excess *= passed**2 < _MEASURING.zero_power
    return float((excess * lost).sum() / ((power * lost).sum() + 1e-6))


def _spread(values: Array) -> float:
    """The mean magnitude over the root mean square: small if a few values hold all the energy."""
    return float((np.abs(values).mean() + 1e-6) / (np.sqrt(np.square(values).mean()) + 1e-6))


def _residual_smoothness(predicted: Array, y: Array, psf: Array) -> float:
    down, across = np.minimum(np.array(psf.shape) // 2 + 1, np.array(y.shape) // 4)
    residual = ((predicted - y) * (y < _MEASURING.saturated))[down:-down, across:-across]
    smoothness = ndimage.gaussian_filter(residual, 1).std() / (residual.std() + 1e-4)
    least, most = _MEASURING.smoothness_range
    return min(max(smoothness, least), most)
