"""Compressive instruments beside their usual solvers. Usage: instruments.py DATA [PART...]

DATA/compressive/instruments is as docs/compressive-instruments.md describes. The parts are video,
spectra, whole_frame, lensless, radio and single_pixel. Pictures go to out/instruments.
"""

import resource
import time
from pathlib import Path

import numpy as np
import tifffile
from common import show
from matplotlib.figure import Figure
from picture_data import run_parts
from scipy import fft, ndimage
from skimage.restoration import denoise_tv_chambolle

import csrecover as cs
from csrecover.operators import NUFFT, Blur, CodedAperture, Hadamard

MICROARCSECOND = np.pi / 180 / 3600e6


def load(data, name):
    return np.load(data / "compressive" / "instruments" / f"{name}.npz")


def timed(function, *arguments, **options):
    start = time.perf_counter()
    return function(*arguments, **options), time.perf_counter() - start


def draw(name, panels):
    figure = Figure((5, 4 * len(panels)), layout="constrained")
    wide = next(iter(panels.values())).shape
    grid = (len(panels), 1) if wide[1] > 2 * wide[0] else (1, len(panels))
    figure.set_size_inches(14, 14 * wide[0] / wide[1] * grid[0] / grid[1] + 1)
    for axes, (title, x) in zip(figure.subplots(*grid), panels.items(), strict=True):
        axes.imshow(x, cmap="gray", vmin=0, vmax=np.quantile(x, 0.999))
        axes.set(title=title, xticks=[], yticks=[])
    Path("out/instruments").mkdir(parents=True, exist_ok=True)
    figure.savefig(f"out/instruments/{name}.png")


def gap_tv(A, y, good=True, steps=40, weight=0.1):
    """Accelerated generalised alternating projection (Yuan, 2016), for an x of range about 1."""
    x, target = A.solve_damped(good * y, 0), good * y
    for _ in range(steps):
        predicted = A @ x
        target = target + good * (y - predicted)
        x = x + A.solve_damped(good * (target - predicted), 0)
        x = denoise_tv_chambolle(x, weight, max_num_iter=5, channel_axis=0)
    return x


def video(data):
    files, rows = load(data, "snapshot_video"), []
    A = CodedAperture(files["masks"])
    cs.reconstruct(small := CodedAperture(A.masks[:, :32, :32]), small @ files["drop"][:, :32, :32])
    for name in ("drop", "traffic"):
        clip, row = files[name] / 255, {"clip": name}
        for label, solve in (("ours", cs.reconstruct), ("GAP-TV", gap_tv)):
            x, seconds = timed(solve, A, A @ clip)
            psnr = np.mean([cs.metrics.psnr(*pair, 1) for pair in zip(clip, x, strict=True)])
            row |= {f"{label}, dB": psnr, f"{label}, s": seconds}
        rows.append(row)
    show(rows)


def cassi(data, rows):
    files = load(data, "cassi")
    mask, y = files["mask"][rows], files["measurement"][rows].astype(float)
    return CodedAperture(np.broadcast_to(mask, (28, *mask.shape)), shift=2), y


def spectra(data):
    table = []
    for first in (200, 400):
        A, y = cassi(data, slice(first, first + 128))
        good, row, panels = (
            np.random.default_rng(0).random(y.shape) > 0.05,
            {"rows from": first},
            {},
        )
        for label, (x, seconds) in {
            "ours": timed(cs.reconstruct, A, y, mask=good),
            "GAP-TV": timed(lambda A=A, y=y, good=good: gap_tv(A, 5 * y, good) / 5),
        }.items():
            row |= {
                f"{label}, rms": np.sqrt(np.mean((A @ x - y)[~good] ** 2)),
                f"{label}, s": seconds,
            }
            panels |= {f"{label}, band {band}": x[band] for band in (8, 22)}
        table.append(row)
        draw(f"cassi_{first}", panels)
    show(table)


def whole_frame(data):
    _, seconds = timed(cs.reconstruct, *cassi(data, slice(None)))
    show([{"seconds": seconds, "MB": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024}])


def admm_tv(y, psf, steps=100, penalties=(1e-6, 1e-5, 4e-5), weight=1e-4):
    """The algorithm of Antipa et al. (2018), with the constants of their tutorial."""
    of_blur, of_gradient, of_bounds = penalties
    margins, crop = (
        [(n // 2, n // 2) for n in y.shape],
        tuple(slice(n // 2, -n // 2) for n in y.shape),
    )
    unit, padded = np.linalg.norm(y), np.pad(y / np.linalg.norm(y), margins)
    response = np.fft.fft2(fft.ifftshift(np.pad(psf / np.linalg.norm(psf), margins)))
    roughness = sum(4 * np.sin(np.pi * f) ** 2 for f in np.ix_(*map(fft.fftfreq, padded.shape)))
    inverse = 1 / (of_blur * np.abs(response) ** 2 + of_gradient * roughness + of_bounds)
    seen = np.pad(np.ones(y.shape), margins)

    def filtered(values, factors):
        return np.fft.ifft2(np.fft.fft2(values) * factors).real

    x, blurred, pull, push = np.zeros((4, *padded.shape))
    gradient, field = np.zeros((2, 2, *padded.shape))
    for _ in range(steps):
        sparse = gradient + field / of_gradient
        sparse -= sparse.clip(-weight / of_gradient, weight / of_gradient)
        canvas = (pull + of_blur * blurred + padded) / (seen + of_blur)
        positive = np.maximum(x + push / of_bounds, 0)
        flux = of_gradient * sparse - field
        target = sum(np.roll(flux[axis], -1, axis) - flux[axis] for axis in (0, 1))
        target += of_bounds * positive - push + filtered(of_blur * canvas - pull, response.conj())
        x = filtered(target, inverse)
        blurred, gradient = filtered(x, response), np.array([np.roll(x, 1, a) - x for a in (0, 1)])
        pull += of_blur * (blurred - canvas)
        field += of_gradient * (gradient - sparse)
        push += of_bounds * (x - positive)
    return x[crop] * unit * psf.sum() / np.linalg.norm(psf)


def lensless(data):
    folder = data / "compressive" / "instruments"
    raw, pattern = (tifffile.imread(folder / f"diffusercam_{n}.tif") for n in ("raw", "psf"))

    def binned(image):
        return image.reshape(300, 4, 400, 4).mean(axis=(1, 3))

    def fine(image):
        return np.linalg.norm(image - ndimage.gaussian_filter(image, 3))

    y, psf = (binned(one - pattern[5:15, 5:15].mean()) for one in (raw, pattern))
    A = Blur(psf, y.shape, "zero")
    cs.deblur(y[:64, :64], psf[100:164, 100:164], boundary="zero")
    results = {
        "ADMM-TV, binned": timed(admm_tv, y, psf),
        "ours, binned": timed(cs.deblur, y, psf),
        "ours, the files as they are": timed(lambda: binned(cs.deblur(raw, pattern))),
    }
    show([{"": k, "misfit": fine(A @ x - y) / fine(y), "s": s} for k, (x, s) in results.items()])
    draw("lensless", {name: x[50:260, 130:370] for name, (x, _) in results.items()})


def clean(A, y, weights, test):
    """Högbom's CLEAN with natural weights: the components that do best on `test`."""
    x, residual, best = np.zeros(A.in_shape), y.copy(), (np.inf, None)
    for step in range(3000):
        dirty = A.adjoint(weights * residual).real * A.shape[1] / weights.sum()
        peak = np.abs(dirty).argmax()
        x.flat[peak] += 0.1 * dirty.flat[peak]
        residual = y - A @ x
        if step % 10 == 0 and (score := test(x)) < best[0]:
            best = score, x.copy()
    return best[1]


def radio(data):
    rows = []
    for name, edge, pixel, shortest in (("m87", 48, 2.5, 1e8), ("3c279", 96, 30, 0)):
        file = load(data, name)
        kept = np.hypot(file["u"], file["v"]) >= shortest
        u, v, y, sigma = (file[key][kept] for key in ("u", "v", "visibility", "sigma"))
        sigma = np.hypot(sigma, 0.02 * np.abs(y))
        A = NUFFT(np.c_[v, u] * pixel * MICROARCSECOND, (edge, edge))
        good = np.random.default_rng(0).random(len(y)) > 0.1

        def chi_square(x, A=A, y=y, sigma=sigma, good=good):
            return np.mean(np.abs((A @ x - y) / sigma)[~good] ** 2) / 2

        known = {"noise": 2**0.5 * sigma, "mask": good, "bounds": (0, None)}
        images = {p: cs.reconstruct(A, y, prior=p, **known) for p in ("nonlocal", "tv", "sparse")}
        images["CLEAN"] = clean(A, y, good / sigma**2, chi_square)
        rows.append({"source": name} | {key: chi_square(x) for key, x in images.items()})
        draw(name, images)
    show(rows)


def single_pixel(data):
    scans, rows = load(data, "hadamard"), []
    for name, readings in scans.items():
        every = Hadamard(readings.shape, 1)
        full = every.solve_damped(readings[*every.patterns.T], 0).ravel()[1:]
        shuffled = [
            np.random.default_rng(seed).permutation(every.patterns[1:]) for seed in range(3)
        ]
        sets = {"lowest": 0.25} | {
            f"random {seed}": np.r_[[(0, 0)], order[: readings.size // 4 - 1]]
            for seed, order in enumerate(shuffled)
        }
        for label, patterns in sets.items():
            A, row = Hadamard(readings.shape, patterns), {"scan": name, "quarter": label}
            for prior in ("nonlocal", "tv"):
                x = cs.reconstruct(A, readings[*A.patterns.T], prior=prior)
                row[prior] = cs.metrics.psnr(full, x.ravel()[1:], np.ptp(full))
            rows.append(row)
    show(rows)


if __name__ == "__main__":
    run_parts(__doc__, video, spectra, whole_frame, lensless, radio, single_pixel)
