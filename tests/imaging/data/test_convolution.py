import numpy as np
import pytest
from scipy import ndimage

from csrecover.imaging.data.convolution import Convolution, CosineConvolution, MirroredConvolution

LOPSIDED = np.random.default_rng(0).random((5, 4))
SYMMETRIC = np.outer([1, 3, 1], [1, 2, 4, 2, 1]) / 50


def mirrored(psf, sizes):
    return MirroredConvolution(psf, sizes, [(0, 0), (4, 5), (3, 3)])


@pytest.mark.parametrize("sizes", [(32, 40), (11, 7)])
@pytest.mark.parametrize(
    ("kind", "psf", "mode"),
    [
        (Convolution, LOPSIDED, "wrap"),
        (CosineConvolution, SYMMETRIC, "reflect"),
        (mirrored, LOPSIDED, "reflect"),
    ],
)
def test_it_convolves_as_scipy_does_and_has_its_adjoint(kind, psf, mode, sizes):
    x, y = np.random.default_rng(1).random((2, 3, *sizes), np.float32)
    blur = kind(psf, sizes)
    assert np.allclose(blur.forward(x), ndimage.convolve(x, psf[None], mode=mode), atol=1e-4)
    assert np.vdot(blur.forward(x), y) == pytest.approx(np.vdot(x, blur.adjoint(y)), rel=1e-4)
