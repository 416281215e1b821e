"""What a user brings, a denoiser or an operator's exact solve, serves on every path."""

import numpy as np
import pytest
from scipy import ndimage
from skimage import data

import csrecover as cs
from csrecover import operators as ops
from csrecover.imaging import priors
from csrecover.imaging.solve import as_steps, iterates

RNG = np.random.default_rng(0)
DISK = np.hypot(*np.indices((40, 40)) - 20) < 18
SCENE = 30.0 * data.camera()[80:120, 200:240] * DISK
PSF, ANGLES = cs.psf.gaussian(1.2), np.arange(0, 180, 6.0)
BLURRED = ndimage.convolve(SCENE, PSF)
NOISY = BLURRED + RNG.normal(0, 30, SCENE.shape)
COUNTS, KEPT = 4 * RNG.poisson(BLURRED / 4), RNG.random(SCENE.shape) < 0.6
SENSOR = ops.ScrambledDCT(SCENE.shape, 0.5)
KSPACE = np.fft.fftshift(np.fft.fft2(np.fft.ifftshift(SCENE)))

PATHS = {
    "deblur": lambda **given: cs.deblur(NOISY, PSF, **given),
    "tiles": lambda **given: cs.deblur(NOISY, PSF, tile=24, **given),
    "linear": lambda **given: cs.deblur(NOISY.clip(0).astype("u2"), PSF, linear=True, **given),
    "poisson": lambda **given: cs.deblur(COUNTS, PSF, noise_model="poisson", **given),
    "reconstruct": lambda **given: cs.reconstruct(SENSOR, SENSOR @ SCENE, **given),
    "inpaint": lambda **given: cs.inpaint(SCENE, KEPT, **given),
    "mri": lambda **given: abs(cs.mri.reconstruct(KSPACE, maps=np.ones((1, 40, 40)), **given)),
    "ct": lambda **given: cs.ct.reconstruct(ops.Radon(40, ANGLES) @ SCENE, ANGLES, **given),
}


@pytest.mark.parametrize("path", PATHS)
def test_a_users_denoiser_works_in_the_users_units(path):
    seen = []

    def smooth(image, deviation):
        seen.append((np.quantile(abs(image), 0.9), deviation))
        return ndimage.gaussian_filter(image, 0.5, axes=(0, 1))

    result = PATHS[path](prior=smooth)
    brightness, deviation = seen[-1]
    assert brightness == pytest.approx(np.quantile(SCENE, 0.9), rel=0.3)
    assert 0.002 < deviation / SCENE.max() < 0.1
    assert cs.metrics.snr(SCENE, result) > 10


@pytest.mark.parametrize("path", PATHS)
def test_a_prior_needs_only_a_name_and_a_denoiser(path, monkeypatch):
    calls = []

    class Smooth(priors.Prior):
        def denoiser(self, shape, units, origin, effort):
            calls.append(shape)
            return lambda x, level: ndimage.gaussian_filter(x, (0, 0.5, 0.5))

    monkeypatch.setitem(priors.named_priors(), "smooth", Smooth)
    assert cs.metrics.snr(SCENE, PATHS[path](prior="smooth")) > 10 and calls


@pytest.mark.parametrize("path", ["deblur", "reconstruct", "inpaint"])
def test_an_unknown_method_is_refused(path):
    with pytest.raises(cs.InputError, match="method.*nonsense"):
        PATHS[path](method="nonsense")


class Snapshot(ops.Operator):
    """The sum of masked frames."""

    def __init__(self, masks):
        super().__init__(masks.shape, masks.shape[1:])
        self.masks, self.solves = masks, 0

    def _forward(self, x):
        return (self.masks * x).sum(axis=0)

    def _adjoint(self, y):
        return self.masks * y

    def _solve_damped(self, y, damping):
        self.solves += 1
        return self._adjoint(y / (np.square(self.masks).sum(axis=0) + damping))


@pytest.mark.parametrize("is_orthogonal", [False, True])
@pytest.mark.parametrize("prior", ["nonlocal", "tv", "wavelet", lambda x, _: x])
def test_an_operators_own_solve_is_the_data_step(prior, is_orthogonal):
    clip, masks = np.stack([SCENE[8:32, 8:32]] * 2), np.random.default_rng(0).random((2, 24, 24))
    A = Snapshot(masks / np.linalg.norm(masks, axis=0) if is_orthogonal else masks + 0.1)
    x = cs.reconstruct(A, A @ clip, prior=prior, noise=0)
    assert A.solves > 10 and cs.metrics.snr(A @ clip, A @ x) > 35


def test_exact_steps_do_not_amplify_noise_that_is_too_faint_to_measure():
    A = ops.Blur(cs.psf.motion(9, 30), SCENE.shape)
    y = A @ SCENE + np.random.default_rng(0).normal(0, 0.5, SCENE.shape)
    assert cs.metrics.snr(SCENE, cs.reconstruct(A, y, noise=0)) > 25


def test_the_loop_finds_the_posterior_mean_of_a_gaussian():
    """With the prior N(0, 1) and y = x + N(0, 1), that mean is y / 2."""

    class Identity:
        def nearest(self, z, coupling):
            return (3 + coupling * z) / (1 + coupling)

    levels = np.full(400, 0.1)
    steps = as_steps(levels, levels**-2)
    *_, x = iterates(Identity(), lambda z, s: z / (1 + s**2), np.zeros((1, 2, 2)), steps, 0.5)
    assert np.allclose(x, 1.5, atol=0.01)


def test_snapshot_video(shared_data):
    """Low-rank passes without the Wiener pass reach 21.6 dB."""
    files = np.load(shared_data / "compressive" / "instruments" / "snapshot_video.npz")
    clip, masks = (files[name][:, 64:192, 64:192] for name in ("traffic", "masks"))
    A = Snapshot(masks.astype(float))
    assert cs.metrics.psnr(clip, cs.reconstruct(A, A @ clip, noise=0)) > 26


@pytest.mark.filterwarnings("error")
def test_exact_snapshots_are_not_said_to_be_noisy():
    clip = np.stack([30.0 * data.camera()[80 + k : 120 + k, 200:240] for k in range(6)])
    A = Snapshot(1.0 * (np.random.default_rng(0).random(clip.shape) < 0.5))
    cs.reconstruct(A, A @ clip, prior="tv", noise=0)
