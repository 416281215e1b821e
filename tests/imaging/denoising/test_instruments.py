"""Denoising what instruments give: few photons, speckle, impulses, clipping and uneven noise."""

import warnings

import numpy as np
import pytest
from PIL import Image
from scipy import ndimage
from skimage import data

import csrecover as cs
from csrecover.metrics import psnr

pytestmark = pytest.mark.filterwarnings("error")

GREY, COLOUR = data.camera()[60:188, 180:308] * 1.0, data.astronaut()[20:116, 180:276] * 1.0


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def cells(rng, size=160):
    """Soft bright bodies on a dim ground, with a mean of 1."""
    field = ndimage.gaussian_filter(rng.normal(size=(size, size)), 7)
    scene = ndimage.gaussian_filter(0.1 + (field > field.std()), 2)
    return scene / scene.mean()


def lead(truth, y, x):
    """Over the best Gaussian filter, in dB."""
    widths = np.geomspace(0.6, 3.3, 8)
    return psnr(truth, x) - max(psnr(truth, ndimage.gaussian_filter(y, w)) for w in widths)


@pytest.mark.parametrize("photons", [0.1, 1])
@pytest.mark.parametrize("kind", ["counts", "pulses", "flat", "stack", "colour"])
def test_few_photons_keep_their_mean(kind, photons, rng):
    light = photons * (np.ones((96, 96)) if kind == "flat" else cells(rng, 96))
    light = {"stack": np.array([light[:48, :48]] * 8), "colour": np.dstack([light] * 3)}.get(
        kind, light
    )
    y = rng.poisson(light) * 1.0
    y = rng.gamma(2 * y, 500) if kind in ("pulses", "flat") else y
    x, settings = cs.denoise(y, full_output=True)
    assert x.mean() == pytest.approx(y.mean(), rel=0.01) and settings.distrusted < 1e-3
    assert np.std(x / y.mean() - light / light.mean()) < 0.4 * np.std(y / y.mean())


@pytest.mark.parametrize("kind", ["confocal", "wide-field", "speckle"])
def test_it_beats_the_best_gaussian_filter_on_a_soft_scene(kind, rng):
    truth, (first, second) = cells(rng), rng.normal(size=(2, 160, 160))
    if kind == "confocal":
        y = rng.gamma(4 * rng.poisson(2 * truth), 1 / 8)
    elif kind == "wide-field":
        y = truth + 3 * ndimage.gaussian_filter(first, 1) + 3 * ndimage.gaussian_filter(second, 2.5)
    else:
        grain = np.log(sum(ndimage.gaussian_filter(one, 0.5) ** 2 for one in (first, second)))
        y = truth + grain - grain.mean()
    x, settings = cs.denoise(y, full_output=True)
    assert lead(truth, y, x) > 0.3
    assert settings.noise == pytest.approx(np.std(y - truth), rel=0.15)


def test_coarse_colour_noise_under_white_grain(rng):
    clean = data.astronaut()[:192, 150:342] * 1.0
    blotches = ndimage.gaussian_filter(rng.normal(0, 40, clean.shape), (1.3, 1.3, 0))
    blotches -= blotches.mean(axis=2, keepdims=True)
    y = clean + blotches + rng.normal(0, 15, (192, 192, 1))
    assert np.std(np.diff(cs.denoise(y) - clean)) < 0.5 * np.std(np.diff(blotches))


@pytest.mark.parametrize("name", ["grass", "gravel"])
def test_a_dense_texture_is_no_noise(name):
    clean = np.asarray(Image.fromarray(getattr(data, name)()).resize((256, 256)), float)
    with pytest.warns(UserWarning, match="texture may have been taken for noise"):
        assert psnr(clean, cs.denoise(clean), 255) > 36


@pytest.mark.parametrize("clean", [GREY, COLOUR], ids=["grey", "colour"])
@pytest.mark.parametrize(("share", "kind"), [(0.05, "salt"), (0.2, "salt"), (0.05, "any")])
def test_impulses_are_left_out(clean, share, kind, rng):
    wild = rng.choice([0, 255], clean.shape) if kind == "salt" else rng.uniform(0, 255, clean.shape)
    y = np.where(rng.random(clean.shape) < share, wild, rng.normal(clean, 8))
    with warnings.catch_warnings(action="ignore"):  # so many mended pixels look like texture
        x, settings = cs.denoise(y, full_output=True)
    median = psnr(clean, ndimage.median_filter(y, 3, axes=(0, 1)))
    assert psnr(clean, x) > median + (3 if kind == "salt" else 0)
    assert share / 3 < settings.distrusted < 1.2 * share


@pytest.mark.parametrize("apart", [40, 4], ids=["rare", "common"])
def test_hot_pixels_go_and_stars_stay(apart, rng):
    sky, (rows, columns) = np.full((128, 128), 100.0), np.indices((128, 128))
    for number, (row, column) in enumerate(np.ndindex(6, 6)):
        squares = (rows - 14 - 20.2 * row) ** 2 + (columns - 14 - 20.2 * column) ** 2
        sky += 150 * 1.15**number * np.exp(-squares / (2 * 0.65**2))
    y, hot = rng.poisson(sky) * 1.0, np.s_[4::20, 4::apart]
    y[hot] += 2000
    x = cs.denoise(y, tile=64)
    assert x[hot].max() < 130 and x[sky > 400] == pytest.approx(y[sky > 400], abs=40)
    assert np.median(cs.denoise(y, robust=False)[hot]) > 1500


@pytest.mark.parametrize("noise", [None, 25])
def test_clipped_noise_leaves_no_bias(noise, rng):
    levels = [8, 70, 130, 190, 247]
    y = rng.normal(np.repeat(levels, 40), 25, (128, 200)).clip(0, 255).round()
    x, settings = cs.denoise(y, noise=noise, full_output=True)
    assert settings.saturation == 255 and y[:, :36].mean() > 13
    assert (x[:, :36].mean(), x[:, -36:].mean()) == pytest.approx((8, 247), abs=2)


def test_a_flash_in_a_film_keeps_its_height(rng):
    cell, is_flash = np.hypot(*(np.indices((40, 40)) - 20)) < 5, np.arange(32) % 8 == 5
    y = rng.normal(100 * cell + 20 * is_flash[:, None, None] * cell, 14)
    before, after = (
        np.ptp([f[t][:, cell].mean() for t in (is_flash, ~is_flash)]) for f in (y, cs.denoise(y))
    )
    assert after > 0.8 * before


def test_noise_that_varies_with_place_is_measured(rng):
    clean = data.camera()[:192, 150:342] * 1.0
    deviations = np.broadcast_to(np.linspace(4, 35, 192), clean.shape)
    y = rng.normal(clean, deviations)
    x, settings = cs.denoise(y, full_output=True)
    told, as_even = (psnr(clean, cs.denoise(y, noise=one)) for one in (deviations, 21))
    assert "place" in settings.model.kind and psnr(clean, x) > told - 0.5 > as_even + 1
    assert np.std(cs.denoise(y, tile=96) - x) < 0.1 * np.std(y - x)


@pytest.mark.parametrize(
    "clean", [GREY, COLOUR, GREY.ravel()[:3000]], ids=["grey", "rgb", "signal"]
)
def test_an_array_weighs_each_pixel(clean, rng):
    deviations = np.where(rng.random(clean.shape[:2]) < 0.2, 60.0, 5.0)
    y = rng.normal(clean, deviations[..., None] if clean.ndim == 3 else deviations)
    assert psnr(clean, cs.denoise(y, noise=deviations)) > psnr(clean, cs.denoise(y, noise=27)) + 2


def test_infinite_noise_is_a_missing_pixel_and_an_even_array_is_a_number(rng):
    y, good = rng.normal(GREY, 10), rng.random(GREY.shape) > 0.02
    x = cs.denoise(np.where(good, y, 1e6), noise=np.where(good, 10, np.inf))
    assert np.std(x - cs.denoise(y, noise=10, mask=good)) < 0.1


def test_a_named_noise_model_is_obeyed(rng):
    light = 3 * cells(rng, 96)
    y = rng.poisson(light) + rng.normal(0, 0.3, light.shape)
    gaussian, settings = cs.denoise(y, noise_model="gaussian", full_output=True)
    assert settings.noise_model == "gaussian" and not settings.model.varies
    for read_noise in (None, 0.3, np.full(y.shape, 0.3)):
        x, settings = cs.denoise(y, noise=read_noise, noise_model="poisson", full_output=True)
        assert settings.noise_model == "poisson" and x.min() >= 0
        assert psnr(light, x) > psnr(light, gaussian) + 1


def test_bounds_hold_and_make_the_result_real(rng):
    y, upper = rng.normal(GREY, 10), np.broadcast_to(np.linspace(100, 200, 128), GREY.shape)
    x = cs.denoise(y, bounds=(30, upper), tile=70)
    assert x.min() == 30 and (x <= upper).all()
    x = cs.denoise(y + 10j * rng.normal(size=y.shape), bounds=(0, None))
    assert np.isrealobj(x) and np.std(x - GREY) < 7


@pytest.mark.parametrize(
    ("image", "options", "cause"),
    [
        (GREY * 1j, {"noise_model": "poisson"}, "image is complex"),
        (-GREY, {"noise_model": "poisson"}, "their mean is -"),
        (GREY, {"noise_model": "rician"}, "noise_model"),
        (GREY, {"noise": np.ones((3, 3))}, "noise has shape"),
        (GREY, {"bounds": (2, 1)}, "bound"),
    ],
)
def test_what_cannot_work_is_named(image, options, cause):
    with pytest.raises(cs.InputError, match=cause):
        cs.denoise(image, **options)


def test_a_file_takes_the_same_ingredients(rng, tmp_path):
    deviations = np.broadcast_to(np.linspace(4, 35, 128), (128, 128))
    y = rng.normal(30 * cells(rng, 128), deviations)
    y[20, 10] = 5000
    source, sigma, target = (tmp_path / f"{name}.npy" for name in ("in", "sigma", "out"))
    np.save(source, y), np.save(sigma, deviations)
    report = cs.denoise_file(source, target, noise=sigma, noise_model="gaussian", bounds=(20, 200))
    assert np.allclose(np.load(target), cs.denoise(y, noise=deviations, bounds=(20, 200)))
    assert "treated as outliers" in str(report)
    cs.denoise_file(source, tmp_path / "a.npy", save_noise=tmp_path / "model.json")
    again = cs.denoise_file(source, tmp_path / "b.npy", noise=tmp_path / "model.json")
    assert again.settings.model.is_uneven


@pytest.mark.parametrize("name", ["fmd/Confocal_FISH", "fmd/WideField_BPAE_G", "oct/1"])
def test_real_frames(name, shared_data):
    frame = np.load(shared_data / "noise" / f"{name}.npz")
    truth, y = (frame[key][:, :512].astype(float) for key in ("reference", "noisy"))
    x = cs.denoise(y)
    assert lead(truth * y.mean() / truth.mean(), y, x) > 0.1
    assert x.mean() == pytest.approx(y.mean(), rel=0.01)
