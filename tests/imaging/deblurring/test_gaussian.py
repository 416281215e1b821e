import numpy as np
import pytest
from scipy import ndimage
from skimage import data
from skimage.restoration import denoise_tv_chambolle, richardson_lucy

import csrecover as cs
from csrecover.metrics import isnr, psnr

PRIORS = ["nonlocal", "tv", "wavelet"]
SCENE = data.camera()[90:202, 200:312].astype(float)
LOPSIDED = np.tril(np.ones((6, 8))) * np.arange(1, 9)


def photograph(scene, psf, noise=2.0):
    """The sharp and the blurred middle of a scene, so that light comes in over the border."""
    kernel = (psf / psf.sum()).reshape(psf.shape + (1,) * (scene.ndim - psf.ndim))
    inside = (slice(8, -8),) * psf.ndim
    blurred = ndimage.convolve(scene, kernel)[inside]
    return scene[inside], blurred + np.random.default_rng(0).normal(0, noise, blurred.shape)


SHARP, BLURRED = photograph(SCENE, LOPSIDED)


@pytest.mark.parametrize("prior", PRIORS)
def test_each_prior_restores_without_shift_or_change_of_brightness(prior):
    x = cs.deblur(BLURRED, LOPSIDED, prior=prior)
    assert isnr(SHARP, BLURRED, x) > 7
    assert x.mean() == pytest.approx(SHARP.mean(), abs=0.5)


def test_the_priors_rank_above_richardson_lucy():
    psf = cs.psf.motion(9, 30)
    sharp, blurred = photograph(SCENE, psf)
    lucy = richardson_lucy(np.pad(blurred.clip(0), 9, "edge"), psf, 30, clip=False)[9:-9, 9:-9]
    tv, best = (psnr(sharp, cs.deblur(blurred, psf, prior=p)) for p in ("tv", "nonlocal"))
    assert psnr(sharp, lucy) + 1 < tv < best - 0.3


def test_the_border_is_nearly_as_good_as_the_interior():
    psf = cs.psf.disk(3)
    sharp, blurred = photograph(SCENE, psf)
    band = np.pad(np.zeros((80, 80), bool), 8, constant_values=True)
    # The same pixels, restored as the interior of a larger photograph.
    wider = photograph(data.camera()[74:218, 184:328].astype(float), psf)[1]
    reference = cs.deblur(wider, psf)[16:-16, 16:-16]
    x = cs.deblur(blurred, psf)
    assert psnr(sharp[band], x[band]) > psnr(sharp[band], reference[band]) - 2


@pytest.mark.parametrize(("boundary", "mode"), [("periodic", "wrap"), ("reflect", "reflect")])
def test_known_boundaries(boundary, mode):
    blurred = ndimage.convolve(SHARP, cs.psf.box(5), mode=mode).round()
    assert isnr(SHARP, blurred, cs.deblur(blurred, cs.psf.box(5), boundary=boundary)) > 7


@pytest.mark.parametrize("prior", PRIORS)
@pytest.mark.parametrize(
    ("sigma", "noise"), [(0.3, 0), (0.5, 0), (0.5, 2), (0.4, 40), (2, 0), (2, 40)]
)
def test_never_worse_than_the_input(prior, sigma, noise):
    sharp, blurred = photograph(SCENE[:80, :80], cs.psf.gaussian(sigma), noise)
    assert isnr(sharp, blurred, cs.deblur(blurred, cs.psf.gaussian(sigma), prior=prior)) > 0


@pytest.mark.parametrize("factor", [1e-9, 1e9])
def test_units_do_not_matter(factor):
    x = cs.deblur(BLURRED * factor, LOPSIDED * 7) / factor
    assert np.allclose(x, cs.deblur(BLURRED, LOPSIDED), atol=0.05)


@pytest.mark.parametrize("prior", PRIORS)
@pytest.mark.parametrize("shape", [(1, 1), (1, 9), (2, 3), (13, 37)])
def test_tiny_and_flat_images(prior, shape):
    image = BLURRED[: shape[0], : shape[1]]
    x = cs.deblur(image, cs.psf.box(3), prior=prior)
    assert x.shape == shape
    assert x.mean() == pytest.approx(image.mean(), rel=0.05)
    assert np.all(cs.deblur(np.full(shape, 7), cs.psf.box(3), prior=prior) == 7)


def test_noise_is_not_amplified_where_pixels_are_too_few_to_measure_it():
    noisy = 100 + np.random.default_rng(0).normal(0, 1.4, (2, 3, 3))
    assert np.abs(cs.deblur(noisy, cs.psf.gaussian(1.2), boundary="periodic") - 100).max() < 5


def test_masked_and_nan_pixels_are_filled_in():
    good = np.random.default_rng(1).random(SHARP.shape) > 0.1
    x = cs.deblur(np.where(good, BLURRED, np.nan), LOPSIDED)
    assert isnr(SHARP, BLURRED, x) > 7
    assert np.allclose(x, cs.deblur(np.where(good, BLURRED, 1e4), LOPSIDED, mask=good))


def test_a_saturated_highlight_does_not_ring():
    scene, psf = SCENE * 0.7, cs.psf.disk(4)
    scene[50:55, 50:55] = 2000
    sharp, blurred = photograph(scene, psf, 1)
    away = ~ndimage.binary_dilation(sharp > 255, iterations=10)
    clipped = blurred.clip(0, 255)
    assert isnr(sharp[away], clipped[away], cs.deblur(clipped, psf)[away]) > 3


def test_colour_is_better_restored_jointly():
    sharp, blurred = photograph(data.astronaut()[80:176, 180:276].astype(float), LOPSIDED, 4)
    apart = np.stack([cs.deblur(blurred[..., c], LOPSIDED) for c in range(3)], axis=-1)
    assert psnr(sharp, cs.deblur(blurred, LOPSIDED, channel_axis=-1)) > psnr(sharp, apart) + 0.5


def test_linear_light():
    sharp, blurred = photograph((SCENE / 255) ** 2.2, LOPSIDED, 0)
    sharp, blurred = (1.055 * x.clip(0.004) ** (1 / 2.4) - 0.055 for x in (sharp, blurred))
    linear, plain = (psnr(sharp, cs.deblur(blurred, LOPSIDED, linear=on)) for on in (True, False))
    assert linear > plain + 1
    assert psnr(sharp, cs.deblur(blurred, LOPSIDED, linear="auto")) == linear


def test_a_long_spacing_frees_that_axis_from_the_prior():
    rng = np.random.default_rng(0)
    sharp = np.repeat(rng.uniform(0, 100, (40, 2)), 30, axis=1)  # each row is a scene of its own
    noisy = sharp + rng.normal(0, 5, sharp.shape)
    apart, alike = (
        psnr(sharp, cs.deblur(noisy, [[1]], prior="tv", noise=5, spacing=spacing))
        for spacing in ((20, 1), None)
    )
    assert apart > alike + 2


@pytest.mark.parametrize("method", ["fista", "hddm"])
def test_the_wavelet_priors_solvers_reach_a_like_picture(method):
    default, other = (
        cs.deblur(BLURRED, LOPSIDED, prior="wavelet", method=name) for name in ("auto", method)
    )
    assert isnr(SHARP, BLURRED, other) == pytest.approx(isnr(SHARP, BLURRED, default), abs=1)


@pytest.mark.parametrize("prior", ["nonlocal", "wavelet"])
@pytest.mark.parametrize("shape", [(400,), (28, 36, 36)])
def test_signals_and_stacks(prior, shape):
    field = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=shape), 4)
    psf = cs.psf.gaussian(1.2, len(shape))
    sharp, blurred = photograph(100.0 * (field > 0), psf, 1)
    assert isnr(sharp, blurred, cs.deblur(blurred, psf, prior=prior)) > 2


def test_a_users_denoiser_works_in_the_images_units():
    def denoise(image, deviation):
        assert image.mean() == pytest.approx(SHARP.mean(), rel=0.2) and 1 < deviation < 100
        return denoise_tv_chambolle(image, weight=deviation)

    assert isnr(SHARP, BLURRED, cs.deblur(BLURRED, LOPSIDED, prior=denoise)) > 4


@pytest.mark.parametrize("noise", [1, 5, 30])
def test_estimate_noise(noise):
    blurred = photograph(SCENE, cs.psf.gaussian(1.5), noise)[1]
    blurred[:20] = np.nan
    assert cs.estimate_noise(blurred) == pytest.approx(noise, rel=0.07)


def test_named_psfs():
    impulse = np.pad([[1.0]], 6)
    assert np.allclose(cs.psf.gaussian(1.5), ndimage.gaussian_filter(impulse, 1.5, mode="constant"))
    assert np.allclose(cs.psf.motion(5, 0), np.full((1, 5), 0.2))
    assert cs.psf.motion(9, 45)[0, -1] > 0 == cs.psf.motion(9, 45)[0, 0]
    assert 1 / cs.psf.disk(6).max() == pytest.approx(36 * np.pi, rel=0.01)
    with pytest.raises(cs.InputError, match="sigma"):
        cs.psf.gaussian(-1)


def test_a_captured_photograph(shared_data):
    file = np.load(shared_data / "captured" / "scene1_shake1.npz")
    x = cs.deblur(file["blurred"], file["psf"])
    shifted = (np.roll(x, np.subtract(shift, 5), (0, 1)) for shift in np.ndindex(11, 11))
    assert max(psnr(file["sharp"][8:-8, 8:-8], s[8:-8, 8:-8], 1) for s in shifted) > 30
