"""The csrecover command, with SciPy's FFT wherever ours would serve. own_fft.py times it."""

import numba
import numpy as np
from scipy import fft

from csrecover import _jit, cli
from csrecover.imaging.kernels import planar_fft, staged_fft


def placed(result, out):
    """Callers that give `out` rely on the room after it."""
    if out is None:
        return result
    out = out.view(result.dtype).reshape(result.shape)
    out[...] = result
    return out


def forward(planes, out):
    return placed(fft.rfft2(planes), out)


def inverse(spectra, columns, out):
    return placed(fft.irfft(fft.ifft(spectra, axis=1, overwrite_x=True), columns), out)


def either(planes, pairs, is_inverse):
    if is_inverse:
        inverse(pairs.view(np.complex64), planes.shape[2], planes)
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
