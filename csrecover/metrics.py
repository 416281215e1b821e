"""Scores of an estimate against the truth. The truth always comes first."""

import math

import numpy as np
from numpy.typing import ArrayLike

from csrecover._checks import Array, as_array, as_number, channel_axis_of
from csrecover.errors import InputError

__all__ = ["isnr", "mse", "psnr", "snr", "ssim"]

_SSIM_SIGMA, _SSIM_WINDOW = 1.5, 11  # pixels: the Gaussian window of Wang et al. (2004)


def mse(truth: ArrayLike, x: ArrayLike) -> float:
    """Compute the mean squared error, ‖truth − x‖²/n.

    Parameters
    ----------
    truth : array_like
        The reference signal or image.
    x : array_like
        The estimate, of the same shape and units.

    Returns
    -------
    float
        The error, in the squared units of `truth`.

    Raises
    ------
    InputError
        If the shapes disagree, or a value is not finite.

    Examples
    --------
    >>> import csrecover as cs
    >>> cs.metrics.mse([0, 0], [1, 3])
    5.0
    """
    truth, x = _pair(truth, x, allow_complex=True)
    return _power(truth - x)


def snr(truth: ArrayLike, x: ArrayLike) -> float:
    """Compute the signal-to-noise ratio, 20·log₁₀(‖truth‖/‖truth − x‖).

    Parameters
    ----------
    truth, x : array_like
        The reference and the estimate, as :func:`mse` takes and checks them.

    Returns
    -------
    float
        The ratio in dB, which is infinite for an exact estimate.

    Examples
    --------
    >>> import csrecover as cs
    >>> cs.metrics.snr([10, 0], [10, 1])
    20.0
    """
    truth, x = _pair(truth, x, allow_complex=True)
    return _decibels(_power(truth), _power(truth - x))


def psnr(truth: ArrayLike, x: ArrayLike, data_range: float | None = None) -> float:
    """Compute the peak signal-to-noise ratio, 10·log₁₀(data_range²/MSE).

    Parameters
    ----------
    truth, x : array_like
        The reference and the estimate, as :func:`mse` takes and checks them.
    data_range : float, optional
        The peak value, in the units of `truth`. By default it is the type's range for a uint8 or
        uint16 truth, and otherwise the truth's own range. Pass 255 or 1 to compare float images
        with published figures.

    Returns
    -------
    float
        The ratio in dB, which is infinite for an exact estimate.

    Examples
    --------
    >>> import csrecover as cs
    >>> cs.metrics.psnr([0, 50], [1, 51], data_range=100)
    40.0
    """
    error = mse(truth, x)
    return _decibels(_range(truth, data_range) ** 2, error)


def isnr(truth: ArrayLike, degraded: ArrayLike, x: ArrayLike) -> float:
    """Compute the improvement in signal-to-noise ratio that a restoration made.

    Parameters
    ----------
    truth, x : array_like
        The reference and the restoration, as :func:`mse` takes and checks them.
    degraded : array_like
        The input of the restoration, of the same shape and units.

    Returns
    -------
    float
        The SNR of `x` less that of `degraded`, in dB. It is negative if the restoration did harm.

    Examples
    --------
    >>> import csrecover as cs
    >>> cs.metrics.isnr([0, 0], [10, 0], [1, 0])
    20.0
    """
    before, after = mse(truth, degraded), mse(truth, x)
    return 0.0 if before == after else _decibels(before, after)


def ssim(
    truth: ArrayLike,
    x: ArrayLike,
    data_range: float | None = None,
    *,
    channel_axis: int | None = None,
) -> float:
    """Compute the mean structural similarity index (SSIM).

    The settings are those of Wang et al. [1]_: a Gaussian window with a standard deviation of 1.5
    pixels, and the population covariance.

    Parameters
    ----------
    truth, x : array_like
        The reference and the estimate, as :func:`mse` takes and checks them, but real.
    data_range : float, optional
        The peak value, as in :func:`psnr`.
    channel_axis : int, optional
        The axis of the colour channels, which are scored apart and averaged. By default, a third
        or later last axis of up to 4 entries.

    Returns
    -------
    float
        The index, at most 1, which it is for an exact estimate.

    References
    ----------
    .. [1] Z. Wang, A. C. Bovik, H. R. Sheikh and E. P. Simoncelli, "Image quality assessment:
       from error visibility to structural similarity", 2004.

    Examples
    --------
    >>> import numpy as np
    >>> import csrecover as cs
    >>> image = np.eye(16)
    >>> round(cs.metrics.ssim(image, image), 6)
    1.0
    """
    from skimage.metrics import structural_similarity

    reference, x = _pair(truth, x, allow_complex=False)
    channel_axis = channel_axis_of(x.shape, channel_axis)
    sizes = list(x.shape)
    if channel_axis is not None:
        del sizes[channel_axis]
    # The window follows from sigma; win_size only sets the border left out of the mean.
    window = min(_SSIM_WINDOW, (min(sizes) - 1) // 2 * 2 + 1)
    return float(
        structural_similarity(
            reference,
            x,
            data_range=_range(truth, data_range),
            channel_axis=channel_axis,
            gaussian_weights=True,
            sigma=_SSIM_SIGMA,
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
