"""Small runs on every path through imaging, each with the truth that it should come near.

After a change that is meant to move results: python runs.py > scores.json
"""

import json
import warnings
from functools import partial

import numpy as np
from scipy import ndimage
from skimage import data

import csrecover as cs
from csrecover import operators as ops

PRIORS = ("nonlocal", "tv", "wavelet")
GREY = data.camera()[70:134, 200:272].astype(float)
COLOUR = data.astronaut()[80:144, 180:244].astype(float)
CLIP = np.stack([data.camera()[90 + k : 122 + k, 200:232] for k in range(8)]).astype(float)
SIGNAL = data.camera()[200].astype(float)
MOTION, SPOT, SPOT_3D = cs.psf.motion(7, 30), cs.psf.gaussian(1.3), cs.psf.gaussian(0.8, 3)


def normal(*shape, seed=0):
    return np.random.default_rng(seed).normal(size=shape)


def blurred(sharp, psf, noise=2.0, mode="reflect"):
    kernel = psf.reshape(psf.shape + (1,) * (sharp.ndim - psf.ndim))
    return ndimage.convolve(sharp, kernel, mode=mode) + noise * normal(*sharp.shape)


def counted(light):
    return np.random.default_rng(0).poisson(light)


def smooth(image, deviation):
    """A user's denoiser, for grey levels of 0 to 255."""
    return ndimage.gaussian_filter(image, min(deviation / 25, 1), axes=(0, 1))


def denoising():
    grain = ndimage.gaussian_filter(30 * normal(*COLOUR.shape), (0.8, 0.8, 0))
    phase = np.exp(1j * np.linspace(0, 2, GREY.shape[1]))
    for name, truth, noisy, options in [
        ("grey", GREY, GREY + 15 * normal(*GREY.shape), {}),
        ("colour", COLOUR, COLOUR + 15 * normal(*COLOUR.shape), {}),
        ("grain", COLOUR, COLOUR + grain, {}),
        ("counts", GREY / 4, counted(GREY / 4), {}),
        ("clip", CLIP, CLIP + 15 * normal(*CLIP.shape), {"noise": 15}),
        ("signal", SIGNAL, SIGNAL + 5 * normal(512), {"noise": 5}),
        ("complex", GREY * phase, GREY * phase + 9 * normal(*GREY.shape, 2) @ [1, 1j], {}),
        ("tiles", GREY, GREY + 15 * normal(*GREY.shape), {"tile": 40, "weight": 1.2}),
        ("mask", GREY, GREY + 9 * normal(*GREY.shape), {"mask": normal(64, 72, seed=1) < 1}),
    ]:
        yield f"denoise {name}", truth, partial(cs.denoise, noisy, **options)


def gaussian_deconvolution():
    grey, colour = blurred(GREY, MOTION), blurred(COLOUR, MOTION)
    for prior in (*PRIORS, smooth):
        name = getattr(prior, "__name__", prior)
        yield f"deblur {name}", GREY, partial(cs.deblur, grey, MOTION, prior=prior)
        yield f"deblur colour {name}", COLOUR, partial(cs.deblur, colour, MOTION, prior=prior)
    slope = np.linspace(10, 40, GREY.shape[1]) * np.ones_like(GREY)
    for name, truth, image, psf, options in [
        ("periodic", GREY, blurred(GREY, MOTION, 1, "wrap"), MOTION, {"boundary": "periodic"}),
        ("reflect", GREY, blurred(GREY, SPOT), SPOT, {"boundary": "reflect"}),
        ("noiseless", GREY, blurred(GREY, SPOT, 0), SPOT, {"noise": 0}),
        ("given", GREY, grey, MOTION, {"noise": 3, "weight": 2, "robust": False}),
        ("tiles", GREY, grey, MOTION, {"tile": 40}),
        ("mask", GREY, grey, MOTION, {"mask": normal(64, 72, seed=1) < 1}),
        ("clipped", 1.5 * GREY, (1.5 * grey).clip(0, 255), MOTION, {}),
        ("linear", COLOUR, colour.clip(0, 255).astype(np.uint8), MOTION, {"linear": True}),
        ("rough PSF", GREY, grey, cs.psf.motion(8, 38), {}),
        ("field", GREY, grey, np.array([[MOTION] * 2] * 2), {}),
        ("background", GREY, grey + slope, MOTION, {"background": slope}),
        ("signal", SIGNAL, blurred(SIGNAL, np.ones(5) / 5), np.ones(5), {}),
        ("narrow", GREY[:6], blurred(GREY[:6], SPOT), SPOT, {}),
        ("stack", CLIP, blurred(CLIP, SPOT_3D), SPOT_3D, {"spacing": (2, 1, 1)}),
    ]:
        yield f"deblur {name}", truth, partial(cs.deblur, image, psf, **options)


def poisson_deconvolution():
    scene, stars = GREY[:48, :48], (normal(48, 48) > 2.5) * 3000.0
    slope = np.linspace(10, 40, 48) * np.ones((48, 48))
    for name, truth, psf, ground, options in [
        ("default", scene, SPOT, 0, {}),
        ("nonlocal", scene, MOTION, 0, {"prior": "nonlocal", "gain": 1}),
        ("wavelet", 40 * scene, SPOT, 0, {"prior": "wavelet", "boundary": "reflect"}),
        ("tv", scene, MOTION, 0, {"prior": "tv", "boundary": "reflect"}),
        ("stars", stars, SPOT, 2, {"background": 2}),
        ("background", scene, SPOT, slope, {"background": slope, "prior": "tv"}),
        ("stack", CLIP[:, :24, :24] / 4, SPOT_3D, 0, {}),
    ]:
        counts = counted(blurred(truth, psf, 0) + ground)
        yield (
            f"poisson {name}",
            truth,
            partial(cs.deblur, counts, psf, noise_model="poisson", **options),
        )


def reconstruction():
    scene = GREY[:40, :40]
    A, kept = ops.ScrambledDCT(scene.shape, 0.3), normal(40, 40) > 0
    for prior in (*PRIORS, smooth):
        name = getattr(prior, "__name__", prior)
        yield f"reconstruct {name}", scene, partial(cs.reconstruct, A, A @ scene, prior=prior)
        yield f"inpaint {name}", scene, partial(cs.inpaint, scene, kept, prior=prior)
    fourier = ops.Fourier(ops.variable_density_mask(scene.shape, 0.4))
    for name, truth, B, options in [
        ("noisy", scene, A, {}),
        ("bounded wavelet", scene, A, {"prior": "wavelet", "bounds": (0, 255), "noise": 3}),
        ("bounded tv", scene, A, {"prior": "tv", "bounds": (0, 255), "noise": 3}),
        ("matrix", scene[:24, :24], ops.Gaussian(250, (24, 24)), {}),
        ("blocks", scene, ops.Blockwise(normal(24, 64), scene.shape), {"noise": 3}),
        ("fourier", scene, fourier, {"noise": 3}),
        ("colour", COLOUR[:32, :32], ops.ScrambledDCT((32, 32, 3), 0.3), {"noise": 3}),
        ("clip", CLIP, ops.ScrambledDCT(CLIP.shape, 0.2), {"noise": 3}),
    ]:
        y = B @ truth + 3 * normal(*B.out_shape)
        yield f"reconstruct {name}", truth, partial(cs.reconstruct, B, y, **options)


def scans():
    rows, columns = np.indices((48, 48)) / 24 - 1
    body = GREY[:48, :48] * (np.hypot(rows, columns) < 0.8)
    coils = np.exp(-((rows - [[[1]], [[-1]], [[0]]]) ** 2) + 1j * columns * [[[1]], [[0]], [[-1]]])
    coils /= np.linalg.norm(coils, axis=0)
    kspace = np.fft.fftshift(np.fft.fft2(np.fft.ifftshift(coils * body, (1, 2))), (1, 2))
    lines = (np.arange(48) % 2 == 0) | (abs(np.arange(48) - 24) < 9)
    kspace = (kspace + 50 * normal(*kspace.shape, 2) @ [1, 1j]) * lines
    angles = np.arange(0, 180, 9.0)
    sinogram = ops.Radon(48, angles) @ body
    sinogram += 10 * normal(*sinogram.shape)
    for prior in PRIORS:
        yield f"mri {prior}", body, lambda p=prior: abs(cs.mri.reconstruct(kspace, prior=p))
        yield f"ct {prior}", body, partial(cs.ct.reconstruct, sinogram, angles, prior=prior)
    series = np.stack([kspace, 0.9 * kspace, 0.8 * kspace])
    truth = body * [[[1]], [[0.9]], [[0.8]]]
    yield "mri dynamic", truth, lambda: abs(cs.mri.reconstruct(series, dynamic=True))


KINDS = denoising, gaussian_deconvolution, poisson_deconvolution, reconstruction, scans
RUNS = {name: (truth, call) for kind in KINDS for name, truth, call in kind()}


def score(name):
    """The SNR in dB, and the number of warnings."""
    truth, call = RUNS[name]
    with warnings.catch_warnings(record=True, action="always") as said:
        return [round(float(cs.metrics.snr(truth, call())), 4), len(said)]


if __name__ == "__main__":
    print("{\n" + ",\n".join(f'"{name}": {json.dumps(score(name))}' for name in RUNS) + "\n}")
