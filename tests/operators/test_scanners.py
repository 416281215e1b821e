import pickle

import numpy as np
import pytest
from numpy.fft import fft2, fftshift, ifftshift
from skimage.transform import radon

import csrecover as cs
from csrecover.operators import NUFFT, Fourier, Radon, Sense, as_operator, dot_test


def noise(*shape, seed=0):
    return np.random.default_rng(seed).normal(size=(*shape, 2)) @ [1, 1j]


@pytest.mark.parametrize("shape", [(8, 6), (7, 9)])
def test_centring_is_the_scanners_and_the_default_is_not(shape):
    x, maps, mask = noise(*shape), noise(3, *shape), noise(*shape, seed=1).real > 0
    kspace = fftshift(fft2(ifftshift(maps * x, (1, 2)), norm="ortho"), (1, 2))
    assert np.allclose(Sense(maps, mask) @ x, kspace[:, mask])
    assert np.allclose(Sense(maps, mask[0]) @ x, kspace[..., mask[0]].reshape(3, -1))
    assert np.allclose(Fourier(mask, centered=True) @ (maps[0] * x), kspace[0, mask])
    assert np.allclose(Fourier(mask) @ x, fftshift(fft2(x, norm="ortho"))[mask])


@pytest.mark.parametrize(("dtype", "error"), [(complex, 1e-8), (np.complex64, 1e-3)])
@pytest.mark.parametrize("shape", [(17,), (12, 9), (4, 5, 6)])
def test_nufft_is_the_direct_sum(shape, dtype, error):
    points = np.random.default_rng(0).uniform(-0.5, 0.5, (50, len(shape)))
    places = np.indices(shape).reshape(len(shape), -1).T - np.array(shape) // 2
    matrix = np.exp(-2j * np.pi * points @ places.T) / np.sqrt(len(places))
    A, x, y = NUFFT(points, shape), noise(*shape).astype(dtype), noise(50).astype(dtype)
    for ours, exact in ((A @ x, matrix @ x.ravel()), (A.rmatvec(y), matrix.conj().T @ y)):
        assert ours.dtype == dtype
        assert np.linalg.norm(ours - exact) < error * np.linalg.norm(exact)
    assert np.allclose(pickle.loads(pickle.dumps(A)) @ x, A @ x)


def test_a_trajectory_in_other_units_is_refused():
    with pytest.raises(cs.InputError, match="cycles a pixel"):
        NUFFT([[0, 3.1]], (8, 8))


@pytest.mark.parametrize("fan", [None, (150, 240)])
def test_radon_gives_the_chords_of_ellipses(fan):
    size, pixel, spacing, center, angles = 160, 0.5, 0.8, 71.3, np.arange(0, 360, 13.0)
    turn = np.radians(angles)[:, None]
    along, up = np.exp(1j * turn), 1j * np.exp(1j * turn)  # the plane as x + iy
    across = (np.arange(150) - center) * spacing * along
    start, heading = (-fan[0] * up, fan[1] * up + across) if fan else (across, up + 0 * across)
    steps = ((np.arange(4 * size) - 1.5) / 4 - size // 2) * pixel
    image, exact = 0, 0
    for middle, a, b, tilt, value in [(2j, 30, 22, 0.4, 1), (-9 + 6j, 5, 11, -1, 2)]:

        def circled(z, a=a, b=b, tilt=tilt):
            z = z * np.exp(-1j * tilt)
            return z.real / a + 1j * z.imag / b

        image += value * (abs(circled(steps - 1j * steps[:, None] - middle)) < 1)
        p, d = circled(start - middle), circled(heading / abs(heading))
        exact += value * 2 * np.sqrt((1 - ((p * d.conj()).imag / abs(d)) ** 2).clip(0)) / abs(d)
    image = image.reshape(size, 4, size, 4).mean(axis=(1, 3))
    A = Radon(size, angles, 150, center=center, fan=fan, pixel=pixel, detector_pixel=spacing)
    assert np.linalg.norm(A @ image - exact) < 0.008 * np.linalg.norm(exact)


@pytest.mark.parametrize("size", [48, 51])
def test_radon_has_scikit_images_axes_in_both_precisions(size):
    rows, columns = np.ogrid[:size, :size]
    image = np.exp(-((rows - 17) ** 2 + (columns - 29) ** 2) / 12).round(4)
    angles = np.arange(0, 180, 11.0)
    A = Radon(size, angles)
    assert np.abs(A @ image - radon(image, angles).T).max() < 0.02 * (A @ image).max()
    single = A @ image.astype(np.float32)
    assert single.dtype == A.adjoint(single).dtype == np.float32
    assert np.allclose(single, A @ image, atol=1e-4)


def test_sigpys_operators_are_taken_as_they_are():
    from sigpy import linop

    square = np.pad(np.ones((10, 10)), 7)
    mask = np.random.default_rng(0).random(square.shape) < 0.5
    mask[12, 12] = True
    A = linop.Multiply(square.shape, mask) * linop.FFT(square.shape)
    y = A(square.astype(complex))
    assert dot_test(as_operator(A))
    assert np.allclose(as_operator(A).forward(square)[mask], Fourier(mask, centered=True) @ square)
    assert np.abs(cs.reconstruct(A, y, prior="tv", noise=0) - square).max() < 0.02
    spikes = np.zeros(square.shape, complex)
    spikes[[3, 9], [20, 4]] = 1, 2j
    found = cs.recover(A, A(spikes).ravel(), 1e-4).x
    assert np.allclose(found.reshape(spikes.shape), spikes, atol=1e-3)
