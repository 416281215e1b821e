"""No false stars, and no lost ones."""

import numpy as np
import pytest
from scipy import ndimage, signal

import csrecover as cs
from csrecover.imaging.data.counts import Counts
from csrecover.imaging.defects import hot_pixels
from csrecover.imaging.noise.stopband import low_frequency_excess

PSF = cs.psf.gaussian(1.5)
DEBAYER = np.outer([1, 2, 1], [1, 2, 1]) / 16


def test_a_debayered_nebula_stays_smooth():
    rng = np.random.default_rng(0)
    nebula = 80 * np.exp(-np.square(np.indices((96, 96)) - 48).sum(axis=0) / 600)
    y = ndimage.convolve(1.0 * rng.poisson(ndimage.convolve(nebula, PSF) + 100), DEBAYER)
    x = cs.deblur(y, signal.convolve(PSF, DEBAYER), noise_model="poisson", background=100)
    assert np.linalg.norm(x - nebula) < 0.08 * np.linalg.norm(nebula)


@pytest.mark.parametrize("kernel", [np.ones((1, 1)), DEBAYER, np.full((2, 2), 0.25)])
def test_pure_noise_yields_no_source(kernel):
    y = ndimage.convolve(1.0 * np.random.default_rng(1).poisson(50, (96, 96)), kernel)
    assert cs.deblur(y, PSF, noise_model="poisson", background=50).max() < np.sqrt(50)


def test_the_stopband_shows_how_much_noise_the_finest_detail_misses():
    rng, kernel = np.random.default_rng(2), np.outer(*[[0.06, 0.88, 0.06]] * 2)
    scene = ndimage.convolve(rng.uniform(0, 400, (128, 128)), PSF)
    noise = rng.normal(0, 5, scene.shape)
    assert low_frequency_excess([scene + noise], PSF) == 1
    # The power is 1 at low frequencies, and (0.88 + 0.12 cos 2πf)⁴ at f = 0.41.
    found = low_frequency_excess([scene + ndimage.convolve(noise, kernel)], PSF)
    assert found == pytest.approx(0.779**-4, rel=0.3)


def test_undersampled_stars_keep_their_light():
    rng, (rows, columns) = np.random.default_rng(3), np.indices((96, 96))

    def star(y, x):
        light = np.exp(-((rows - y) ** 2 + (columns - x) ** 2) / (2 * 0.5**2))
        return light / light.sum()

    places = np.mgrid[8:96:16, 8:96:16].reshape(2, -1)
    fluxes = np.geomspace(400, 4e4, 36)
    shifted = places.T + rng.uniform(-0.5, 0.5, (36, 2))
    y = rng.poisson(sum(f * star(*at) for f, at in zip(fluxes, shifted, strict=True)) + 100)
    between_pixels = star(8.4, 8.4)[4:13, 4:13]
    x = cs.deblur(y, between_pixels, noise_model="poisson", background=100)
    assert (49 * ndimage.uniform_filter(x, 7)[*places] / fluxes).min() > 0.6


@pytest.mark.parametrize(("fwhm", "is_removed"), [(1.2, False), (2.5, True), (4, True)])
def test_hot_pixels_are_removed_only_where_stars_are_well_sampled(fwhm, is_removed):
    y = np.random.default_rng(4).normal(100, 3, (1, 64, 64))
    y[0, 20, 30] += 500
    assert hot_pixels(y, cs.psf.gaussian(fwhm / 2.355)).sum() == is_removed


def test_the_dct_mirrors_as_ndimage_does():
    x, psf = np.random.default_rng(5).random((1, 9, 14), np.float32), cs.psf.gaussian((1, 2))
    blurred = Counts(x, psf, 0.0, "reflect").expected(x)
    assert np.allclose(blurred[0], ndimage.convolve(x[0], psf), atol=2e-3)


def test_a_bead_is_gathered_under_a_psf_as_large_as_the_stack():
    psf = cs.psf.microscope(1.2, 520, (0.3, 0.13, 0.13), immersion=1.33, shape=(21, 63, 63))
    y = np.random.default_rng(6).poisson(2e5 * psf + 20)
    x = cs.deblur(y, psf, noise_model="poisson", background=20, spacing=(0.3, 0.13, 0.13))
    assert x[8:13, 29:34, 29:34].sum() == pytest.approx(2e5, rel=0.1)
