"""The noise model read from the data, clipped counts, the sky as a floor, bounds and noise maps."""

import dask.array as da
import numpy as np
import pytest
from scipy import ndimage, optimize, signal
from skimage import data

import csrecover as cs
from csrecover.imaging.data.blurred import BlurredData
from csrecover.imaging.data.weighted import WeightedFit
from csrecover.imaging.noise.counting import counts_photons

SCENE = data.camera()[70:150, 190:286].astype(float)
PRINT = 255.0 * (data.page()[10:74, 100:180] > 110)
SPOT, STREAK, SEEING = cs.psf.gaussian(1.5), cs.psf.motion(9, 30), cs.psf.moffat(4, 3)


def normal(shape, seed=0):
    return np.random.default_rng(seed).normal(size=shape)


def sky(brightest, slope=0):
    rng, scene = np.random.default_rng(1), np.zeros((96, 96))
    scene[*rng.integers(6, 90, (2, 16))] = 10 ** rng.uniform(3.7, 5.2, 16)
    scene[34:63, 34:63], ground = 0, 400 + slope * np.arange(96)
    scene[48, 48] = brightest
    counts = rng.poisson(signal.fftconvolve(scene, SEEING, "same").clip(0) + ground)
    return counts.clip(0, 65535).astype(np.uint16), ground


@pytest.mark.parametrize("picture", ["camera", "coins", "moon", "brick"])
def test_photon_noise_is_told_from_gaussian_noise(picture):
    light = ndimage.convolve(getattr(data, picture)()[None, :256, :256].astype(float), SPOT[None])
    for photons in (0.003, 0.2, 20):
        assert counts_photons([np.random.default_rng(0).poisson(photons * light) * 1.0])
    for deviation in (0, 1, 5):
        assert not counts_photons([(light + deviation * normal(light.shape)).round()])


def test_the_noise_model_is_read_reported_and_obeyed():
    light = ndimage.convolve(SCENE[:64, :64], SPOT)
    counts = 3.7 * np.random.default_rng(0).poisson(light) + 100
    for image, options, expected in [
        (counts, {}, "poisson"),
        (counts, {"noise_model": "gaussian"}, "gaussian"),
        (counts, {"noise": 30}, "gaussian"),
        (light + 3 * normal(light.shape), {}, "gaussian"),
        (light + 3 * normal(light.shape), {"gain": 0.1}, "poisson"),
    ]:
        _, used = cs.deblur(image, SPOT, prior="tv", full_output=True, **options)
        assert used.noise_model == expected and (used.gain is None) == (expected == "gaussian")


@pytest.mark.parametrize(("flux", "slope"), [(1.2e6, 0), (1.2e6, 3), (6e6, 0)])
def test_a_bright_or_clipped_star_is_a_point_on_a_smooth_sky(flux, slope):
    image, ground = sky(flux, slope)
    light = cs.deblur(image, SEEING) - ground
    radius = np.hypot(*(np.indices(light.shape) - 48))
    assert light[radius < 3].sum() == pytest.approx(flux, rel=0.1 if image.max() == 65535 else 0.02)
    assert light.argmax() == radius.argmin() and light.min() > -20
    assert np.abs(light[(radius > 4) & (radius < 12)]).max() < 100


def test_stars_under_gaussian_noise_draw_a_warning():
    with pytest.warns(UserWarning, match="stars get rings.*poisson"):
        cs.deblur(sky(1e5)[0], SEEING, noise_model="gaussian", prior="tv")


def test_the_floor_of_the_sky_lies_under_a_dark_cloud():
    cloud = np.hypot(*(np.indices((96, 96)) - 48)) < 5
    image = sky(0)[0] - 60 * ndimage.convolve(1.0 * cloud, SEEING)
    assert cs.deblur(image, SEEING)[cloud].mean() < 375


@pytest.mark.parametrize("name", ["hsc0", "hsc1"])
def test_real_galaxies_come_nearer_to_hubbles_view(shared_data, name):
    frame = np.load(shared_data / "scientific" / "real" / f"{name}.npz")
    x, truth = cs.deblur(frame["image"], frame["psf"]), frame["truth"]

    def unexplained(image):
        def at(shift):
            moved = ndimage.shift(image, shift, order=1)
            return 1 - np.corrcoef(moved[6:-6, 6:-6].flat, truth[6:-6, 6:-6].flat)[0, 1] ** 2

        return optimize.minimize(at, (0.1, 0.1), method="Nelder-Mead").fun

    assert unexplained(x) < 0.35 * unexplained(frame["image"].astype(float))


@pytest.mark.parametrize(
    "options",
    [{"prior": "nonlocal"}, {"prior": "tv"}, {"prior": "wavelet"}, {"noise_model": "poisson"}],
)
def test_bounds_do_better_than_clipping_afterwards(options):
    light = ndimage.convolve(PRINT, SPOT)
    image = np.random.default_rng(0).poisson(40 * light) / 40
    options = {"noise_model": "gaussian"} | options
    x = cs.deblur(image, SPOT, bounds=(0, 255), **options)
    clipped = cs.deblur(image, SPOT, **options).clip(0, 255)
    assert x.min() >= 0 and x.max() <= 255
    assert cs.metrics.snr(PRINT, x) > cs.metrics.snr(PRINT, clipped) + 0.2


@pytest.mark.parametrize("noise_model", ["gaussian", "poisson"])
def test_arrays_of_noise_and_bounds_travel_with_the_tiles(noise_model):
    deviations = np.where(normal(SCENE.shape, 1) > 0.5, 40.0, 2.0)
    light = np.random.default_rng(0).poisson(100 * ndimage.convolve(SCENE, STREAK)) / 100
    image, upper = light + deviations * normal(SCENE.shape), np.maximum(SCENE, 100) + 20
    options = {"prior": "tv", "noise_model": noise_model, "bounds": (None, upper)}
    options |= {"gain": 0.01} if noise_model == "poisson" else {}
    even = cs.deblur(image, STREAK, noise=np.sqrt(np.mean(deviations**2)), **options)
    for given, tile in ((image, None), (da.from_array(image, 50), 56)):
        x = np.asarray(cs.deblur(given, STREAK, noise=deviations, tile=tile, **options))
        assert cs.metrics.snr(SCENE, x) > cs.metrics.snr(SCENE, even) + 2 and (x <= upper).all()


def test_the_weighted_data_step_is_bounded_least_squares():
    rng, psf = np.random.default_rng(0), np.outer([1, 2, 1], [1, 3, 2]) / 24
    y, z, weights = rng.random((3, 1, 6, 7), np.float32)
    blurred = BlurredData(y, psf, "periodic", 0.1)
    blurred.weigh(weights)
    blurred.confine(np.float32(0.3), np.float32(0.6))
    fit = WeightedFit(blurred, z)
    *_, x = (fit.nearest(z, 0.04) for _ in range(40))
    roots = np.sqrt(weights.ravel())
    A = np.r_[roots[:, None] * (cs.operators.Blur(psf, (6, 7)) @ np.eye(42)), 0.2 * np.eye(42)]
    exact = optimize.lsq_linear(A, np.r_[roots * y.ravel(), 0.2 * z.ravel()], (0.3, 0.6), "bvls")
    assert np.allclose(x.ravel(), exact.x, atol=1e-3)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"noise": np.ones((3, 3))}, r"noise has shape \(3, 3\)"),
        ({"noise": -np.ones(SCENE.shape)}, "standard deviations"),
        ({"bounds": (np.zeros((2, 2)), None)}, "lower bound has shape"),
        ({"bounds": (1, 0)}, "lower <= upper"),
        ({"bounds": (None, -1), "noise_model": "poisson"}, "positive upper bound"),
        ({"gain": 2, "linear": True}, "noise model gaussian"),
    ],
)
def test_what_cannot_work_says_why(options, cause):
    with pytest.raises(cs.InputError, match=cause):
        cs.deblur(SCENE, SPOT, **options)
