"""Figures of the image priors, on public-domain pictures."""

from pathlib import Path

import numpy as np

from csrecover import metrics
from csrecover._checks import Array
from csrecover.experiments import compressive, plotting
from csrecover.imaging import psf
from csrecover.imaging.deblurring import deblur
from csrecover.io.formats.images import read_image
from csrecover.io.samples import bundled
from csrecover.operators import Blur


def before_after(out: Path, quick: bool) -> None:
    """A crop of a shaken, noisy scene, restored with the default settings and by a peer."""
    from skimage.restoration import richardson_lucy

    scene = _picture("astronaut", 96 if quick else 512)
    kernel = psf.motion(15, 30)
    inside = np.s_[8:-8, 8:-8]  # so that, as in a photograph, light comes in from beyond the edge
    sharp, blurred = scene[inside], (Blur(kernel, scene.shape) @ scene)[inside]
    blurred = (blurred + np.random.default_rng(0).normal(0, 2, blurred.shape)).clip(0, 255).round()
    padded = np.pad(blurred, [(30, 30), (30, 30), (0, 0)], "edge")
    peer = richardson_lucy(padded, kernel[..., None], 30, clip=False)[30:-30, 30:-30]
    panels = {
        "Blurred": blurred,
        "Richardson–Lucy, padded": peer,
        "csrecover.deblur": deblur(blurred, kernel),
    }
    with plotting.figure(out / "before_after.png", 9, 3.4, dpi=130) as canvas:
        for axes, (name, image) in zip(canvas.subplots(1, 3), panels.items(), strict=True):
            plotting.show_picture(axes, image, f"{name}: {metrics.psnr(sharp, image, 255):.1f} dB")


def sampling_rate(out: Path, quick: bool) -> None:
    """PSNR against the share of measurements, for each prior."""
    picture = _picture("camera", 32 if quick else 256)
    rates = [0.1, 0.3] if quick else [0.02, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5]
    results = [result for rate in rates for result in compressive.compare_priors(picture, rate)]
    with plotting.figure(out / "sampling_rate.png", 4.6, 3.2) as canvas:
        axes = canvas.subplots()
        for index, (prior, label) in enumerate(reversed(compressive.LABELS.items())):
            scores = [result.psnr for result in results if result.prior == prior]
            style = plotting.line(index) | {"marker": "os^"[index], "markersize": 4}
            axes.plot(100 * np.array(rates), scores, label=label, **style)
        axes.set(xlabel="Measurements, % of the pixels", ylabel="PSNR, dB", xlim=(0, None))
        axes.set_title("camera.png from a scrambled DCT")
        plotting.legend(axes)


def _picture(name: str, most: int) -> Array:
    """The centre of a bundled picture, at most `most` pixels a side."""
    pixels = read_image(bundled(name)).pixels.astype(float)
    top, left = (max(size - most, 0) // 2 for size in pixels.shape[:2])
    return pixels[top : top + most, left : left + most]
