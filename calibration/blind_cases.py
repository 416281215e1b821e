"""The cases of calibration/blind.py: each picture's candidate kernels, and what each one gains."""

import json
import pickle
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np
from blind_photographs import (
    BLURRED,
    LARGE,
    NOT_BLURRED,
    make_photograph,
    make_textbook,
    scenes,
    soft_scenes,
)
from photographs import aligned_psnr, read

import csrecover as cs
from csrecover._progress import silent
from csrecover.imaging.psf.blind.candidates import candidates
from csrecover.imaging.psf.blind.estimate import best_view
from csrecover.imaging.psf.blind.features import KernelFeatures, measure
from csrecover.imaging.psf.blind.framing import halved, width
from csrecover.imaging.psf.blind.inputs import as_picture
from csrecover.imaging.psf.blind.views import Area, window_of

LABELS = json.loads(Path(__file__).with_name("blind_labels.json").read_text())
SURELY_SHARP = 0.36  # above the package's own limit, so that the model knows both sides of it
SEEDS, TEXTBOOK_SEEDS, SOFT_SEEDS = range(480), range(1000, 1110), range(2000, 2120)
LARGE_SEEDS, GAUSSIAN_SEEDS = range(3000, 3220), range(1200, 1260)
RUINED = -6.0  # dB, for a picture that was its own truth; its real loss is infinite
MOST_EDGE = 480  # pixels of a uniformly shaken picture that are restored, to save time


class Case(NamedTuple):
    name: str
    group: str  # the real set, or "simulated"
    scene: str
    has_sharp_part: bool
    features: list[KernelFeatures]  # of each kernel
    gains: list[float]  # in dB, by `cs.deblur` with each kernel; NaN if it was not tried


def names(data):
    photographs = data / "photographs"
    real = [*photographs.glob("pairs/*/*_blurred.png"), *photographs.glob("pairs/*/*_sharp.png")]
    real += [*data.glob("captured/*.npz"), *photographs.glob("kohler/*[13579].png")]
    real += [*photographs.glob("lai/*"), *photographs.glob("text/step0[3-9]_blurred.png")]
    return [
        *sorted(map(str, real)),
        *SEEDS,
        *TEXTBOOK_SEEDS,
        *SOFT_SEEDS,
        *LARGE_SEEDS,
        *GAUSSIAN_SEEDS,
    ]


def pictures_of(data, name):
    """The group, the scene, whether a part is sharp, the photograph, and any truth."""
    if name in TEXTBOOK_SEEDS or name in GAUSSIAN_SEEDS:
        kind = ("gaussian", (200, 256, 384)) if name in GAUSSIAN_SEEDS else ()
        sharp, photo, scene, _ = make_textbook(name, scenes(data, False), *kind)
        return "textbook", scene, False, photo, sharp
    if isinstance(name, int):
        kinds = (scenes(data, False), BLURRED + NOT_BLURRED)
        if name in SOFT_SEEDS:
            kinds = (soft_scenes(data, False), BLURRED[:1] + NOT_BLURRED)
        elif name in LARGE_SEEDS:
            kinds = (kinds[0] + soft_scenes(data, False) * 2, BLURRED + NOT_BLURRED * 3, LARGE)
        sharp, photo, scene, blur = make_photograph(name, *kinds)
        return "simulated", scene, blur in NOT_BLURRED, photo, photo if blur == "sharp" else sharp
    path = Path(name)
    group = path.parent.name
    if group == "captured":
        file = np.load(path)
        return group, name, False, 255.0 * file["blurred"], 255.0 * file["sharp"]
    photo, stem = read(path), path.stem.rpartition("_")[0]
    truth = next(path.parent.glob(f"{stem}_sharp.*"), None)
    has_sharp_part = truth == path or group == "dpdd"
    return (
        group,
        str(truth),
        has_sharp_part,
        photo,
        truth and (photo if truth == path else read(truth)),
    )


def gain_of(photo, sharp, psf, group):
    if sharp is photo:
        return RUINED
    if photo.ndim == 3:
        photo, sharp = (a @ [0.299, 0.587, 0.114] for a in (photo, sharp))
    is_kohler = group == "kohler"
    if is_kohler:
        middle = tuple(slice((n - MOST_EDGE) // 2, (n + MOST_EDGE) // 2) for n in photo.shape)
        photo, sharp = photo[middle], sharp[middle]
    grey = photo if group == "captured" else photo.round().astype(np.uint8)
    x = cs.deblur(grey, psf, linear=group != "captured" and "auto")
    border = 60 if is_kohler else 16
    return aligned_psnr(sharp, x, border, is_kohler) - aligned_psnr(sharp, photo, border, is_kohler)


def is_worth_trying(view, psf, kind):
    """Most kernels that the picture plainly refutes are left unscored, to save time."""
    is_refuted = view.gain(psf) < -0.015 and view.halved.gain(halved(psf)) < -0.05
    is_refuted &= kind != "light streak"  # at night the evidence says little
    return not is_refuted or np.random.default_rng(int(1e9 * psf.max())).random() < 0.25


def labelled_gains(stem, kernels):
    """A label is for the first kernel of its kind, and for others of that kind and width."""
    kinds = ["held shake" if k.is_held else k.family.replace("disk", "defocus") for k in kernels]
    widths = [width(kernel.psf) for kernel in kernels]
    return [
        LABELS[stem].get(kind, np.nan)
        if abs(own / widths[kinds.index(kind)] - 1) < 0.03
        else np.nan
        for kind, own in zip(kinds, widths, strict=True)
    ]


def kept(file, compute):
    if not file.exists():
        with warnings.catch_warnings(action="ignore"):
            file.write_bytes(pickle.dumps(compute()))
    return pickle.loads(file.read_bytes())


def case_of(data, cache, name):
    """None for a picture that is plainly sharp. Results are kept in the folder `cache`."""
    stem, folder = Path(str(name)).stem, Path(str(name)).parent.name or "simulated"
    place = cache / f"{folder}-{stem}"
    return kept(Path(f"{place}.features"), lambda: measured(data, name, stem, place))


def measured(data, name, stem, place):
    group, scene, has_sharp_part, photo, sharp = pictures_of(data, name)
    frame = as_picture(photo, None, None)
    view, _ = best_view(Area(frame, window_of(frame.shape, None)))
    if view is None or view.sharpness.best > SURELY_SHARP:
        return None
    kernels, gains = kept(Path(f"{place}.kernels"), lambda: tried(view, photo, sharp, group))
    gains = labelled_gains(stem, kernels) if sharp is None else gains
    return Case(stem, group, scene, has_sharp_part, [measure(view, one) for one in kernels], gains)


def tried(view, photo, sharp, group):
    """The candidates, and what each gains if there is a truth."""
    kernels = candidates(view, None, "auto", silent)
    return kernels, [
        gain_of(photo, sharp, psf, group)
        if sharp is not None and is_worth_trying(view, psf, kind)
        else np.nan
        for psf, kind, _ in kernels
    ]
