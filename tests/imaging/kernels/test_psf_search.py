"""The two steps of blind kernel estimation, against NumPy and SciPy."""

import numpy as np
import pytest
from scipy import fft, ndimage, signal

from csrecover.imaging.kernels import psf_search
from csrecover.imaging.kernels.fourier import laplacian, transfer_function
from csrecover.imaging.kernels.planar_fft import plans_for, shape_of_pairs, transform_by_address
from csrecover.imaging.kernels.simd import aligned, aligned_copy
from csrecover.imaging.psf.blind.edges import Scale

SHAPE = (36, 45)
PSF = np.triu(np.arange(1, 26, dtype="f4").reshape(5, 5))
PSF /= PSF.sum()
TRANSFER, ROUGHNESS = transfer_function(PSF, SHAPE), laplacian(SHAPE, (1.0, 1.0))


def pictures(values):
    return tuple(aligned_copy(one[None]) for one in values)


def room(count, shape=SHAPE):
    """For spectra, and what transforms them."""
    spectra = tuple(aligned(*shape_of_pairs((1, *shape))) for _ in range(count))
    return spectra, transform_by_address(), plans_for(shape)


def salient_gradients(x, least):
    steps = np.array([np.roll(x, -1, axis) - x for axis in (0, 1)])
    return steps * (np.square(steps).sum(axis=0) > least)


def test_edges_are_those_of_half_quadratic_splitting():
    scene = np.kron(np.random.default_rng(0).random((4, 5)), np.ones((9, 9)))
    x = y = ndimage.convolve(scene, PSF, mode="wrap")
    penalties, thresholds = np.array([0.01, 0.1, 1]), np.float32([0.02, 0.01, 0.005, 0.002])
    for penalty, least in zip(penalties, thresholds, strict=False):
        steps = salient_gradients(x, least)
        prior = sum(np.roll(step, 1, axis) - step for axis, step in enumerate(steps))
        spectrum = TRANSFER.conj() * fft.rfft2(y) + penalty * fft.rfft2(prior)
        x = fft.irfft2(spectrum / (abs(TRANSFER) ** 2 + penalty * ROUGHNESS), SHAPE)

    filled, scratch, *bounds = pictures([y, y, y - 0.002, y + 0.004])
    found, picture = pictures([y, y]), (filled, tuple(bounds), aligned_copy(ROUGHNESS))
    psf_search.find_edges(PSF, thresholds, penalties, *picture, found, scratch, *room(5))
    assert np.allclose(np.concatenate(found), salient_gradients(x, thresholds[-1]), atol=1e-4)
    assert np.allclose(filled, ndimage.convolve(x, PSF, mode="wrap").clip(*bounds), atol=1e-4)


@pytest.mark.parametrize("softness", [0.0, 0.7])
def test_the_normal_equations_are_correlations_of_the_edges(softness):
    rng = np.random.default_rng(0)
    steps, observed = rng.normal(size=(2, 2, *SHAPE))
    masks = fitted, usable = rng.random((2, *SHAPE)) < 0.8
    soft = np.exp(-(softness**2) / 2 * ROUGHNESS)
    misfit = fitted * (observed - fft.irfft2(soft * TRANSFER * fft.rfft2(steps), SHAPE))
    edges = soft * fft.rfft2(usable * steps)
    gram = np.sum(abs(edges) ** 2, axis=0)
    target = np.sum(edges.conj() * fft.rfft2(misfit), axis=0) + gram * TRANSFER

    sides, (spectra, *transforms) = (np.empty((9, 9), "f4"), np.empty((5, 5), "f4")), room(5)
    spectra[0].view(np.complex64)[...] = TRANSFER
    given = *map(pictures, (steps, observed, masks)), softness, aligned_copy(ROUGHNESS)
    psf_search.correlate(sides, *given, aligned(1, *SHAPE), spectra, *transforms)
    for side, spectrum in zip(sides, (gram, target), strict=True):
        centred = np.roll(fft.irfft2(spectrum, SHAPE), len(side) // 2, (0, 1))
        assert np.allclose(side, centred[: len(side), : len(side)], atol=0.01)


def test_the_descent_is_nesterovs_projected_gradient():
    edges, grid = np.random.default_rng(0).normal(size=(5, 5)), (30, 30)
    gram = signal.correlate(edges, edges).astype("f4")
    target = signal.convolve(PSF - 0.02, gram, "same").astype("f4")
    x = ahead = np.full((5, 5), 1 / 25)
    rate = 1 / abs(fft.rfft2(gram, grid)).max()
    for step in range(12):
        old, x = x, (ahead - rate * (signal.convolve(ahead, gram, "same") - target)).clip(0)
        ahead = x + step / (step + 3) * (x - old)

    found = np.full((5, 5), 1 / 25, "f4")
    psf_search.descend(found, gram, target, 12, pictures(np.ones((2, *grid))), *room(2, grid))
    assert np.allclose(found, x, atol=1e-6) and 0 < np.count_nonzero(found) < 25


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
