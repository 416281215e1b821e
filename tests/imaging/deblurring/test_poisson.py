import numpy as np
import pytest
import tifffile
from scipy import ndimage
from skimage import data

import csrecover as cs
from csrecover.imaging.data.counts import Counts
from csrecover.imaging.deblurring.poisson import crops
from csrecover.imaging.deblurring.poisson.penalties import PENALTIES, penalised
from csrecover.imaging.noise.photons import estimate_detector

SCENE = data.camera()[40:232:2, 150:342:2] / 255
PSF = cs.psf.gaussian(1.5)


def counts(truth, psf=PSF, background=0.0, mode="wrap"):
    return np.random.default_rng(0).poisson(ndimage.convolve(truth, psf, mode=mode) + background)


def deblur(y, psf=PSF, **options):
    return cs.deblur(y, psf, noise_model="poisson", **options)


def stars(rng, size=96, number=40):
    scene = np.zeros((size, size))
    scene[tuple(rng.integers(size, size=(2, number)))] = rng.uniform(0.2, 1, number)
    return scene


def filaments(rng):
    scene = np.zeros((96, 96))
    for _ in range(8):
        angle = np.cumsum(rng.normal(0, 0.02, 400)) + rng.uniform(0, 7)
        path = rng.uniform(0, 96, (2, 1)) + np.cumsum([np.cos(angle), np.sin(angle)], axis=1) / 4
        np.add.at(scene, tuple(path.astype(int) % 96), 1)
    return ndimage.gaussian_filter(scene, 0.6)


@pytest.mark.parametrize("peak", [30, 300])
@pytest.mark.parametrize("scene", [lambda _: SCENE, stars, filaments])
def test_it_beats_richardson_lucy_at_its_best_step(scene, peak):
    truth, H = scene(np.random.default_rng(3)), cs.operators.Blur(PSF, SCENE.shape)
    truth = truth * peak / H.forward(truth).max()
    y = counts(truth, background=2)
    x, best = np.full(y.shape, y.mean()), -np.inf
    for _ in range(300):
        x = x * H.adjoint(y / (H.forward(x) + 2))
        best = max(best, cs.metrics.psnr(truth, x))
    x = deblur(y, background=2, boundary="periodic")
    assert cs.metrics.psnr(truth, x) > best + 1
    assert x.min() >= 0 and x.sum() == pytest.approx(
        (y - 2).sum(), rel=0.015 if scene is stars else 0.005
    )


def from_a_camera(photons, rng):
    """With a gain of 2, a baseline of 100 and a read noise of 3."""
    return np.rint(2 * rng.poisson(photons) + 100 + rng.normal(0, 3, photons.shape))


@pytest.mark.parametrize(
    "options", [{"background": 100}, {"background": 100, "gain": 2, "noise": 3}, {}]
)
def test_a_cameras_baseline_is_not_taken_for_light(options):
    rng, psf = np.random.default_rng(0), cs.psf.gaussian((1.5, 1.2, 1.2))
    seeds = np.ones((12, 32, 32))
    seeds[tuple(rng.integers((4, 6, 6), (8, 26, 26), (3, 3)).T)] = 0
    truth = 150.0 * (ndimage.distance_transform_edt(seeds, (1.5, 1, 1)) < 3.2)
    y = from_a_camera(ndimage.convolve(truth, psf, mode="constant"), rng)
    x = deblur(y, psf, **options) - (0 if options else 100)
    assert cs.metrics.isnr(2 * truth, y - 100, x) > 4
    assert estimate_detector([y])[0] == pytest.approx(2, rel=0.3)


def test_an_empty_sky_gains_no_flux():
    truth = 20_000 * stars(np.random.default_rng(0), 64, 5)
    y = counts(truth, background=200)
    assert deblur(y, background=200).sum() == pytest.approx(truth.sum(), rel=0.04)


def test_a_nebula_far_from_the_brightest_stars_is_not_broken_into_points(monkeypatch):
    monkeypatch.setattr(crops, "_TRIAL_SIZE", 2**13)
    truth, glow = np.zeros((64, 256)), np.outer(np.hanning(64), np.hanning(64))
    truth[:, :64], truth[:, 170:234] = 1000 * stars(np.random.default_rng(0), 64, 20), 10 * glow
    x = deblur(counts(truth, background=2), background=2)
    assert cs.metrics.snr(truth[:, 128:], x[:, 128:]) > 6


@pytest.mark.parametrize("prior", ["tv", "wavelet", lambda x, _: ndimage.median_filter(x, 3)])
@pytest.mark.parametrize("boundary", ["unknown", "reflect"])
def test_priors_boundaries_and_masks(prior, boundary):
    y = counts(100 * SCENE, mode="reflect")
    good = np.random.default_rng(1).random(y.shape) > 0.1
    x = deblur(np.where(good, y, 1e6), mask=good, prior=prior, boundary=boundary)
    assert cs.metrics.isnr(100 * SCENE, y, x) > 1


@pytest.mark.parametrize("shape", [(400,), (12, 24, 24)])
def test_signals_and_stacks(shape):
    truth = ndimage.zoom(
        np.random.default_rng(2).uniform(0, 200, [n // 12 for n in shape]), 12, order=0
    )
    psf = cs.psf.gaussian(1, len(shape))
    y = counts(truth, psf, mode="nearest")
    assert cs.metrics.isnr(truth, y, deblur(y, psf)) > 2


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_the_units_do_not_matter(unit):
    y = counts(100 * SCENE[:48, :48])
    assert cs.metrics.snr(deblur(y, prior="tv"), deblur(y * unit, prior="tv") / unit) > 40


def test_flat_and_tiny_images():
    assert np.array_equal(deblur(np.full((9, 7), 5), background=2), np.full((9, 7), 3))
    assert not deblur(np.zeros((9, 7))).any()
    assert np.isfinite(deblur([[1, 5], [0, 3]])).all()


def test_gain_and_subtracted_sky_are_measured():
    y = 2.5 * counts(data.camera()[::2, ::2] * 1.2, background=100) - 250
    gain, offset = estimate_detector([y])
    assert gain == pytest.approx(2.5, rel=0.2) and offset == pytest.approx(250, rel=0.5)


@pytest.mark.parametrize("penalty", PENALTIES.values(), ids=PENALTIES)
@pytest.mark.parametrize("boundary", ["unknown", "periodic", "reflect"])
def test_the_gradient_is_that_of_the_objective(boundary, penalty):
    rng = np.random.default_rng(0)
    model = Counts(rng.poisson(20, (2, 9, 8)) * 1.0, rng.random((3, 4)) / 6, 1, boundary)
    objective = penalised(model.misfit, penalty, 0.5, (2, 1), model.periodic)
    u, step = rng.uniform(1, 9, model.y.shape), 1e-5 * rng.normal(size=model.y.shape)
    change = (objective(u + step)[0] - objective(u - step)[0]) / 2
    assert change == pytest.approx(np.vdot(objective(u)[1], step), rel=1e-3)


def test_hollow_bars(shared_data):
    folder = shared_data / "scientific" / "bars-25pct"
    truth, y, psf = (tifffile.imread(folder / f"{n}.tif") for n in ("actual", "data", "kernel"))
    x = deblur(y, psf, boundary="periodic")
    assert cs.metrics.psnr(truth, x * np.vdot(x, truth) / np.vdot(x, x), 65535) > 28
