import numpy as np
import pytest
import tifffile
from scipy import ndimage
from skimage import data

import csrecover as cs
from csrecover.imaging import poisson
from csrecover.imaging.photon_noise import estimate_detector

SCENE = data.camera()[40:232:2, 150:342:2] / 255
PSF = cs.psf.gaussian(1.5)


def counts(truth, psf=PSF, background=0.0, mode="wrap"):
    return np.random.default_rng(0).poisson(ndimage.convolve(truth, psf, mode=mode) + background)


def deblur(y, psf=PSF, **options):
    return cs.deblur(y, psf, noise_model="poisson", **options)


@pytest.mark.parametrize("peak", [30, 300])
def test_it_beats_richardson_lucy_at_its_best_step(peak):
    truth = peak * SCENE
    y = counts(truth, background=2)
    x, best = np.full(y.shape, y.mean()), -np.inf
    for _ in range(80):
        x = x * ndimage.correlate(y / (ndimage.convolve(x, PSF, mode="wrap") + 2), PSF, mode="wrap")
        best = max(best, cs.metrics.psnr(truth, x))
    x = deblur(y, background=2, boundary="periodic")
    assert cs.metrics.psnr(truth, x) > best + 1
    assert x.min() >= 0 and x.sum() == pytest.approx((y - 2).sum(), rel=0.005)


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


@pytest.mark.parametrize("boundary", ["unknown", "periodic", "reflect"])
def test_the_gradient_is_that_of_the_objective(boundary):
    rng = np.random.default_rng(0)
    settings = poisson.PoissonSettings("tv", 1, 1, 0, 1, boundary, (2, 1), 10, 0.5, 4)
    model = poisson._Counts(rng.poisson(20, (2, 9, 8)) * 1.0, rng.random((3, 4)) / 6, settings)
    objective = poisson._with_variation(model, settings)
    u, step = rng.uniform(1, 9, model.y.shape), 1e-5 * rng.normal(size=model.y.shape)
    change = (objective(u + step)[0] - objective(u - step)[0]) / 2
    assert change == pytest.approx(np.vdot(objective(u)[1], step), rel=1e-3)


def test_hollow_bars(shared_data):
    folder = shared_data / "scientific" / "bars-25pct"
    truth, y, psf = (tifffile.imread(folder / f"{n}.tif") for n in ("actual", "data", "kernel"))
    x = deblur(y, psf, boundary="periodic")
    assert cs.metrics.psnr(truth, x * np.vdot(x, truth) / np.vdot(x, x), 65535) > 28
