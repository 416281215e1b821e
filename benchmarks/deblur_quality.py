"""Deblurring beside bm3d and scikit-image. Usage: deblur_quality.py DATA [PART...]

DATA is a folder with images/, kernels/ and captured/, as docs/deblurring.md describes. The parts
are classic, shake, captured and speed.
"""

import numpy as np
from common import best_time, show
from picture_data import read_grey, run_parts
from scipy import ndimage
from skimage.restoration import richardson_lucy

import csrecover as cs

OFFSETS = np.arange(-7, 8)
BINOMIAL = np.array([1, 4, 6, 4, 1])
RATIONAL = 1 / (1 + OFFSETS[:, None] ** 2 + OFFSETS**2)
CLASSIC_BLURS = {  # the PSF, and the noise's variance; None is 1e-4 of the blurred picture's
    "1/(1+r²), variance 2": (RATIONAL, 2),
    "1/(1+r²), variance 8": (RATIONAL, 8),
    "9×9 box, 40 dB": (cs.psf.box(9), None),
    "5×5 binomial, variance 49": (np.outer(BINOMIAL, BINOMIAL), 49),
    "Gaussian 1.6, variance 4": (cs.psf.gaussian(1.6), 4),
    "Gaussian 0.4, variance 64": (cs.psf.gaussian(0.4), 64),
}


def degrade(sharp, psf, variance):
    blurred = cs.operators.Blur(psf, sharp.shape) @ sharp
    noise = np.sqrt(variance or 1e-4 * blurred.var())
    return blurred + np.random.default_rng(0).normal(0, noise, sharp.shape), psf / psf.sum(), noise


def ours(blurred, psf, noise):
    return cs.deblur(blurred, psf, boundary="periodic")


def ours_tv(blurred, psf, noise):
    return cs.deblur(blurred, psf, boundary="periodic", prior="tv")


def peer(blurred, psf, noise):
    np.trapz = np.trapezoid  # noqa: NPY201 (bm3d still calls it)
    import bm3d

    return 255 * np.squeeze(bm3d.bm3d_deblurring(blurred[..., None] / 255, noise / 255, psf))


def lucy(blurred, psf, noise=None):
    reach = max(psf.shape)
    padded = np.pad(np.maximum(blurred, 0), reach, "edge")
    return richardson_lucy(padded, psf, 30, clip=False)[reach:-reach, reach:-reach]


def mean_gains(cases, methods):
    gains = {name: [] for name in methods}
    for sharp, psf, variance in cases:
        problem = degrade(sharp, psf, variance)
        for name, method in methods.items():
            gains[name].append(cs.metrics.isnr(sharp, problem[0], method(*problem)))
    return {name: round(np.mean(values), 2) for name, values in gains.items()}


def classic(data):
    names = ("cameraman", "house", "lena512", "barbara")
    pictures = [read_grey(data, name) for name in names]
    methods = {"non-local": ours, "TV": ours_tv}
    rows = [
        {"ISNR, dB": name} | mean_gains([(picture, *blur) for picture in pictures], methods)
        for name, blur in CLASSIC_BLURS.items()
    ]
    means = {name: round(np.mean([row[name] for row in rows]), 2) for name in methods}
    show([*rows, {"ISNR, dB": "mean"} | means])


def shake(data):
    names = ("butterfly", "leaves", "starfish", "pepper")
    pictures = [read_grey(data, name) for name in names]
    kernels = [np.load(path) for path in sorted((data / "kernels").glob("shake*.npy"))]
    rows = []
    for percent in (1, 3):
        cases = [(pictures[i % 4], psf, (2.55 * percent) ** 2) for i, psf in enumerate(kernels)]
        gains = mean_gains(cases, {"non-local": ours, "bm3d": peer})
        rows.append({"ISNR, dB": f"noise {percent} %"} | gains)
    show(rows)


def aligned_psnr(sharp, x):
    """PSNR without the border, at the best shift: whole pixels to 5, then quarters about it."""

    def score(moved):
        return cs.metrics.psnr(sharp[8:-8, 8:-8], moved[8:-8, 8:-8], 1)

    whole = max(np.array(list(np.ndindex(11, 11))) - 5, key=lambda s: score(np.roll(x, s, (0, 1))))
    return max(
        score(ndimage.shift(x, whole + (np.array(q) - 2) / 4, order=1)) for q in np.ndindex(5, 5)
    )


def captured(data):
    files = [np.load(path) for path in sorted((data / "captured").glob("*.npz"))]
    methods = {
        "non-local": cs.deblur,
        "TV": lambda blurred, psf: cs.deblur(blurred, psf, prior="tv"),
        "Richardson–Lucy, padded": lucy,
    }
    rows = []
    for name, method in methods.items():
        scores = [
            aligned_psnr(file["sharp"], method(file["blurred"], file["psf"])) for file in files
        ]
        rows.append({"captured": name, "PSNR, dB": round(np.mean(scores), 2)})
    show(rows)


def speed(data):
    problem = degrade(read_grey(data, "cameraman"), RATIONAL, 2)
    blurred, psf, _ = problem
    pairs = {
        "non-local, periodic / bm3d": (lambda: ours(*problem), lambda: peer(*problem)),
        "TV, unknown border / Richardson–Lucy": (
            lambda: cs.deblur(blurred, psf, prior="tv"),
            lambda: richardson_lucy(blurred, psf, 30, clip=False),
        ),
    }
    rows = []
    for name, calls in pairs.items():
        own, other = (best_time(call, 2) for call in calls)
        rows.append({"256²": name, "ours, s": own, "peer, s": other, "speed-up": other / own})
    show(rows)


if __name__ == "__main__":
    run_parts(__doc__, classic, shake, captured, speed)
