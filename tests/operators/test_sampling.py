import numpy as np
import pytest
from scipy.linalg import hadamard

import csrecover as cs
from csrecover import operators as ops

RNG = np.random.default_rng(0)
MASK = RNG.random((6, 9)) < 0.4
OPERATORS = {
    "mask": ops.Mask(MASK),
    "dct": ops.ScrambledDCT((6, 9), 0.3),
    "hadamard": ops.ScrambledHadamard((8, 16), 0.3),
    "padded hadamard": ops.ScrambledHadamard((6, 9), 0.3),
    "blocks": ops.Blockwise(RNG.normal(size=(4, 6)), (6, 9), (2, 3)),
    "fourier": ops.Fourier(MASK),
    "real fourier": ops.Fourier(MASK, real=True),
}


@pytest.mark.parametrize("name", OPERATORS)
def test_claims_agree_with_the_dense_matrix(name):
    A = OPERATORS[name]
    dense = A @ np.eye(A.shape[1])
    assert ops.dot_test(A)
    assert np.linalg.norm(dense, 2) <= A.norm_bound() + 1e-9
    if A.orthonormal_rows:
        assert np.allclose(dense @ dense.conj().T, np.eye(len(dense)))


def test_fourier_and_blocks_are_laid_out_as_documented():
    x, matrix = RNG.normal(size=(6, 9)), RNG.normal(size=(2, 9))
    assert np.allclose(ops.Fourier(MASK) @ x, np.fft.fftshift(np.fft.fft2(x, norm="ortho"))[MASK])
    assert np.allclose((ops.Blockwise(matrix, x.shape) @ x)[4], matrix @ x[3:, 3:6].ravel())


def test_hadamard_rows_are_sylvesters():
    dense = ops.ScrambledHadamard(128, 1) @ np.eye(128) * 128**0.5
    assert np.allclose(dense * dense[0], hadamard(128))


@pytest.mark.parametrize("shape", [(32, 32), (31, 45)])
def test_masks_hold_frequency_zero_and_their_share(shape):
    centre = (shape[0] // 2, shape[1] // 2)
    assert ops.radial_mask(shape, 7)[centre]
    for make in (ops.variable_density_mask, ops.line_mask):
        assert make(shape, 0.25)[centre]
        assert make(shape, 0.25).mean() == pytest.approx(0.25, abs=0.02)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: ops.ScrambledDCT((4, 4), 10), "at most 1"),
        (lambda: ops.Mask(np.zeros(3)), "false everywhere"),
        (lambda: ops.Blockwise(np.ones((2, 9)), (7, 9)), "whole number of blocks"),
        (lambda: ops.Blockwise(np.ones((2, 9)), (8, 8), 4), "16 pixels.*9 columns"),
    ],
)
def test_bad_arguments_are_named(make, message):
    with pytest.raises(cs.InputError, match=message):
        make()
