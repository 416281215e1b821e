"""The noise's spectrum in the stopband of a known blur, where no scene is left to mistake for it.

This finds the slight correlation that cameras and resampling leave in frames that are too small,
or too full of detail, to have flat blocks.
"""

import numpy as np
from scipy import fft, ndimage

from csrecover._checks import Array
from csrecover.imaging.kernels.fourier import rfft_frequencies, taper, transfer_function
from csrecover.imaging.layout import fill_missing

_FLANK = (0.01, 0.1)  # of the power that the blur passes: where the scene's own power is read
_MOST_LEAK = 0.2  # of the noise's power: what the scene may add in the stopband
_BANDS, _LEAST_IN_BAND = 8, 50  # of equally many frequencies
_FINEST = 0.41  # cycles per pixel along each axis, where second differences measure the noise
_SIGNIFICANCE = 4  # standard errors, by which the spectrum must fall
_TAPER_LOSS = 1.25  # along each axis: neighbouring frequencies are not independent
_HOLE_FADE = 12  # pixels
_MOST_EXCESS = 4  # a steeper spectrum is too unsure to extrapolate, and shows in flat blocks


def low_frequency_excess(planes: list[Array], psf: Array) -> float:
    """The noise's power at low frequencies over that at the finest, or 1 if they do not differ.

    The planes have one shape. A Gaussian is fitted to the spectrum, and extrapolated to 0.
    """
    shape = planes[0].shape
    window, power = taper(shape), np.zeros(())
    for plane in planes:
        filled = fill_missing(plane[None])[0]
        # The root keeps a few bright pixels from deciding alone.
        roots = np.sqrt(filled - filled.min() + filled.std())
        power = (
            power
            + np.abs(fft.rfftn(window * _away_from_holes(plane) * (roots - roots.mean()))) ** 2
        )
    passed = np.abs(transfer_function(psf, shape)) ** 2
    squares = np.asarray(sum(f**2 for f in rfft_frequencies(shape)))
    flank = (_FLANK[0] < passed) & (passed < _FLANK[1])
    if not flank.any():
        return 1.0
    scene = power[flank].sum() / passed[flank].sum()
    stopped = scene * passed < _MOST_LEAK * np.median(power)
    if (count := int(stopped.sum())) < _BANDS * _LEAST_IN_BAND:
        return 1.0
    bands = np.array_split(np.argsort(squares[stopped]), _BANDS)
    places, levels = (np.array([one[stopped][b].mean() for b in bands]) for one in (squares, power))
    if not (levels.all() and places.std()):
        return 1.0
    fall = -np.polyfit(places, np.log(levels), 1)[0]
    error = np.sqrt(_TAPER_LOSS ** len(shape) / count) / places.std()
    if fall < _SIGNIFICANCE * error:
        return 1.0
    return float(np.exp(min(fall * len(shape) * _FINEST**2, np.log(_MOST_EXCESS))))


def _away_from_holes(plane: Array) -> Array | float:
    """A window that fades out where a bright core is missing, whose filling is not blurred."""
    holes = ndimage.minimum_filter(np.isnan(plane), 2)
    if not holes.any():
        return 1.0
    distances = ndimage.distance_transform_edt(~holes)
    return np.sin(np.pi / 2 * np.clip(distances / _HOLE_FADE - 0.2, 0, 1)) ** 2
