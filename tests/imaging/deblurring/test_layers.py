import numpy as np
import pytest

import csrecover as cs

PSF = cs.psf.gaussian(0.7)
WAYS = [{"noise_model": "gaussian"}, {"noise_model": "poisson"}, {"boundary": "zero"}]


def ramp(edge=16):
    return np.random.default_rng(0).normal(np.linspace(50, 150, edge), 2, (edge, edge))


@pytest.mark.parametrize("way", WAYS)
def test_an_array_of_bounds_may_leave_pixels_free(way):
    image = ramp()
    lower, upper = np.full(image.shape, -np.inf), np.full(image.shape, np.inf)
    lower[:4], upper[-4:] = 90, 110
    x = cs.deblur(image, PSF, prior="tv", bounds=(lower, upper), **way)
    assert ((lower <= x) & (x <= upper)).all()


@pytest.mark.parametrize("way", WAYS)
def test_a_pixel_of_infinite_noise_is_not_read(way):
    image, noise = ramp(), np.full((16, 16), 2.0)
    noise[5:9, 5:9] = np.inf
    one, other = (
        cs.deblur(np.where(noise < np.inf, image, junk), PSF, prior="tv", noise=noise, **way)
        for junk in (0, 3000)
    )
    np.testing.assert_array_equal(one, other)


def test_an_empty_tile_keeps_to_an_array_of_bounds():
    image = ramp(64)
    image[:, :56] = np.nan
    x = cs.deblur(image, PSF, prior="tv", bounds=(0, np.full(image.shape, 40.0)), tile=16)
    assert ((x >= 0) & (x <= 40)).all()
