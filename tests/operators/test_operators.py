import numpy as np
import pylops
import pytest
import pywt
from scipy import ndimage, sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator, lsqr

from csrecover import InputError
from csrecover.operators import (
    NUFFT,
    Blur,
    CodedAperture,
    Fourier,
    Gaussian,
    Hadamard,
    Radon,
    Sense,
    Wavelet,
    as_operator,
    dot_test,
)

rng = np.random.default_rng(0)
M = rng.standard_normal((7, 12))
MAPS = rng.standard_normal((2, 3, 5, 8)).view(complex)
OPERATORS = {
    "array": lambda: as_operator(M),
    "complex": lambda: as_operator(M + 1j * M[::-1]),
    "sparse": lambda: as_operator(sparse.coo_array(M)),
    "scipy": lambda: as_operator(aslinearoperator(M)),
    "pylops": lambda: as_operator(pylops.FirstDerivative((3, 4))),
    "gaussian": lambda: Gaussian(5, (3, 4)),
    "drawn": lambda: Gaussian(5, 12, orthonormal=True, memory=0),
    "blur": lambda: Blur(M[:4, :3] ** 2, (7, 5)),
    "colour blur": lambda: Blur(M[:2, :3] ** 2, (4, 5, 3), channel_axis=-1),
    "zero boundary": lambda: Blur(M[:4, :3] ** 2, (7, 5, 2), "zero", channel_axis=2),
    "hadamard": lambda: Hadamard((4, 8), [(0, 0), (3, 7), (1, 2), (3, 7)]),
    "coded aperture": lambda: CodedAperture(M[:6].reshape(3, 4, 6), shift=2),
    "haar": lambda: Wavelet((7, 13)),
    "colour haar": lambda: Wavelet((6, 4, 3), channel_axis=2),
    "one row": lambda: Wavelet((1, 9)),
    "one pixel": lambda: Wavelet((1, 1)),
    "no levels": lambda: Wavelet((3, 4), levels=0),
    "sym8": lambda: Wavelet((9, 6), "sym8"),
    "bior": lambda: Wavelet((11, 8), "bior4.4", 2),
    "bior inverse": lambda: Wavelet(13, "bior2.2").inverse,
    "dmey": lambda: Wavelet(64, "dmey"),
    "volume": lambda: Wavelet((3, 4, 5), "db2"),
    "product": lambda: M @ Blur(np.ones((2, 2)), (3, 4)) @ Wavelet((3, 4)).H,
    "multiple": lambda: (2 - 1j) * Gaussian(4, 6),
    "centred fourier": lambda: Fourier(M > 0, centered=True),
    "nufft": lambda: NUFFT(M[:, :2] / 8, (5, 4)),
    "sense": lambda: Sense(MAPS[0], M[:5, :4] > 0),
    "two sets on a trajectory": lambda: Sense(MAPS, NUFFT(M[:, :2] / 8, (5, 4))),
    "radon": lambda: Radon((7, 5), [0, 30, 45, 90, 200], 9, center=3.3),
    "fan": lambda: Radon(6, [0, 77, 135], 8, fan=(12, 20), pixel=0.7),
}


@pytest.mark.parametrize("name", OPERATORS)
def test_every_operator_against_its_dense_matrix(name):
    A = OPERATORS[name]()
    m, n = A.shape
    dense = np.stack([A.matvec(e) for e in np.eye(n)], axis=1)
    x = np.random.default_rng(1).standard_normal(2 * n).view(complex)
    assert dot_test(A, rtol=1e-12)
    assert np.allclose(np.stack([A.H.matvec(e) for e in np.eye(m)], axis=1), dense.conj().T)
    assert np.allclose(A.normal(x).ravel(), dense.conj().T @ dense @ x)
    assert A.forward(x).shape == A.out_shape and A.adjoint(np.ones(m)).shape == A.in_shape
    slack = 2 if name in ("product", "zero boundary") else 1.03
    assert 1 - 1e-9 <= A.norm_bound() / np.linalg.norm(dense, 2) <= slack
    if A.orthonormal_rows:
        assert np.allclose(dense @ dense.conj().T, np.eye(m))


@pytest.mark.parametrize("psf_shape", [(3, 3), (4, 2), (1, 6), (9, 9)])
@pytest.mark.parametrize("shape", [(16, 16), (13, 7), (5, 6)])
def test_blur_is_scipys_convolution(psf_shape, shape):
    rng = np.random.default_rng(2)
    psf, x = 5 + rng.random(psf_shape), rng.random(shape)
    assert np.allclose(Blur(psf, shape) @ x, ndimage.convolve(x, psf / psf.sum(), mode="wrap"))


@pytest.mark.parametrize("family", ["haar", "db3", "bior2.2"])
def test_wavelet_is_pywavelets_and_inverts(family):
    x = np.random.default_rng(3).random((64, 48))
    expected = pywt.coeffs_to_array(pywt.wavedec2(x, family, "periodization", 3))[0]
    assert np.allclose(Wavelet(x.shape, family) @ x, expected)
    W = Wavelet((37, 11), family)
    assert np.allclose(W.inverse @ (W @ x[:37, :11]), x[:37, :11])


@pytest.mark.parametrize("orthonormal", [False, True])
def test_gaussian_is_the_same_stored_or_drawn(orthonormal):
    stored, drawn = (Gaussian(300, 2000, 5, orthonormal=orthonormal, memory=b) for b in (1e9, 1e6))
    x = np.random.default_rng(4).standard_normal(2000)
    assert stored.matrix is not None and drawn.matrix is None
    assert np.allclose(stored.normal(x), drawn.normal(x), rtol=1e-12, atol=1e-12)
    assert stored.matrix.var() == pytest.approx(1 / (2000 if orthonormal else 300), rel=0.01)
    assert not np.allclose(Gaussian(300, 2000, 6, orthonormal=orthonormal) @ x, stored @ x)


def test_lsqr_takes_our_operators():
    A, x = Blur([[1, 8, 1]], (5, 6)), np.arange(30.0)
    assert np.allclose(lsqr(A, A @ x, atol=1e-12, btol=1e-12)[0], x)


@pytest.mark.parametrize("wrong", [lambda y: 1.01 * M.T @ y, lambda y: M.T @ y[::-1]])
def test_dot_test_catches_a_wrong_adjoint(wrong):
    assert not dot_test(LinearOperator(M.shape, lambda x: M @ x, wrong))


def test_only_a_psf_in_the_corners_is_warned_of(recwarn):
    bell = np.exp(-np.add.outer(np.arange(-4, 5) ** 2, np.arange(-4, 5) ** 2) / 4)
    for fine in (bell, np.ones((9, 9)), np.eye(9), np.ones((1, 3)), np.ones((4, 4))):
        Blur(fine, (16, 16))
    assert not recwarn
    with pytest.warns(UserWarning, match="corners"):
        Blur(np.fft.ifftshift(bell), (16, 16))


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: Blur([1, -1], 8), "psf sums to zero"),
        (lambda: Blur([1, np.nan], 8), "psf holds NaN"),
        (lambda: Blur([1, 1], (8, 8)), r"psf has shape \(2,\)"),
        (lambda: Wavelet(8, "morl"), "unknown wavelet 'morl'"),
        (lambda: Gaussian(9, 4, orthonormal=True), "m <= n"),
        (lambda: Gaussian(3, 4) @ np.ones(5), r"\(5,\).*\(4,\)"),
        (lambda: Wavelet((4, 8)) @ Wavelet((8, 4)), "cannot compose"),
        (lambda: as_operator(np.ones(3)), "2-D"),
    ],
)
def test_bad_input_is_named(call, words):
    with pytest.raises(InputError, match=words):
        call()
