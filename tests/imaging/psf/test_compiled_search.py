"""The compiled parts of the kernel search, against plain NumPy and SciPy."""

import numpy as np
import pytest
from scipy import fft, ndimage, optimize
from skimage import data

import csrecover as cs
from csrecover.imaging.frames import Frame
from csrecover.imaging.kernels.fourier import taper
from csrecover.imaging.psf.blind import evidence, views
from csrecover.imaging.psf.blind.edges import Scale
from csrecover.imaging.psf.blind.evidence import Evidence, PowerLaws

TRUE_LAWS = np.array([-4, 2.3, 0.3, -0.2, 0.25, 0.3, 0.1, -9, 0.5])


def powers(terms, laws, passed):
    return np.exp(laws[:7] @ terms) * passed + np.exp(laws[7:] @ terms[:2])


@pytest.mark.parametrize("slope", [2.3, 3.8])  # the second lies beyond its bound
def test_the_laws_minimise_whittles_likelihood_within_their_bounds(slope):
    shape, half = (128, 150), (128, 76)
    blank = PowerLaws(np.ones(half), shape)
    transfer, terms = blank.transfer(cs.psf.disk(3)), blank.terms[:, : 128 * 76].astype(float)
    passed = np.abs(transfer.ravel()) ** 2
    power = powers(terms, np.where(np.arange(9) == 1, slope, TRUE_LAWS), passed)
    power *= np.random.default_rng(0).gamma(8, 1 / 8, power.shape)
    grid = evidence._Frequencies(shape)

    def cost(laws):
        expected = powers(terms[:, grid.drawn], laws, passed[grid.drawn])
        return grid.weights @ (power[grid.drawn] / expected + np.log(expected)) / 2

    bounds = optimize.Bounds(evidence._LEAST, evidence._MOST)
    best = optimize.minimize(cost, TRUE_LAWS, bounds=bounds, tol=1e-12)
    found, laws = PowerLaws(power.reshape(half), shape).fit(transfer)
    assert found == pytest.approx(cost(laws), abs=1e-5)
    assert found == pytest.approx(best.fun, abs=1e-4)
    assert laws[1] == pytest.approx(min(slope, 3.2), abs=0.1)


@pytest.mark.parametrize("shape", [(96, 128), (75, 101)])
def test_the_evidence_is_that_of_its_formula(shape):
    rng, psf = np.random.default_rng(0), np.triu(np.ones((5, 5))) / 15
    y = ndimage.convolve(data.camera()[100:, 200:][: shape[0], : shape[1]] / 255, psf)
    found = Evidence((y + rng.normal(0, 0.01, shape)).astype("f4"), np.zeros(shape, bool))
    laws = found._laws
    transfer = laws.transfer(psf)
    terms, passed = laws.terms[:, : transfer.size].astype(float), np.abs(transfer.ravel()) ** 2
    expected = powers(terms, laws.fit(transfer)[1], passed).reshape(transfer.shape)
    white = found._spectrum * np.exp(-1j * np.angle(transfer)) / np.sqrt(expected)
    binomial, window = np.array([1, 4, 6, 4, 1]) / 16, taper(shape)[::2, ::2]
    energy = ndimage.convolve(fft.irfft2(white, laws.shape) ** 2, np.outer(binomial, binomial))
    energy = (energy[: shape[0] : 2, : shape[1] : 2] / window**2)[window > 0.3]
    cost = (np.log(energy + energy.mean() / 2).mean() + np.log(expected).mean()) / 2
    assert np.average(found.costs(psf), weights=found.sizes) == pytest.approx(cost, abs=1e-4)


@pytest.mark.parametrize("shape", [(100, 100), (61, 147)])
def test_on_a_cartoon_the_two_steps_lead_to_the_true_kernel(shape):
    rng, psf = np.random.default_rng(0), np.zeros((9, 9))
    psf[2:7, 3], psf[6, 3:7] = 1 / 8, 1 / 8
    scene = np.digitize(ndimage.gaussian_filter(rng.normal(size=shape), 5), [-0.03, 0.03]) / 2
    y = ndimage.convolve(scene, psf).astype("f4")
    scale, found = Scale(y, np.zeros(shape, bool), 9), ndimage.gaussian_filter(psf, 0.7)
    for _ in range(20):
        found = scale.refined(found, 2e-3, 0.5, 0.003, 20)
    assert np.vdot(found, psf) > 0.95 * np.linalg.norm(found) * np.linalg.norm(psf)


def test_overlapping_views_are_screened_once(monkeypatch):
    screened, screen = [], views.without_defects
    monkeypatch.setattr(views, "without_defects", lambda *a: screened.append(1) or screen(*a))
    picture = ndimage.gaussian_filter(data.camera()[:300, :330] * 1.0, 2)
    picture[200, 250] += 200
    frame = Frame.of(picture, 2, None, None)
    area = views.Area(frame, views.window_of(frame.shape, None), 256)
    *_, last = (views.View.of(area, part) for part in views.spread(area.window, area.edge))
    assert len(screened) == 1
    assert np.ptp(last.y[155:158, 175:178]) < 0.1  # the hot pixel is gone from its place there
