"""Choosing among no blur, a few shapes, shakes of several sizes, and the trails of lights."""

import warnings
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from csrecover._checks import Array
from csrecover._threads import run_all, thread_count
from csrecover.imaging.data_term import Progress
from csrecover.imaging.psf.blind import kernels, shake
from csrecover.imaging.psf.blind.lenses import fit_shapes
from csrecover.imaging.psf.blind.trails import trail
from csrecover.imaging.psf.blind.views import View

_LARGEST = 151
_SHARP, _BLURRED = 0.22, 0.04  # of `sharpness`; between them, the evidence decides
_LEAST_GAIN = 0.008
_TRAIL_GAIN = -0.012  # a trail's recurring is evidence too


class Found(NamedTuple):
    psf: Array
    kind: str  # "none", "unknown", "shake", "varying shake", or a shape as `--psf` takes it


def is_sharp(view: View, sharpness: float) -> bool:
    """A blurred light is clipped to a hard edge, but a drawing's white is no light."""
    return sharpness > _SHARP + 0.04 * (view.has_lights and view.grain > 0)


def choose(view: View, size: int | None, progress: Progress) -> Found:
    """The candidate that explains the picture best, if it does so better than no blur."""
    candidates = _candidates(view, size, progress)
    gains = {
        kind: _gain(view, psf, kind in ("shake", "trail"))
        for kind, psf in candidates.items()
        if kind == "trail" or _is_plausible(view, psf, kind == "shake")
    }
    for kind in sorted(gains, key=gains.__getitem__, reverse=True):
        if gains[kind] > _least_gain(view, kind, candidates[kind]):
            return Found(candidates[kind], kind)
    if view.sharpness < _BLURRED * (3 if "shake" in gains else 1):
        return unknown("none explains its softness")
    return Found(np.ones((1, 1)), "none")


def _least_gain(view: View, kind: str, psf: Array) -> float:
    if kind == "trail":
        return _TRAIL_GAIN
    if kind == "shake" and _is_modest(view, psf):
        return 0.0
    return _LEAST_GAIN / (3 if view.sharpness < _BLURRED else 1)


def _spot(psf: Array) -> float:
    return 9 * float(ndimage.uniform_filter(psf, 3, mode="constant").max())


def _is_modest(view: View, psf: Array) -> bool:
    """Whether the picture's edges are far softer than this shake requires, so it can do no harm."""
    spot, steep = _spot(psf), view.steepness(psf)
    return spot < 0.78 and steep > 0.12 and spot + steep < 1.1 and view.sharpness < 0.15


def _gain(view: View, psf: Array, is_shake: bool) -> float:
    """At two scales: the finest, or the next ones where that holds only noise and JPEG's blocks."""
    half = kernels.halved(psf)
    full, middle = view.gain(psf, is_shake), view.halved.gain(half, is_shake)
    if not is_shake:
        return (full + middle) / 2
    if full < _LEAST_GAIN:
        full = max(full, view.halved.halved.gain(kernels.halved(half)))
    # It has many numbers to fit, so it must lead the shapes clearly.
    return 0.75 * (full + middle) / 2 - 2 * np.count_nonzero(psf) / view.y.size


def _is_plausible(view: View, psf: Array, is_shake: bool) -> bool:
    """Whether this could be a blur that is worth undoing, and not the scene's own texture.

    A kernel that has learnt a texture is mostly one spot, or forbids edges that the picture has.
    """
    spot, steep = _spot(psf), view.steepness(psf)
    if steep < (0.12 if is_shake else 0.15):  # a gradient is smooth by nature
        return False
    steep /= 1 + view.has_lights
    if not is_shake:
        return spot < 0.78 and steep < 1.6
    is_spread = (spot < 0.6 and spot + steep < 1.25) or _is_modest(view, psf)
    return is_spread and view.halved.steepness(kernels.halved(psf)) < 1.1


def _promise(half: View, psf: Array) -> float:
    """Of a search's result. A wide or a too soft kernel can do great harm, so it must earn more."""
    gain = half.gain(psf) + 0.3 * half.halved.gain(kernels.halved(psf))
    return gain - 0.1 * half.steepness(psf) - 0.0004 * kernels.extent(psf)


def unknown(cause: str) -> Found:
    warnings.warn(
        f"no PSF was found, as {cause}, so the picture is left as it is; "
        "give the PSF, or its size and a region with clear outlines",
        stacklevel=2,
    )
    return Found(np.ones((1, 1)), "unknown")


def _candidates(view: View, size: int | None, progress: Progress) -> dict[str, Array]:
    y, doubtful = view.y, view.doubtful
    if size is not None:
        size = min(size, min(y.shape) // 2) - 1 | 1
        searches = [(size, style) for style in (shake.USUAL, shake.BOLD, shake.FINE)]
    elif (size := min(_LARGEST, int(min(y.shape) / 3.6)) | 1) > 80:
        searches = [
            (size, shake.BOLD),
            (size, shake.USUAL),
            (71, shake.USUAL),
            (71, shake.FINE),
            (31, shake.FINE),
        ]
    else:
        searches = [(size, shake.USUAL), (size // 2 | 1, shake.FINE)]
    tasks = [(shake.search, y, doubtful, *search) for search in searches] + [(fit_shapes, y, size)]
    *halves, fitted = run_all(lambda call, *arguments: call(*arguments), tasks, thread_count())
    progress(0.5)
    best = int(np.argmax([_promise(view.halved, psf) for psf in halves]))
    psf = shake.finish(y, doubtful, *searches[best], halves[best])
    promised = view.halved.gain(halves[best])
    is_lost = view.halved.gain(kernels.halved(psf)) < 0.4 * promised or not _is_plausible(
        view, psf, True
    )
    # A wide kernel that fine detail does not bear out is more likely one long curve of the scene.
    if is_lost and promised > 2 * _LEAST_GAIN and kernels.extent(halves[best]) < 45:
        psf = shake.enlarge(y, doubtful, *searches[best], halves[best])
    progress(0.75)
    if view.has_lights and (drawn := trail(y, size)) is not None:
        fitted["trail"] = drawn
    return fitted | {"shake": kernels.centred(psf)}
