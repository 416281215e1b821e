"""The csrecover command, with SciPy's FFT wherever ours would serve. own_fft.py times it."""

import numba
import numpy as np
from scipy import fft

from csrecover import _jit, cli
from csrecover.imaging.kernels import planar_fft, staged_fft


def forward(planes, out):
    """Callers that give `out` rely on its alignment."""
    if out is None:
        return fft.rfft2(planes)
    spectra = out.view(np.complex64).reshape(*planes.shape[:2], -1)
    spectra[...] = fft.rfft2(planes)
    return spectra


def inverse(spectra, columns, _=None):
    return fft.irfft(fft.ifft(spectra, axis=1, overwrite_x=True), columns)


def either(planes, pairs, is_inverse):
    if is_inverse:
        planes[...] = inverse(pairs.view(np.complex64), planes.shape[2])
    else:
        forward(planes, pairs)


def transform(planes, pairs, is_inverse, plans, stages, first, last):
    """For the compiled loops of blind estimation, which must take Python's lock to call SciPy."""
    with numba.objmode():
        either(planes, pairs, is_inverse)


if __name__ == "__main__":
    staged_fft.is_quick = lambda _: False
    planar_fft.forward, planar_fft.inverse = forward, inverse
    planar_fft.transform = _jit.kernel(transform, no_cfunc_wrapper=False, nogil=False)
    cli.main()
