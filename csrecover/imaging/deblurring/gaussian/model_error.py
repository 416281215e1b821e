"""How far a picture departs from a blur by the given PSF."""

import numpy as np
from scipy import fft

from csrecover._checks import Array
from csrecover.imaging.layout import fill_missing
from csrecover.operators.blur import wrap_psf

_BAND = (0.16, 0.3)  # cycles a pixel: blur has deep troughs here, and cameras keep their noise
_MOST = 0.008  # of the range; beyond it, the reading is more often a regular texture's


def model_error(samples: list[Array], psf: Array) -> float:
    """The deviation of white noise that would fill the troughs of the blur's spectrum as they are.

    A picture holds nothing at frequencies that its blur removed. What is found there is noise
    that the camera has smoothed, or the error of the PSF; white-noise estimates see neither.
    The samples are channels first, with a range of about 1.
    """
    return min(float(np.median([_floor(sample, psf) for sample in samples])), _MOST)


def _floor(sample: Array, psf: Array) -> float:
    shape, axes = sample.shape[1:], tuple(range(1, sample.ndim))
    frequencies = np.ix_(*map(fft.fftfreq, shape[:-1]), fft.rfftfreq(shape[-1]))
    radius = np.sqrt(sum(f**2 for f in frequencies))
    band = (_BAND[0] < radius) & (radius < _BAND[1])
    if band.sum() < 200:
        return _MOST  # too small to tell, so assume a real camera
    window = np.ones((), np.float32)
    for size in shape:  # tapered, or the edges would leak into the troughs
        inward = np.minimum(np.arange(size), np.arange(size)[::-1]) + 0.5
        taper = np.sin(np.pi / 2 * np.minimum(4 * inward / size, 1), dtype=np.float32) ** 2
        window = np.multiply.outer(window, taper)
    planes = fill_missing(sample.astype(np.float32))
    spectrum = fft.rfftn((planes - planes.mean(axes, keepdims=True)) * window, axes=axes)
    power = (np.abs(spectrum[:, band]) ** 2).mean(axis=0) / np.square(window).sum()

    # Fit power = gain·(expected + floor) by maximum likelihood; pictures fall as frequency^−2.6.
    transfer = fft.rfftn(wrap_psf(psf.astype(np.float32), shape))
    expected = np.abs(transfer[band]) ** 2 * radius[band] ** -2.6 + 1e-30
    middle = np.median(expected)
    troughs = np.flatnonzero(expected <= middle)
    troughs = troughs[:: len(troughs) // 4000 + 1]
    floors = np.geomspace(1e-4, 10, 40) * middle
    shapes = expected[troughs] + floors[:, None]
    gains = (power[troughs] / shapes).mean(axis=1) + 1e-300
    best = np.argmin(np.log(gains) + np.log(shapes).mean(axis=1))
    return float(np.sqrt(gains[best] * floors[best]))
