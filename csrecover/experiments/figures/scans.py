"""Figures of MRI and CT, on the data that the manual's examples make."""

from pathlib import Path

import numpy as np
from numpy.fft import fft2, fftshift, ifft2, ifftshift
from skimage.data import shepp_logan_phantom
from skimage.transform import iradon, radon, resize

from csrecover._checks import Array
from csrecover.imaging import ct, mri
from csrecover.metrics import psnr
from csrecover.plots import style


def mri_example(out: Path, quick: bool) -> None:
    size = 48 if quick else 128
    head, axes = resize(shepp_logan_phantom(), (size, size)), (1, 2)
    rows, columns = np.indices(head.shape) / (size / 2) - 1
    turns = np.arange(8)[:, None, None] * np.pi / 4
    coils = np.exp(-((rows - np.cos(turns)) ** 2) - (columns - np.sin(turns)) ** 2 + 1j * turns)
    coils /= np.linalg.norm(coils, axis=0)
    kspace = fftshift(fft2(ifftshift(coils * head, axes)), axes)
    kspace += np.random.default_rng(0).normal(size=(*kspace.shape, 2)) @ [1, 1j]
    mask = (np.arange(size) % 5 == 0) | (abs(np.arange(size) - size // 2) < 8)
    filled = np.linalg.norm(fftshift(ifft2(ifftshift(kspace * mask, axes)), axes), axis=0)
    image = np.abs(mri.reconstruct(kspace, mask))
    _draw(out / "mri.png", head, {"zero-filled": filled, "cs.mri.reconstruct": image})


def ct_example(out: Path, quick: bool) -> None:
    head = resize(shepp_logan_phantom(), (128, 128))
    angles = np.arange(0, 180, 7.5)
    sinogram = radon(head, angles).T
    sinogram += np.random.default_rng(0).normal(0, 0.3, sinogram.shape)
    plain = iradon(sinogram.T, angles)
    image = ct.reconstruct(sinogram, angles, prior="tv" if quick else "nonlocal")
    _draw(out / "ct.png", head, {"back-projected": plain, "cs.ct.reconstruct": image})


def _draw(path: Path, truth: Array, results: dict[str, Array]) -> None:
    titled = {f"{name}, {psnr(truth, image):.1f} dB": image for name, image in results.items()}
    with style.figure(path, 7.5, 2.75) as canvas:
        panels = zip(canvas.subplots(1, 3), ({"truth": truth} | titled).items(), strict=True)
        for axes, (title, image) in panels:
            style.show_picture(axes, image, title, 0.6)
