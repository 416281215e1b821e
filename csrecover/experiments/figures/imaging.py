"""Figures of the image priors on public-domain pictures, and of the manual's MRI and CT."""

from io import BytesIO
from pathlib import Path

import numpy as np
from numpy.fft import fft2, fftshift, ifft2, ifftshift
from skimage import data
from skimage.data import shepp_logan_phantom
from skimage.transform import iradon, radon, resize

from csrecover._checks import Array
from csrecover.experiments import compressive
from csrecover.imaging import ct, mri
from csrecover.imaging.deblurring import deblur
from csrecover.imaging.frames import Frame
from csrecover.io.metadata import Picture
from csrecover.io.sample_pictures import bundled
from csrecover.io.stacks import read_image
from csrecover.metrics import psnr
from csrecover.operators import Blur
from csrecover.plots import style
from csrecover.plots.before_after import draw


def before_after(out: Path, quick: bool) -> None:
    """What `csrecover deblur photo.jpg -o sharp.png --compare` draws for simulated motion blur."""
    from PIL import Image

    scene, t = _picture("astronaut", 256), np.linspace(0, 1, 2000) ** 1.3
    if not quick:
        scene = data.astronaut()[:384].astype(float)
    path = 21 * np.array([0.45 * np.sin(4 * t), t])
    path -= path.mean(axis=1, keepdims=True)
    kernel = np.histogramdd(path.T, [np.arange(-16.5, 17)] * 2)[0]
    blurred = (Blur(kernel, scene.shape) @ scene)[16:-16, 16:-16]  # light comes in over the edge
    blurred += np.random.default_rng(0).normal(0, 1.5, blurred.shape)
    Image.fromarray(blurred.clip(0, 255).round().astype(np.uint8)).save(
        file := BytesIO(), "JPEG", quality=92
    )
    photo = Picture(np.asarray(Image.open(file)))
    sharp, settings = deblur(photo.pixels, linear="auto", full_output=True)
    draw(
        out / "before_after.png",
        "photo.jpg",
        Frame.of(photo.pixels, 2, None, None),
        sharp,
        photo,
        settings.psf,
    )


def sampling_rate(out: Path, quick: bool) -> None:
    """PSNR against the share of measurements, for each prior."""
    picture = _picture("camera", 32 if quick else 256)
    rates = [0.1, 0.3] if quick else [0.02, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5]
    results = [result for rate in rates for result in compressive.compare_priors(picture, rate)]
    with style.figure(out / "sampling_rate.png", 4.6, 3.2) as canvas:
        axes = canvas.subplots()
        for index, (prior, label) in enumerate(reversed(compressive.LABELS.items())):
            scores = [result.psnr for result in results if result.prior == prior]
            look = style.line(index) | {"marker": "os^"[index], "markersize": 4}
            axes.plot(100 * np.array(rates), scores, label=label, **look)
        axes.set(xlabel="Measurements, % of the pixels", ylabel="PSNR, dB", xlim=(0, None))
        axes.set_title("camera.png from a scrambled DCT")
        style.legend(axes)


def _picture(name: str, most: int) -> Array:
    """The centre of a bundled picture, at most `most` pixels a side."""
    pixels = read_image(bundled(name)).pixels.astype(float)
    top, left = (max(size - most, 0) // 2 for size in pixels.shape[:2])
    return pixels[top : top + most, left : left + most]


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
    _draw_scan(out / "mri.png", head, {"zero-filled": filled, "cs.mri.reconstruct": image})


def ct_example(out: Path, quick: bool) -> None:
    head = resize(shepp_logan_phantom(), (128, 128))
    angles = np.arange(0, 180, 7.5)
    sinogram = radon(head, angles).T
    sinogram += np.random.default_rng(0).normal(0, 0.3, sinogram.shape)
    plain = iradon(sinogram.T, angles)
    image = ct.reconstruct(sinogram, angles, prior="tv" if quick else "nonlocal")
    _draw_scan(out / "ct.png", head, {"back-projected": plain, "cs.ct.reconstruct": image})


def _draw_scan(path: Path, truth: Array, results: dict[str, Array]) -> None:
    titled = {f"{name}, {psnr(truth, image):.1f} dB": image for name, image in results.items()}
    with style.figure(path, 7.5, 2.75) as canvas:
        panels = zip(canvas.subplots(1, 3), ({"truth": truth} | titled).items(), strict=True)
        for axes, (title, image) in panels:
            style.show_picture(axes, image, title, 0.6)
