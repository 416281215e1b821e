"""Denoising with nothing given, beside BM3D and BM4D.

python benchmarks/denoising.py DATA [cameras instruments white textures clean uneven stacks signals
                                     large deconvolution]

`cameras` keeps bm3d's results in out/peers, since they take most of an hour to compute.
"""

import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
from common import best_time, show
from noisy_data import (
    busiest,
    camera_pairs,
    head,
    moving_picture,
    read_colour,
    reduced,
    sharp_photographs,
)
from picture_data import read_grey, run_parts
from PIL import Image
from scipy import ndimage
from skimage import data, restoration

import csrecover as cs

KEPT = Path(__file__).resolve().parents[1] / "out" / "peers"
PEER_LEVELS = (15, 20, 25)
PICTURES = ["cameraman", "house", "pepper", "starfish", "butterfly", "leaves", "lena512", "barbara"]
PEAK_MEMORY = """
import resource, sys
from csrecover.cli import main
try:
    main()
finally:
    print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3)
"""


def psnr(truth, x, peak=255):
    return cs.metrics.psnr(truth, np.clip(x, 0, peak), peak)


def timed(call, *arguments, **options):
    start = time.perf_counter()
    return call(*arguments, **options), time.perf_counter() - start


def with_noise(image, level):
    return image + np.random.default_rng(0).normal(0, level, image.shape)


def kept_bm3d(name, noisy, level):
    import bm3d

    if not (path := KEPT / f"{name}_bm3d_{level}.npy").exists():
        KEPT.mkdir(parents=True, exist_ok=True)
        np.save(path, 255 * bm3d.bm3d_rgb(noisy / 255, level / 255).astype(np.float32))
    return np.load(path)


def cameras(folder):
    rows = []
    for name in ("cc", "polyu"):
        scores, ratios = [], []
        for scene, clean, noisy in camera_pairs(folder, name):
            ours, settings = cs.denoise(noisy, full_output=True)
            peers = [kept_bm3d(scene, noisy, level) for level in PEER_LEVELS]
            scores.append([psnr(clean, x) for x in (noisy, ours, *peers)])
            ratios.append(settings.noise / np.std(noisy - clean))
        scores = np.array(scores)
        best = int(scores[:, 2:].mean(axis=0).argmax())
        halves = {"polyu, fitted": np.s_[::2], "polyu, left out": np.s_[1::2]}
        for title, part in ({name: np.s_[:]} | (halves if name == "polyu" else {})).items():
            before, ours, peer = scores[part].mean(axis=0)[[0, 1, 2 + best]]
            rows.append(
                {
                    "set": title,
                    "input": round(before, 2),
                    "ours": round(ours, 2),
                    "bm3d_rgb": f"{peer:.2f} at {PEER_LEVELS[best]}",
                    "lead": round(ours - peer, 2),
                    "noise over the true": f"{min(ratios[part]):.2f} to {max(ratios[part]):.2f}",
                }
            )
    show(rows)


def instruments(folder):
    """Fluorescence and OCT, after a fit of gain and offset, beside the best Gaussian filter."""

    def fitted_psnr(truth, x):
        unexplained = truth.var() * (1 - np.corrcoef(truth.ravel(), x.ravel())[0, 1] ** 2)
        return 10 * np.log10(255**2 / unexplained)

    rows, widths = [], np.geomspace(0.6, 3.3, 8)
    for path in sorted((folder / "noise").glob("*/*.npz")):
        truth, noisy = (np.load(path)[key].astype(float) for key in ("reference", "noisy"))
        ours = fitted_psnr(truth, x := cs.denoise(noisy))
        peer = max(fitted_psnr(truth, ndimage.gaussian_filter(noisy, width)) for width in widths)
        rows.append(
            {
                "frame": f"{path.parent.name}/{path.stem}",
                "ours": round(ours, 2),
                "Gaussian filter": round(peer, 2),
                "lead": round(ours - peer, 2),
                "mean over the input's": round(x.mean() / noisy.mean(), 4),
            }
        )
    show(rows)
    print(f"mean lead: {np.mean([row['lead'] for row in rows]):.2f}")


def white(folder):
    import bm3d

    rows, pictures = [], [read_grey(folder, name) for name in PICTURES]
    cs.denoise(with_noise(pictures[0], 15))
    for level in (15, 25, 50):
        figures = []
        for picture in pictures:
            noisy = with_noise(picture, level)
            theirs, their_time = timed(bm3d.bm3d, noisy, level)
            ours, our_time = cs.denoise(noisy), best_time(lambda y=noisy: cs.denoise(y), 1)
            figures.append([psnr(picture, ours), psnr(picture, theirs), their_time / our_time])
        ours, theirs, speed = np.transpose(figures)
        rows.append(
            {
                "noise": level,
                "ours": round(ours.mean(), 2),
                "bm3d": round(theirs.mean(), 2),
                "lead": f"{(ours - theirs).mean():.2f}; least {(ours - theirs).min():.2f}",
                "times as fast": f"{np.median(speed):.0f}; least {speed.min():.0f}",
            }
        )
    show(rows)
    colour = read_colour(folder, "starfish")
    noisy = with_noise(colour, 25)
    theirs = 255 * bm3d.bm3d_rgb(noisy / 255, 25 / 255)
    print(
        f"colour at 25: {psnr(colour, cs.denoise(noisy)):.2f}, bm3d_rgb {psnr(colour, theirs):.2f}"
    )


def textures(folder):
    """Photographs that calibration/blend.py leaves out: their middles, and their busiest crops."""
    import bm3d

    rows, pictures = (
        [],
        [reduced(one, 1.5, is_grey=True) for one in sharp_photographs(folder)[1::2]],
    )
    middles = [x[max(len(x) // 2 - 128, 0) :, max(x.shape[1] // 2 - 128, 0) :] for x in pictures]
    for title, crops in ("middle", middles), ("busiest", [busiest(x, 256) for x in pictures]):
        leads = []
        for crop in (one[:256, :256] for one in crops):
            noisy = with_noise(crop, 25)
            leads.append(psnr(crop, cs.denoise(noisy)) - psnr(crop, bm3d.bm3d(noisy, 25)))
        figures = {"lead": np.mean(leads), "median": np.median(leads), "least": min(leads)}
        rows.append(
            {"crops": f"{len(leads)}, {title}"} | {k: round(v, 2) for k, v in figures.items()}
        )
    show(rows)


def uneven(folder):
    """Noise that varies with place, impulses and clipping, each on the cameraman."""
    x, rng = read_grey(folder, "cameraman"), np.random.default_rng(0)
    ramp = np.broadcast_to(np.linspace(5, 35, x.shape[1]), x.shape)
    is_hit, faint = rng.random(x.shape) < 0.05, with_noise(x, 5)
    frames = {
        "a deviation from 5 to 35": with_noise(0 * x, 1) * ramp + x,
        "5 % salt and pepper": np.where(is_hit, rng.choice([0, 255], x.shape), faint),
        "5 % of any value": np.where(is_hit, rng.uniform(0, 255, x.shape), faint),
        "25, clipped": with_noise(x, 25).clip(0, 255),
    }
    filters = {
        "input": np.array,
        "ours": cs.denoise,
        "median": lambda y: ndimage.median_filter(y, 3),
    }
    show(
        [
            {"noise": k} | {n: round(psnr(x, f(y)), 1) for n, f in filters.items()}
            for k, y in frames.items()
        ]
    )


def clean(folder):
    names = "grass gravel brick coins text camera chelsea coffee astronaut immunohistochemistry"
    pictures = {name: getattr(data, name)() for name in names.split()}
    pictures |= {name: read_grey(folder, name) for name in PICTURES}
    with warnings.catch_warnings(action="ignore"):
        show([{"picture": k, "dB": round(psnr(x, cs.denoise(x)), 1)} for k, x in pictures.items()])
        for half, title in enumerate(("used in fitting", "left out")):
            crops = [
                busiest(reduced(photograph, factor, is_grey), 200)
                for photograph in sharp_photographs(folder)[half::2]
                for factor, is_grey in ((1, False), (2, False), (2, True))
            ]
            scores = np.array([psnr(x, cs.denoise(x)) for x in crops])
            print(
                f"busiest crops, {title}: {np.sum(scores < 36)} of {len(scores)} under 36 dB, "
                f"least {scores.min():.1f}, median {np.median(scores):.1f}"
            )


def stacks(folder):
    import bm4d

    clip = moving_picture(read_grey(folder, "cameraman") / 255, 20, 96)
    rows = []
    for name, volume in {"head": head(folder), "a simulated clip": clip}.items():
        noisy = with_noise(volume, 0.06)
        theirs, their_time = timed(bm4d.bm4d, noisy, 0.06)
        by_planes = np.array([cs.denoise(plane, noise=0.06) for plane in noisy])
        rows.append(
            {
                "stack": name,
                "ours": round(psnr(volume, cs.denoise(noisy), 1), 2),
                "plane by plane": round(psnr(volume, by_planes, 1), 2),
                "bm4d": round(psnr(volume, theirs, 1), 2),
                "times as fast": round(their_time / best_time(lambda y=noisy: cs.denoise(y), 2)),
            }
        )
    show(rows)


def signals(folder):
    ecg = np.load(folder / "signals" / "ecg.npz")["millivolts"]
    trumpet = np.load(folder / "signals" / "trumpet.npz")["samples"].astype(float)
    rows = []
    for name, signal in {"ECG": ecg - ecg.mean(), "trumpet": trumpet}.items():
        noisy = with_noise(signal, signal.std() / 10**0.5)
        results = {"input": noisy, "ours": cs.denoise(noisy)}
        results["BayesShrink"] = restoration.denoise_wavelet(noisy, wavelet="sym8")
        rows.append(
            {"SNR": name} | {k: round(cs.metrics.snr(signal, x), 1) for k, x in results.items()}
        )
    show(rows)


def large(folder):
    """Whole commands on twelve megapixels, tiled from a real noisy frame and with white noise."""
    _, clean, noisy = list(camera_pairs(folder, "cc"))[-2]
    rows = []
    for kind, tile in {"camera": noisy, "white": with_noise(clean, 15).clip(0, 255)}.items():
        with tempfile.TemporaryDirectory() as place:
            picture = np.pad(tile.astype(np.uint8), [(0, 2488), (0, 3488), (0, 0)], "symmetric")
            Image.fromarray(picture).save(source := f"{place}/in.tif")
            for words in ("denoise", "denoise --memory 1GB", "deblur --psf gaussian:1"):
                command = [sys.executable, "-c", PEAK_MEMORY, *words.split(), source]
                said, seconds = timed(subprocess.check_output, [*command, "-o", f"{place}/out.tif"])
                peak = round(float(said.split()[-1]))
                rows.append({"noise": kind, "command": words, "s": round(seconds, 1), "MB": peak})
    show(rows)


def deconvolution(folder):
    """Under noise that a shift by half a pixel has smoothed, beside the best hand-set level."""
    psfs = {"gaussian:1.6": cs.psf.gaussian(1.6), "disk:3": cs.psf.disk(3)}
    psfs |= {"motion:13,30": cs.psf.motion(13, 30), "gaussian:0.7": cs.psf.gaussian(0.7)}
    rows, pictures = [], [read_grey(folder, name) for name in ("cameraman", "house", "starfish")]
    for name, psf in psfs.items():
        for level in (4, 12):
            gains = []
            for sharp in pictures:
                noise = ndimage.shift(with_noise(0 * sharp, level), 0.5, order=1, mode="wrap")
                blurred = ndimage.convolve(sharp, psf) + noise
                with warnings.catch_warnings(action="ignore"):
                    default, *by_hand = (
                        cs.metrics.isnr(sharp, blurred, cs.deblur(blurred, psf, noise=given))
                        for given in (None, *(level * np.geomspace(0.35, 1.4, 5)))
                    )
                gains.append([default, max(by_hand), max(by_hand) - default])
            default, by_hand, loss = np.transpose(gains)
            rows.append(
                {
                    "PSF": name,
                    "noise": level / 2,
                    "default": round(default.mean(), 2),
                    "best hand-set": round(by_hand.mean(), 2),
                    "most lost": round(loss.max(), 2),
                }
            )
    show(rows)


if __name__ == "__main__":
    run_parts(
        __doc__,
        cameras,
        instruments,
        white,
        textures,
        clean,
        uneven,
        stacks,
        signals,
        large,
        deconvolution,
    )
