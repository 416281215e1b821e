"""A denoiser at several scales, for noise coarser than its blocks (Facciolo et al., 2017)."""

from collections.abc import Sequence

import numpy as np
from scipy import fft

from csrecover._checks import Array
from csrecover._threads import threads_for
from csrecover.imaging.priors.base import Denoiser

# The level at half the resolution, over that at the whole. White noise would give 0.5; a little
# less, since the finer scale has already removed some.
_LEVEL_SHARE = 0.45


def pyramid(denoisers: Sequence[Denoiser]) -> Denoiser:
    """The first denoiser, and then each of the others at half the resolution of the one before."""
    fine, *others = denoisers
    if not others:
        return fine
    coarse = pyramid(others)

    def denoise(planes: Array, deviation: float) -> Array:
        options = {"axes": (1, 2), "norm": "ortho", "workers": threads_for(planes.size)}
        spectrum = fft.dctn(fine(planes, deviation), **options)
        rows, columns = (size // 2 for size in planes.shape[1:])
        small = fft.idctn(spectrum[:, :rows, :columns], **options) / 2
        change = 2 * fft.dctn(coarse(small, _LEVEL_SHARE * deviation) - small, **options)
        spectrum[:, :rows, :columns] += change * _taper(rows)[:, None] * _taper(columns)
        return fft.idctn(spectrum, **options)

    return denoise


def _taper(frequencies: int) -> Array:
    """Fades over the upper half of the coarse scale's band, since a sharp cut would ring."""
    return np.linspace(2, 0, frequencies, endpoint=False, dtype=np.float32).clip(max=1)
