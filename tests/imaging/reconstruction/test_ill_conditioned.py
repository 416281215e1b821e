import numpy as np
import pytest
from scipy.sparse.linalg import LinearOperator
from skimage import data

import csrecover as cs
from csrecover import operators as ops
from csrecover.metrics import psnr

PICTURE = data.camera()[100:228:2, 200:328:2].astype(float)
TURNS = np.arange(4)[:, None, None] * np.pi / 2
ROWS, COLUMNS = np.mgrid[-1:1:64j, -1:1:64j]
COILS = np.exp(-((ROWS - np.cos(TURNS)) ** 2) - (COLUMNS - np.sin(TURNS)) ** 2 + 1j * TURNS)
PROBLEMS = {
    "blur": (lambda: ops.Blur(cs.psf.gaussian(1.5), (64, 64)), 1),
    "shake": (lambda: ops.Blur(cs.psf.motion(7, 30), (64, 64)), 2),
    "projections": (lambda: ops.Radon(64, np.arange(0, 180, 3), 92), 40),
    "coils": (lambda: ops.Sense(COILS, ops.line_mask((64, 64), 0.4)), 4),
}


def measured(name):
    make, deviation = PROBLEMS[name]
    A, rng = make(), np.random.default_rng(0)
    noise = rng.normal(0, deviation, A.out_shape)
    if A.dtype.kind == "c":
        noise = (noise + 1j * rng.normal(0, deviation, A.out_shape)) / np.sqrt(2)
    return A, A @ PICTURE + noise, deviation


@pytest.mark.parametrize("name", PROBLEMS)
def test_the_noise_search_does_as_well_as_being_told_in_few_products(name):
    A, y, deviation = measured(name)
    products = []
    plain = LinearOperator(
        A.shape, lambda x: products.append(1) or A.matvec(x), A.rmatvec, dtype=A.dtype
    )
    found = cs.reconstruct(plain, y.ravel(), shape=(64, 64)).real
    told = cs.reconstruct(A, y, noise=deviation).real
    assert psnr(PICTURE, found, 255) > psnr(PICTURE, told, 255) - 0.6 > 25
    assert len(products) < 500


def test_too_low_a_noise_is_named_but_exact_data_are_not(recwarn):
    A, y, _ = measured("blur")
    cs.reconstruct(A, A @ PICTURE, noise=0)
    assert not recwarn
    with pytest.warns(UserWarning, match=r"noise is given as 0 but the data show about (0.9|1)"):
        cs.reconstruct(A, y, noise=0)


def test_a_transposed_y_is_named():
    A = ops.Radon(16, [0, 60, 120])
    with pytest.warns(UserWarning, match="transpose it"):
        cs.reconstruct(A, (A @ PICTURE[:16, :16]).T, prior="tv")


@pytest.mark.parametrize("prior", ["nonlocal", "tv", "wavelet"])
def test_bounds_hold_and_help_more_than_clipping(prior):
    truth = 5.0 + 2 * (PICTURE[::2, ::2] > 120)
    A = ops.ScrambledDCT(truth.shape, 0.35)
    free, bound = (
        cs.reconstruct(A, A @ truth, prior=prior, noise=0, bounds=bounds)
        for bounds in (None, (5, np.full(truth.shape, 7)))
    )
    assert bound.min() >= 5 and bound.max() <= 7
    assert psnr(truth, bound) > psnr(truth, free.clip(5, 7)) + 0.5


@pytest.mark.parametrize(
    ("factor", "bounds", "message"),
    [(1, (1, 0), "lower <= upper"), (1, ([0, 1], None), "shapes")],
)
def test_bad_bounds(factor, bounds, message):
    A = ops.ScrambledDCT((8, 8), 0.5)
    with pytest.raises(cs.InputError, match=message):
        cs.reconstruct(A, factor * np.arange(32), bounds=bounds)
