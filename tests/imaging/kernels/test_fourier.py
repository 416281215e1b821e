import numpy as np
import pytest
from scipy import fft

from csrecover.imaging.kernels.fourier import inverse_in_place, mean_of, spectrum_of
from csrecover.imaging.kernels.staged_fft import StagedFft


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


@pytest.mark.parametrize("shape", [(30, 30), (45, 250), (480, 540), (411, 397), (77,), (9, 1, 70)])
def test_a_transform_in_stages_agrees_with_scipys(shape):
    x = np.random.default_rng(0).standard_normal((2, *shape), np.float32)
    stages, rows, axes = StagedFft(2, shape), x.reshape(2, -1, shape[-1]), range(1, x.ndim)
    expected = fft.rfftn(x.astype(float), axes=axes)
    found = stages.on_grid(stages.spectrum(rows))
    assert np.abs(found - expected).max() < 1e-6 * np.abs(expected).max()

    point = np.zeros(shape)
    point[(-1,) * len(shape)] = 1
    shift, moved = stages.laid_out(fft.rfftn(point)).view(np.complex64), np.empty_like(rows)

    def change(first, last, spectra):
        spectra.view(np.complex64)[..., first:last] *= shift[:, first:last]

    stages.filter(rows, change, moved)
    assert np.allclose(moved.reshape(x.shape), np.roll(x, -1, tuple(axes)), atol=1e-5)
