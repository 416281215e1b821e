"""What a camera does to a picture besides blurring it."""

import io
import tracemalloc
import warnings

import numpy as np
import pytest
from PIL import Image
from scipy import ndimage
from skimage import data

import csrecover as cs
from csrecover._srgb import from_linear, to_linear
from csrecover.imaging.deblurring.gaussian.tuning import gaussian_solver
from csrecover.imaging.deblurring.options import DeblurOptions
from csrecover.imaging.defects import hot_pixels
from csrecover.imaging.margins import blank_margin
from csrecover.metrics import isnr, psnr

pytestmark = pytest.mark.filterwarnings("error")

GREY = data.camera()[70:198, 180:308].astype(float)
COLOUR = data.astronaut()[60:188, 160:288].astype(float)
PSFS = {"gaussian": cs.psf.gaussian(1.5), "disk": cs.psf.disk(4), "motion": cs.psf.motion(13, 30)}
each_psf = pytest.mark.parametrize("psf", PSFS.values(), ids=PSFS)


def blur(sharp, psf, noise=2.0):
    blurred = ndimage.convolve(sharp, psf.reshape(psf.shape + (1,) * (sharp.ndim - psf.ndim)))
    return blurred + np.random.default_rng(0).normal(0, noise, sharp.shape)


def as_jpeg(image, quality):
    Image.fromarray(image.clip(0, 255).round().astype(np.uint8)).save(
        file := io.BytesIO(), "JPEG", quality=quality
    )
    return np.asarray(Image.open(file))


@each_psf
@pytest.mark.parametrize("sharp", [GREY, COLOUR, data.brick()[:128, :128].astype(float)])
def test_an_exact_model_loses_nothing(sharp, psf):
    image = blur(sharp, psf)
    x, settings = cs.deblur(image, psf, full_output=True)
    assert psnr(sharp, x) > psnr(sharp, cs.deblur(image, psf, robust=False)) - 0.1
    assert settings.distrusted < 0.001


def test_night_lights_in_a_jpeg():
    light, psf = 0.15 * to_linear(GREY, 255), cs.psf.disk(4)
    for row, column in (30, 90), (64, 40), (100, 100):
        light[row : row + 3, column : column + 3] = 5000
    photo = as_jpeg(from_linear(blur(light, psf, 0), 255) + blur(0 * GREY, psf, 1.5), 92)
    x, settings = cs.deblur(photo, psf, linear="auto", full_output=True)
    assert isnr(from_linear(light, 255).clip(0, 255), photo, x.clip(0, 255)) > 3
    assert 0.005 < settings.distrusted < 0.2


@pytest.mark.parametrize("quality", [50, 85])
@pytest.mark.parametrize("sharp", [GREY, COLOUR], ids=["grey", "colour"])
def test_jpeg_blocks_count_as_noise(sharp, quality):
    photo, psf = as_jpeg(blur(sharp, PSFS["disk"], 1.5), quality), PSFS["disk"]
    by_hand = max(psnr(sharp, cs.deblur(photo, psf, noise=noise)) for noise in (3, 6))
    assert psnr(sharp, cs.deblur(photo, psf)) > max(by_hand - 0.7, psnr(sharp, photo) + 1.5)


@each_psf
@pytest.mark.parametrize("boundary", ["unknown", "periodic"])
def test_noise_that_resampling_has_smoothed(psf, boundary):
    noise = ndimage.shift(
        np.random.default_rng(1).normal(0, 5, GREY.shape), 0.5, order=1, mode="wrap"
    )
    image = (
        ndimage.convolve(GREY, psf, mode="wrap" if boundary == "periodic" else "nearest") + noise
    )
    assert isnr(GREY, image, cs.deblur(image, psf, boundary=boundary)) > 2


@pytest.mark.parametrize("prior", ["nonlocal", "tv", "wavelet"])
@pytest.mark.parametrize("tile", [None, 64])
def test_a_psf_that_is_roughly_right(prior, tile):
    image, rough = blur(GREY, cs.psf.motion(13, 30), 1), cs.psf.motion(14.5, 35)
    with warnings.catch_warnings(action="ignore"):
        trusting = isnr(GREY, image, cs.deblur(image, rough, prior=prior, robust=False))
    assert isnr(GREY, image, cs.deblur(image, rough, prior=prior, tile=tile)) > max(trusting, 0)


@pytest.mark.parametrize("tile", [None, 64])
def test_a_wrong_psf_is_regularised_more_strongly_and_named(tile):
    sharp = data.gravel()[:192, :192].astype(float)
    image, wrong = blur(sharp, cs.psf.motion(9, 0), 1), cs.psf.motion(15, 60)
    with pytest.warns(UserWarning, match="regularised more strongly.*PSF that does not match"):
        gentle = cs.deblur(image, wrong, tile=tile)
    with pytest.warns(UserWarning, match="the result rings, "):
        assert psnr(sharp, gentle) > psnr(sharp, cs.deblur(image, wrong, noise=1, tile=tile)) + 1


@pytest.mark.parametrize("sharp", [data.gravel(), data.brick()], ids=["gravel", "brick"])
def test_a_psf_error_that_texture_hides_is_caught_by_the_ringing_check(sharp):
    sharp = sharp[:128, :128].astype(float)
    image = blur(sharp, cs.psf.motion(14, 36), 1)
    with warnings.catch_warnings(action="ignore"):
        x, settings = cs.deblur(image, cs.psf.motion(16.5, 30), full_output=True)
    assert settings.psf_error >= 0.1 and isnr(sharp, image, x) > 0


@each_psf
@pytest.mark.parametrize("model", ["gaussian", "poisson"])
def test_hot_pixels_and_cosmic_rays(psf, model):
    rng, options = np.random.default_rng(0), {"noise_model": model, "prior": "tv"}
    clean = blur(GREY, psf) if model == "gaussian" else rng.poisson(4 * blur(GREY, psf, 0)) / 4
    spoilt = clean.copy()
    spoilt[*rng.integers(128, size=(2, 12))] += 200
    spoilt[range(20, 27), range(100, 107)] += rng.uniform(300, 900, 7)
    x, settings = cs.deblur(spoilt, psf, full_output=True, **options)
    assert psnr(GREY, x) > psnr(GREY, cs.deblur(clean, psf, **options)) - 0.3
    assert 17 <= settings.distrusted * GREY.size <= 25


def test_photon_noise_on_a_star_is_no_hot_pixel():
    rng, psf = np.random.default_rng(0), cs.psf.gaussian(1.5)
    stars = (rng.random((400, 400)) < 0.005) * rng.uniform(100, 500, (400, 400))
    counts = rng.poisson(ndimage.convolve(stars, psf) + 1)[None] * 1.0
    assert hot_pixels(counts, psf).any() and not hot_pixels(counts, psf, gain=1).any()


@pytest.mark.parametrize("sigma", [0.5, 0.8, 1.5])
@pytest.mark.parametrize("sky", [0.05, 100])
def test_stars_are_not_hot_pixels(sigma, sky):
    rng, (rows, columns) = np.random.default_rng(0), np.indices((128, 128))
    light = np.full((128, 128), float(sky))
    for row, column, flux in zip(
        *rng.uniform(0, 128, (2, 80)), np.geomspace(30, 1e6, 80), strict=True
    ):
        width = 0.85 * sigma  # sharper than the PSF says
        light += flux * np.exp(-((rows - row) ** 2 + (columns - column) ** 2) / (2 * width**2))
    assert not hot_pixels(rng.poisson(light)[None].astype(float), cs.psf.gaussian(sigma)).any()


@pytest.mark.parametrize(
    ("fill", "options"),
    [(0, {}), (255, {"prior": "wavelet"}), (0, {"tile": 64}), (0, {"noise_model": "poisson"})],
)
def test_a_blank_margin_is_left_alone(fill, options):
    rows, columns = np.indices(GREY.shape)
    valid, psf = (columns >= 10 + rows / 10) & (rows < 118), PSFS["gaussian"]
    image = np.where(valid, blur(GREY, psf), fill)
    x = cs.deblur(image, psf, **options)
    masked = cs.deblur(image, psf, mask=valid, **options)
    assert psnr(GREY[valid], x[valid]) > psnr(GREY[valid], masked[valid]) - 0.3
    assert np.all(x[~valid] == fill)


def test_the_margin_of_a_rotated_jpeg():
    def turned(image):
        return ndimage.rotate(image, 10, reshape=False, order=1, mode="grid-constant")

    sharp, psf = turned(GREY / 2 + 80), PSFS["disk"]
    photo = as_jpeg(turned(blur(GREY / 2 + 80, psf, 1)), 90)
    inside = ndimage.binary_erosion(sharp > 70, iterations=3)
    assert isnr(sharp[inside], photo[inside], cs.deblur(photo, psf)[inside]) > 1.5


@each_psf
def test_a_plain_background_is_no_margin(psf):
    scene = np.zeros((96, 96))
    scene[20:50, 30:70], scene[70, 20], scene[75, 60:90] = 100, 3000, 500
    for image in (blur(scene, psf, 0), blur(scene, psf, 2).clip(0).round()):
        assert not blank_margin(image[None], psf).any()


def test_a_short_signal_is_not_all_noise():
    sharp = np.pad(np.ones(8), 4)
    blurred = blur(sharp, np.ones(3) / 3, 0.01)
    assert (
        cs.estimate_noise(blurred) < 0.03
        and isnr(sharp, blurred, cs.deblur(blurred, np.ones(3))) > 6
    )


@pytest.mark.parametrize("linear", [False, "auto"])
def test_the_memory_budget_covers_choosing_the_settings(linear):
    image, psf = blur(data.camera() / 255, PSFS["gaussian"], 0.01), PSFS["gaussian"]
    with warnings.catch_warnings(action="ignore"):
        cs.deblur(image[:64, :64], psf, prior="tv", linear=linear)  # compiles
    tracemalloc.start()
    cs.deblur(image, psf, prior="tv", memory="8MB", linear=linear)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8e6 + image.nbytes


def test_independent_channels_do_not_follow_their_mean():
    sharp, psf = np.dstack([GREY, data.coins()[:128, :128], data.text()[:128, :128]]), PSFS["disk"]
    image = blur(sharp, psf)
    settings = gaussian_solver([np.moveaxis(image, -1, 0)], psf, DeblurOptions(), 1.0)
    assert not settings.follows_luma
    assert gaussian_solver(
        [np.moveaxis(blur(COLOUR, psf), -1, 0)], psf, DeblurOptions(), 1.0
    ).follows_luma
