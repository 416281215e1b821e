"""The likelihood of a PSF, against plain NumPy and SciPy."""

import numpy as np
import pytest
from scipy import fft, ndimage, optimize
from skimage import data

import csrecover as cs
from csrecover.imaging.kernels.fourier import taper
from csrecover.imaging.psf.blind import evidence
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
