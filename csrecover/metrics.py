"""Scores of an estimate against the truth. The truth always comes first."""

import math

import numpy as np
from numpy.typing import ArrayLike

from csrecover._checks import Array, as_array, as_number
from csrecover.errors import InputError

__all__ = ["isnr", "mse", "psnr", "snr", "ssim"]


def mse(truth: ArrayLike, x: ArrayLike) -> float:
    """Mean squared error, ‖truth − x‖²/n.

    >>> mse([0, 0], [1, 3])
    5.0
    """
    truth, x = _pair(truth, x, allow_complex=True)
    return _power(truth - x)


def snr(truth: ArrayLike, x: ArrayLike) -> float:
    """Signal-to-noise ratio in dB, 20·log₁₀(‖truth‖/‖truth − x‖)."""
    truth, x = _pair(truth, x, allow_complex=True)
    return _decibels(_power(truth), _power(truth - x))


def psnr(truth: ArrayLike, x: ArrayLike, data_range: float | None = None) -> float:
    """Peak signal-to-noise ratio in dB.

    `data_range` is by default the type's range for a uint8 or uint16 truth, and otherwise the
    truth's own range. Pass 255 or 1 to compare float pictures with published figures.
    """
    error = mse(truth, x)
    return _decibels(_range(truth, data_range) ** 2, error)


def isnr(truth: ArrayLike, degraded: ArrayLike, x: ArrayLike) -> float:
    """The gain in dB of the restoration `x` over its input `degraded`."""
    before, after = mse(truth, degraded), mse(truth, x)
    return 0.0 if before == after else _decibels(before, after)


def ssim(
    truth: ArrayLike,
    x: ArrayLike,
    data_range: float | None = None,
    *,
    channel_axis: int | None = None,
) -> float:
    """Wang's structural similarity: a Gaussian window of 1.5 and population covariance.

    `data_range` is as in `psnr`. A last axis of 3 in a 3-D array is taken for colour.
    """
    from skimage.metrics import structural_similarity

    reference, x = _pair(truth, x, allow_complex=False)
    if channel_axis is None and x.ndim == 3 and x.shape[-1] == 3:
        channel_axis = -1
    sizes = list(x.shape)
    if channel_axis is not None:
        del sizes[channel_axis]
    # The window is 11 wide; win_size only sets the border left out of the mean.
    window = min(11, (min(sizes) - 1) // 2 * 2 + 1)
    return float(
        structural_similarity(
            reference,
            x,
            data_range=_range(truth, data_range),
            channel_axis=channel_axis,
            gaussian_weights=True,
            sigma=1.5,
            win_size=window,
            use_sample_covariance=False,
        )
    )


def _pair(truth: ArrayLike, x: ArrayLike, *, allow_complex: bool) -> tuple[Array, Array]:
    truth = np.atleast_1d(as_array(truth, "truth", allow_complex=allow_complex))
    x = np.atleast_1d(as_array(x, "x", allow_complex=allow_complex))
    if truth.squeeze().shape != x.squeeze().shape:
        raise InputError(f"truth has shape {truth.shape} but x has {x.shape}; they must agree")
    return truth, x.reshape(truth.shape)


def _power(x: Array) -> float:
    return float(np.vdot(x, x).real) / x.size


def _decibels(signal: float, noise: float) -> float:
    if noise == 0:
        return math.inf
    return 10 * math.log10(signal / noise) if signal else -math.inf


def _range(truth: ArrayLike, given: float | None) -> float:
    if given is not None:
        return as_number(given, "data_range", positive=True)
    values = np.asarray(truth)
    if values.dtype.kind == "u" and values.itemsize <= 2:
        return float(np.iinfo(values.dtype).max)
    values = np.abs(values) if values.dtype.kind == "c" else values.astype(float)
    return float(np.ptp(values) or np.abs(values).max() or 1)
