"""The compressive-imaging experiment: sample a picture, and reconstruct it with each prior."""

import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from csrecover import metrics, operators
from csrecover._checks import Array, as_choice, as_count, as_number
from csrecover.imaging.reconstruction import reconstruct
from csrecover.operators.masks import count_at_rate
from csrecover.plots import style

LABELS = {"wavelet": "Wavelet l1", "tv": "Total variation", "nonlocal": "Non-local"}


def _fourier(shape: tuple[int, ...], rate: float, *, rng: int) -> operators.Operator:
    return operators.Fourier(operators.variable_density_mask(shape, rate, rng=rng), real=True)


def _pixels(shape: tuple[int, ...], rate: float, *, rng: int) -> operators.Operator:
    order = np.random.default_rng(rng).permutation(np.prod(shape)).reshape(shape)
    return operators.Mask(order < count_at_rate(rate, order.size))


SAMPLINGS: dict[str, Callable[..., operators.Operator]] = {
    "dct": operators.ScrambledDCT,
    "hadamard": operators.ScrambledHadamard,
    "fourier": _fourier,
    "pixels": _pixels,
}


@dataclass(frozen=True)
class Reconstruction:
    """One prior's image, with its time and its scores against the original."""

    prior: str
    image: Array
    seconds: float
    psnr: float
    ssim: float


def compare_priors(
    picture: Array, rate: float, sampling: str = "dct", noise: float = 0, seed: int = 0
) -> Iterator[Reconstruction]:
    """Each prior's answer for a picture of levels 0 to 255. Channels are measured alike."""
    seed, noise = as_count(seed, "seed", least=0), as_number(noise, "noise")
    A = SAMPLINGS[as_choice(sampling, "sampling", SAMPLINGS)](picture.shape[:2], rate, rng=seed)
    y = A @ picture.reshape(A.shape[1], -1)
    y = y + np.random.default_rng(seed + 1).normal(0, noise, y.shape)
    for prior in LABELS:
        started = time.perf_counter()
        image = reconstruct(A, y, prior=prior, noise=noise)
        seconds = time.perf_counter() - started
        scores = metrics.psnr(picture, image, 255), metrics.ssim(picture, image, 255)
        yield Reconstruction(prior, image, seconds, *scores)


def plot_comparison(path: Path, picture: Array, results: list[Reconstruction]) -> None:
    """The original beside each reconstruction."""
    height = 2.8 * picture.shape[0] / picture.shape[1] + 0.4
    with style.figure(path, 2.8 * (len(results) + 1), min(height, 12)) as canvas:
        first, *rest = canvas.subplots(1, len(results) + 1)
        style.show_picture(first, picture, "Original")
        for axes, result in zip(rest, results, strict=True):
            title = f"{LABELS[result.prior]}, {result.psnr:.1f} dB"
            style.show_picture(axes, result.image, title)
