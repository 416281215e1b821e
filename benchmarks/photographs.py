"""Real photographs, with their PSFs and without. Usage: photographs.py DATA [PART...]

DATA is as docs/photographs.md describes. The parts are real, kohler, captured, harmless, speed,
large, pairs, partly_blurred and lai.
"""

import os
import tempfile
import time
import warnings
from functools import partial
from multiprocessing import Pool
from pathlib import Path

import numpy as np
from blind_photographs import LARGE, NOT_BLURRED, SMALL, make_photograph, scenes
from common import best_time, show
from deblur_quality import peer
from flawed_photographs import shake
from picture_data import run_parts
from PIL import Image
from scipy import ndimage, signal
from skimage import data as samples

import csrecover as cs
from csrecover.imaging.deblurring.blur import ESTIMATION_SHARE

SHARP = ("astronaut", "camera", "chelsea", "coffee", "brick", "grass", "gravel")


def read(path, mode="RGB"):
    return np.asarray(Image.open(path).convert(mode))


def aligned_psnr(truth, x, border, fit_gain=False):
    """PSNR of the luma inside the border, at the best shift, which is found to a quarter pixel."""
    truth, x = (np.clip(a, 0, 255) * 1.0 for a in (truth, x))
    truth, x = (a @ [0.299, 0.587, 0.114] if a.ndim == 3 else a for a in (truth, x))
    inner = np.s_[border:-border, border:-border]
    core = truth[inner]

    def score(shift):
        moved = ndimage.shift(x, shift, order=1, mode="nearest")[inner]
        gain = np.vdot(moved, core) / np.vdot(moved, moved) if fit_gain else 1
        return cs.metrics.psnr(core, gain * moved, 255)

    energy, product = (
        signal.correlate(a, b, "valid") for a, b in ((x**2, 1 + 0 * core), (x, core))
    )
    fit = product**2 / energy.clip(1e-12) if fit_gain else 2 * product - energy
    shift = border - np.array(np.unravel_index(fit.argmax(), fit.shape), float)
    for axis in np.eye(2):
        shift = max((shift + axis * quarters / 4 for quarters in range(-3, 4)), key=score)
    return score(shift)


def real(data):
    rows = []
    for kernel in sorted((data / "photographs" / "real").glob("*_psf.png")):
        name = kernel.name.removesuffix("_psf.png")
        photo = read(next(kernel.parent.glob(f"{name}.*")))
        published = read(kernel.with_name(f"{name}_published.png"))
        x = cs.deblur(photo, read(kernel, "L"), linear="auto")
        nearness = aligned_psnr(published, x, 30) - aligned_psnr(published, photo, 30)
        rows.append({"picture": name, "nearness, dB": round(nearness, 1)})
    show(rows)


def scores_of_kohler(kernel):
    photo = read(kernel.with_name(kernel.name.replace("_psf", "")))
    sharp = read(kernel.with_name(f"{kernel.name.split('_')[0]}_sharp.jpg"))
    results = [cs.deblur(photo, psf, linear="auto") for psf in (read(kernel, "L"), None)]
    return [aligned_psnr(sharp, x, 60, fit_gain=True) for x in (photo, *results)]


def kohler(data):
    scores = on_each_core(scores_of_kohler, sorted(data.glob("photographs/kohler/*_psf.png")))
    show(
        [dict(zip(("input", "Wen's kernels", "no PSF"), np.mean(scores, 0).round(2), strict=True))]
    )


def captured(data):
    files = map(np.load, sorted((data / "captured").glob("*.npz")))
    scores = [aligned_psnr(255 * f["sharp"], 255 * cs.deblur(f["blurred"]), 15) for f in files]
    show([{"no PSF, mean": round(np.mean(scores), 2), "least": round(min(scores), 2)}])


def harmless(_):
    rows = []
    for name in SHARP:
        sharp = getattr(samples, name)().astype(float)
        row = {"picture": name, "unchanged": np.array_equal(cs.deblur(sharp), sharp)}
        sharp = sharp[:320, :320]
        for label, psf in (("disk:4", cs.psf.disk(4)), ("motion:17,65", cs.psf.motion(17, 65))):
            image = ndimage.convolve(sharp, psf if sharp.ndim == 2 else psf[..., None])
            image += np.random.default_rng(0).normal(0, 2, sharp.shape)
            found, true = (cs.metrics.isnr(sharp, image, cs.deblur(image, k)) for k in (None, psf))
            row[f"share of the gain, {label}"] = round(found / true, 2)
        rows.append(row)
    show(rows)


def change_by_command(sharp, photo):
    """The gain in dB by `csrecover deblur` with no option; None if the picture is left as it is."""
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        Image.fromarray(photo).save(source := Path(folder, "photo.png"))
        cs.deblur_file(source, target := Path(folder, "restored.png"))
        x = np.asarray(Image.open(target))
    if np.array_equal(x, photo):
        return None
    return (
        -np.inf if sharp is photo else aligned_psnr(sharp, x, 20) - aligned_psnr(sharp, photo, 20)
    )


def summary(name, gains):
    changes = [gain or 0 for gain in gains]
    row = {"set": name, "pictures": len(gains), "untouched": gains.count(None)}
    row |= {"lose over 0.5 dB": sum(gain < -0.5 for gain in changes)}
    return row | {"mean gain, dB": round(np.mean(changes), 2), "least": round(min(changes), 2)}


def on_each_core(function, tasks):
    os.environ["OMP_NUM_THREADS"] = "1"
    with Pool() as pool:
        return pool.map(function, tasks, 1)


def change_of_pair(path):
    photo, truth = read(path), Path(str(path).replace("_blurred", "_sharp"))
    return change_by_command(photo if truth == path else read(truth), photo)


def pairs(data):
    folder = data / "photographs" / "pairs"
    patterns = ["dpdd/*", "handheld/*defocus", "handheld/*shake", "beam_splitter/*", "gopro/*"]
    sets = {name: sorted(folder.glob(f"{name}_blurred.png")) for name in patterns}
    sets["their sharp pictures"] = sorted(folder.glob("*/*_sharp.png"))
    paths = [path for own in sets.values() for path in own]
    gains = dict(zip(paths, on_each_core(change_of_pair, paths), strict=True))
    show([summary(name, [gains[path] for path in own]) for name, own in sets.items()])


def change_of_simulation(data, seed):
    names = scenes(data, held_out=True)
    sharp, photo, _, blur = make_photograph(seed, names, NOT_BLURRED, SMALL + LARGE)
    return blur, change_by_command(photo if blur == "sharp" else sharp, photo)


def partly_blurred(data):
    """On scenes and seeds that took no part in fitting."""
    found = on_each_core(partial(change_of_simulation, data), range(6000, 6200))
    kinds = sorted({blur for blur, _ in found})
    show([summary(kind, [gain for blur, gain in found if blur == kind]) for kind in kinds])


def kinds_found(path):
    photo = read(path)
    with warnings.catch_warnings(action="ignore"):
        if cs.estimate_psf(photo).size > 1:
            return True, True
        return False, cs.estimate_psf(photo, blur="motion").size > 1


def lai(data):
    """These have no truth, so only the pictures that get a kernel are counted."""
    found = np.array(on_each_core(kinds_found, sorted((data / "photographs" / "lai").iterdir())))
    missed = (~found).sum(axis=0).tolist()
    show([{"pictures": len(found), "untouched": missed[0], "with --blur motion": missed[1]}])


def speed(data):
    file = np.load(data / "captured" / "scene1_shake1.npz")
    image, psf = 255.0 * file["blurred"], file["psf"]
    calls = {
        "estimate_psf, s": lambda: cs.estimate_psf(image),
        "bm3d, s": lambda: peer(image, psf, 2),
    }
    show([{name: best_time(call, 2) for name, call in calls.items()}])


def large(_):
    sharp = np.pad(samples.astronaut(), [(0, 2488), (0, 3488), (0, 0)], "symmetric")
    psf = shake(25, np.random.default_rng(0)).astype("f4")
    image = signal.oaconvolve(sharp.astype("f4"), psf[..., None], "same", axes=(0, 1))
    image += 2 * np.random.default_rng(0).standard_normal(image.shape, "f4")
    image, times = image.round().clip(0, 255).astype("u1"), []
    started = time.perf_counter()
    x = cs.deblur(
        image, callback=lambda done: done >= ESTIMATION_SHARE and times.append(time.perf_counter())
    )
    show(
        [
            {
                "12 MP: finding, s": times[0] - started,
                "restoring, s": time.perf_counter() - times[0],
                "gain, dB": cs.metrics.isnr(*(a[99:-99, 99:-99] for a in (sharp, image, x))),
            }
        ]
    )


if __name__ == "__main__":
    with warnings.catch_warnings(action="ignore"):
        run_parts(
            __doc__, real, kohler, captured, harmless, speed, large, pairs, partly_blurred, lai
        )
