import numpy as np
import pytest
from skimage import data

import csrecover as cs
from csrecover.operators import NUFFT, CodedAperture, Hadamard, ScrambledHadamard

PICTURE = data.camera().reshape(32, 16, 32, 16).mean(axis=(1, 3))


def test_total_variation_stands_in_where_coarse_patterns_are_missing():
    shuffled = np.random.default_rng(0).permutation(Hadamard((32, 32), 1).patterns)
    for A, prior in [
        (Hadamard((32, 32), shuffled[:256]), "tv"),
        (Hadamard((32, 32), 0.25), "nonlocal"),
        (ScrambledHadamard((32, 32), 0.25), "nonlocal"),
    ]:
        assert cs.reconstruct(A, A @ PICTURE, noise=0, full_output=True)[1].prior == prior


def test_a_spectral_cube_comes_back_from_one_snapshot():
    bands = np.linspace(0.5, 1.5, 6)[:, None, None]
    cube = 255 * (PICTURE / 255) ** bands
    A = CodedAperture(
        np.broadcast_to(np.random.default_rng(0).random((32, 32)) < 0.5, cube.shape), 2
    )
    least_norm = cs.metrics.snr(cube, A.solve_damped(A @ cube, 0))
    assert cs.metrics.snr(cube, cs.reconstruct(A, A @ cube)) > max(least_norm + 10, 15)


@pytest.mark.parametrize("unit", [1e-6, 1, 1e5])
def test_the_sparse_prior_finds_points_from_few_visibilities(unit):
    rng, sky = np.random.default_rng(0), np.zeros((24, 24))
    sky[*rng.integers(2, 22, (2, 6))] = unit * rng.uniform(1, 5, 6)
    A = NUFFT(rng.normal(0, 0.15, (110, 2)).clip(-0.5, 0.5), sky.shape)
    sigma = unit * rng.uniform(0.002, 0.02, 110)
    y = A @ sky + sigma * (rng.normal(size=(110, 2)) @ [1, 1j])
    x = cs.reconstruct(A, y, prior="sparse", noise=2**0.5 * sigma, bounds=(0, None))
    assert x.min() >= 0 and cs.metrics.snr(sky, x) > 20


def test_the_sparse_prior_deblurs_points_too():
    points = np.zeros((32, 32))
    points[[8, 10, 22], [8, 11, 20]] = 100, 60, 80
    psf = cs.psf.gaussian(1)
    image = cs.operators.Blur(psf, (32, 32)) @ points
    image += np.random.default_rng(0).normal(0, 0.05, image.shape)
    x = cs.deblur(image, psf, prior="sparse", noise_model="gaussian")
    assert cs.metrics.snr(points, x) > 10
