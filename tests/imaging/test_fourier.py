import numpy as np
import pytest
from scipy import fft

from csrecover.imaging.fourier import inverse_in_place, mean_of, spectrum_of


@pytest.mark.parametrize(
    "shape", [(30, 30), (45, 75), (3, 32, 50), (2, 2, 81, 125), (3, 480, 540), (29, 64), (64, 77)]
)
def test_transforms_agree_with_scipys(shape):
    x = np.random.default_rng(0).standard_normal(shape, np.float32)
    expected = fft.rfft2(x.astype(float))
    for given in (x, np.asfortranarray(x), np.broadcast_to(x, shape)):
        assert np.abs(spectrum_of(given) - expected).max() < 1e-6 * np.abs(expected).max()
    skewed = expected * (1 + 1j)  # no real picture has this spectrum
    found = inverse_in_place(skewed.astype(np.complex64), shape[-2:], spare=np.empty_like(x))
    assert np.allclose(found, fft.irfft2(skewed, shape[-2:]), atol=1e-5)


@pytest.mark.parametrize("shape", [(8, 9), (9, 8), (7,), (4, 5, 1)])
def test_the_mean_of_a_response_is_its_filters_middle(shape):
    x = np.random.default_rng(0).normal(size=shape)
    assert mean_of(np.abs(fft.rfftn(x)) ** 2, shape) == pytest.approx(np.square(x).sum())
