import numpy as np
import pytest
from scipy import fft, sparse
from scipy.sparse.linalg import aslinearoperator

import csrecover as cs
from csrecover import operators as ops
from csrecover.operators.base import on_real_input, resolution, solves_exactly
from csrecover.sparse.design import Extended

RNG = np.random.default_rng(0)
M, MASK, PSF = RNG.normal(size=(7, 12)), RNG.random((6, 8)) < 0.4, RNG.random((3, 4))
BLUR, HAAR = ops.Blur(PSF, (6, 8)), ops.Wavelet((6, 8), levels=1)
DCT = aslinearoperator(fft.dct(np.eye(48), norm="ortho"))  # a basis that does not say so
EXACT = {
    "blur": BLUR,
    "blur with zeros": ops.Blur(np.ones((2, 2)), (6, 8)),
    "colour blur": ops.Blur(PSF, (4, 5, 3)),
    "blur's adjoint": BLUR.H,
    "blur of a basis": BLUR @ HAAR.H,
    "blur of a padded basis": BLUR @ ops.Wavelet((6, 8), "db2", 2).inverse,
    "blur of another library's basis": BLUR @ DCT,
    "scaled all over": 3 * ((0.5j * BLUR) @ (2 * HAAR.H)),
    "basis after a blur": ops.Wavelet((6, 8), levels=2) @ BLUR,
    "mask": ops.Mask(MASK),
    "mask of a basis": ops.Mask(MASK) @ HAAR.H,
    "scrambled": ops.ScrambledDCT((6, 8), 0.3),
    "drawn rows": ops.Gaussian(5, 12, orthonormal=True, memory=0),
    "blocks of a basis": ops.Blockwise(M[:4, :6], (6, 8), (3, 2)) @ HAAR.H,
    "blocks": ops.Blockwise(M[:4, :6], (6, 9), (2, 3)),
    "real fourier": ops.Fourier(MASK[:, :7], real=True),
    "fourier": ops.Fourier(MASK, centered=True),
    "real fourier of a basis": on_real_input(ops.Fourier(MASK, centered=True) @ HAAR.H),
    "wide": ops.as_operator(M),
    "tall": ops.as_operator(M.T),
    "dependent rows": ops.as_operator(np.r_[M, M[:2]]),
    "complex wide": ops.as_operator(M + 1j * M[::-1]),
    "complex tall": ops.as_operator((M + 1j * M[::-1]).T),
    "complex on real": on_real_input(ops.as_operator(M[:4] + 1j * M[3:])),
    "real on real": on_real_input(BLUR),
    "sparse": ops.as_operator(sparse.csr_array(M)),
    "shaped gaussian": ops.Gaussian(9, (6, 8)) @ HAAR.H,
    "ridge": Extended(BLUR, False, 0.2, 1),
    "ridge, intercept and two targets": Extended(ops.as_operator(M), True, 0.2, 2),
}
ITERATIVE = {
    "foreign": ops.as_operator(aslinearoperator(M)),
    "masked blur": ops.Mask(MASK) @ BLUR,
    "biorthogonal": BLUR @ ops.Wavelet((6, 8), "bior2.2", 1).inverse,
    "foreign on real": on_real_input(ops.as_operator(aslinearoperator(M[:4] + 1j * M[3:]))),
}


@pytest.mark.parametrize("damping", [0, 1e-4, 0.3, 50])
@pytest.mark.parametrize("name", EXACT | ITERATIVE)
def test_against_lstsq_on_the_stacked_matrix(name, damping):
    A = (EXACT | ITERATIVE)[name]
    dense, y = A @ np.eye(A.shape[1]), RNG.normal(size=(A.shape[0], 2)) @ [1, 1j]
    rows, data = np.r_[dense, damping**0.5 * np.eye(A.shape[1])], np.r_[y, np.zeros(A.shape[1])]
    if A.real_input:
        rows, data = np.r_[rows.real, rows.imag], np.r_[data.real, data.imag]
    expected, x = np.linalg.lstsq(rows, data, rcond=1e-9)[0], A.solve_damped(y, damping)
    assert solves_exactly(A) == (name in EXACT) and x.shape == A.in_shape
    tol = 1e-9 if name in EXACT and damping else 1e-6
    assert np.linalg.norm(x.ravel() - expected) <= tol * np.linalg.norm(expected)
    assert np.allclose(resolution(A, x, damping), A.solve_damped(A @ x, damping))


class Diagonal(ops.Operator):
    def _forward(self, x):
        return (1 + np.arange(48)) * x

    _adjoint = _forward

    def _solve_damped(self, y, damping):
        self.was_asked = True
        return self._forward(y) / ((1 + np.arange(48)) ** 2 + damping)


def test_a_users_own_solve_serves_through_a_basis():
    D, y = Diagonal(48, 48), RNG.normal(size=48)
    A = 2 * D @ DCT
    x = A.solve_damped(y, 0.7)
    assert D.was_asked and np.allclose(A.normal(x) + 0.7 * x, A.adjoint(y))


@pytest.mark.parametrize(("y", "damping", "words"), [(7, -1, "damping"), (8, 1, r"\(8,\)")])
def test_bad_input_is_named(y, damping, words):
    with pytest.raises(cs.InputError, match=words):
        EXACT["wide"].solve_damped(np.ones(y), damping)
