import numpy as np
import pytest
from scipy import ndimage, signal
from skimage import data

import csrecover as cs


def field(seed, sigma, count=50, size=200, glow=True):
    """Gaussian stars at any place within a pixel, over a galaxy and a sloping sky."""
    rng, (rows, columns) = np.random.default_rng(seed), np.indices((size, size))
    mean = 300.0 + 0.5 * columns
    for y, x, height in rng.uniform((0, 0, 5), (size, size, 8.5), (count, 3)):
        mean += np.exp(height - ((rows - y) ** 2 + (columns - x) ** 2) / (2 * sigma**2))
    mean += glow * 900 * np.exp(-np.hypot(rows - 70, (columns - 90) / 2) / 6)
    return rng.poisson(mean).astype(float)


def width_of(psf):
    """The deviation of the Gaussian with the same sum of squares."""
    return 1 / np.sqrt(4 * np.pi * np.square(psf).sum())


@pytest.mark.parametrize("fwhm", [2, 3.5, 8])
def test_the_default_finds_the_width_of_the_stars(fwhm):
    psf = cs.estimate_psf(field(1, fwhm / 2.355, size=260))
    assert 2.355 * width_of(psf) == pytest.approx(fwhm, rel=0.05)
    assert psf.sum() == pytest.approx(1) and psf.min() >= 0
    assert ndimage.center_of_mass(psf) == pytest.approx(np.array(psf.shape) // 2, abs=0.15)


def test_saturated_stars_hot_pixels_and_gaps_are_left_out():
    y, rng = field(2, 1.5).clip(0, 2000), np.random.default_rng(0)
    y[*rng.integers(200, size=(2, 150))] = rng.uniform(900, 1500, 150)
    y[:30, :50] = np.nan
    assert width_of(cs.estimate_psf(y)) == pytest.approx(1.5, rel=0.05)


@pytest.mark.parametrize("seed", [0, 1, 2])
def test_trailed_stars_give_their_trail(seed):
    rng, trail = np.random.default_rng(seed), cs.psf.motion(12, 30 + 40 * seed)
    stars = np.zeros((200, 200))
    stars[*rng.integers(200, size=(2, 80))] = 10 ** rng.uniform(3.3, 4.8, 80)
    y = rng.poisson(ndimage.convolve(ndimage.gaussian_filter(stars, 0.8), trail) + 400)
    true = ndimage.gaussian_filter(np.pad(trail, 20), 0.8)
    found = cs.estimate_psf(y)
    found = np.pad(
        found, [((n - k) // 2,) * 2 for n, k in zip(true.shape, found.shape, strict=True)]
    )
    assert np.corrcoef(found.ravel(), true.ravel())[0, 1] > 0.98


def test_a_few_stars_need_the_users_word_and_get_a_warning():
    y = field(3, 1.5, count=3, size=90, glow=False)
    with pytest.warns(UserWarning, match="may not be stars"):
        assert width_of(cs.estimate_psf(y, blur="stars")) == pytest.approx(1.5, rel=0.07)


@pytest.mark.parametrize("level", [0, 1])
def test_an_empty_sky_gives_no_psf(level):
    y = np.random.default_rng(0).normal(100, level, (80, 80))
    with pytest.warns(UserWarning, match="no star"):
        assert cs.estimate_psf(y, blur="stars").shape == (1, 1)


def test_neither_a_photograph_nor_a_pattern_of_dots_is_a_field_of_stars():
    dots = np.zeros((160, 160))
    dots[10::20, 10::20] = 1e3
    dots = ndimage.grey_dilation(dots, (3, 3)) + np.random.default_rng(0).normal(0, 2, dots.shape)
    for picture in (data.coins()[100:260, :160], dots):
        assert cs.deblur(picture, prior="tv", full_output=True)[1].psf_kind != "stars"


def test_blur_is_checked():
    with pytest.raises(cs.InputError, match="auto, motion, defocus, stars"):
        cs.estimate_psf(np.ones((64, 64)), blur="planets")
    with pytest.raises(cs.InputError, match="for estimating the PSF"):
        cs.deblur(np.ones((64, 64)), np.ones((3, 3)), blur="stars")


@pytest.mark.parametrize("seed", [11, 12, 13])
def test_faint_stars_lend_the_psf_no_wings(seed):
    rng, truth = np.random.default_rng(seed), cs.psf.moffat(3.5, 3)
    scene = np.zeros((180, 180))
    scene[*rng.integers(10, 170, (2, 30))] = 10 ** rng.uniform(3.5, 5, 30)
    scene[70:111, 70:111], scene[90, 90] = 0, 1e6
    psf = cs.estimate_psf(rng.poisson(signal.fftconvolve(scene, truth, "same").clip(0) + 400))
    psf, truth = (np.pad(one, [((101 - n) // 2,) * 2 for n in one.shape]) for one in (psf, truth))
    is_wing = np.hypot(*np.indices(psf.shape) - 50) > 7
    assert (psf - truth)[is_wing].max() < 0.005 * truth.max()
