"""`estimate_psf`: choosing among no blur, a few shapes, and shakes of several sizes."""

import math
import warnings
from typing import Any, NamedTuple

import numpy as np
from scipy import fft, ndimage

from csrecover._checks import Array, as_count
from csrecover.errors import InputError
from csrecover.imaging.data_term import Progress, silent
from csrecover.imaging.frames import Frame, as_sliceable
from csrecover.imaging.psf.blind import kernels, shake
from csrecover.imaging.psf.blind.lenses import fit_shapes
from csrecover.imaging.psf.blind.views import LEAST_EDGE, View, spread, window_of
from csrecover.imaging.threads import run_all, thread_count, threads_for

_LARGEST = 151
_VIEW_EDGE, _BYTES_PER_PIXEL = 900, 300
_SHARP, _BLURRED = 0.22, 0.04  # of `sharpness`; between them, the evidence decides
_LEAST_GAIN = 0.008
_LOCAL_GAIN, _LEAST_PART, _MOST_PARTS = 0.005, 200, 3


class Found(NamedTuple):
    psf: Array
    kind: str  # "none", "unknown", "shake", "varying shake", or a shape as `--psf` takes it


def estimate_psf(
    image: Any, *, size: int | None = None, mask: Any = None, channel_axis: int | None = None,
    region: Any = None, varying: bool = False,
) -> Array:  # fmt: skip
    """The PSF of a blurred photograph: a camera's shake, a streak, defocus or a soft lens.

    It has odd sizes, sums to 1, and has its centre of mass in the middle. It is [[1]] if the
    picture is sharp, and also, with a warning, if no PSF explains it. `size` is the most pixels
    across that the blur may be, and `region` = (left, top, width, height) is where to look; by
    default both are chosen. With `varying`, a shake that differs over the frame is given as an
    array (row, column, y, x) of kernels for equal parts of the picture, which `deblur` takes too.

    >>> from scipy import ndimage
    >>> from skimage import data
    >>> soft = ndimage.uniform_filter1d(data.gravel()[:200, :200], 9, axis=1)
    >>> (estimate_psf(soft) > 0.05).sum(axis=1).max().item()
    9
    """
    array = as_sliceable(image, "image")
    mask = None if mask is None else as_sliceable(mask, "mask")
    size = None if size is None else as_count(size, "size", least=3)
    region = None if region is None else as_region(region, "region")
    return find_psf(as_picture(array, channel_axis, mask), size, region, varying=varying).psf


def as_picture(array: Any, channel_axis: int | None, mask: Any) -> Frame:
    is_colour = array.ndim == 3 and (channel_axis is not None or array.shape[-1] <= 4)
    if not (is_colour or (array.ndim == 2 and channel_axis is None)):
        raise InputError(
            f"a PSF is found only in a picture, and this has shape {array.shape}; for a stack or a "
            "signal give psf: a measured one, cs.psf.microscope(...) or cs.psf.gaussian(...)"
        )
    return Frame.of(array, 2, channel_axis, mask)


def as_region(value: Any, name: str) -> tuple[int, ...]:
    try:
        left, top, width, height = map(float, value.split(",")) if isinstance(value, str) else value
    except (TypeError, ValueError):
        raise InputError(
            f"{name} must be left,top,width,height in pixels; found {value!r}"
        ) from None
    corner = (as_count(at, f"the corner of {name}", least=0) for at in (left, top))
    return *corner, *(
        as_count(n, f"each size of {name}", least=LEAST_EDGE) for n in (width, height)
    )


def find_psf(
    frame: Frame, size: int | None = None, region: tuple[int, ...] | None = None,
    memory: float | None = None, progress: Progress = silent, varying: bool = True,
) -> Found:  # fmt: skip
    whole = window_of(frame.shape, region)
    edge = max(min(_VIEW_EDGE, math.sqrt((memory or math.inf) / _BYTES_PER_PIXEL)), 2 * LEAST_EDGE)
    view, sharpest = None, 0.0
    for window in spread(whole, int(edge)):
        if (seen := View.of(frame, window)) is not None:
            sharpest = max(sharpest, seen.sharpness)
            view = seen if view is None or seen.interest > view.interest else view
    if min(frame.shape) < LEAST_EDGE:
        return _unknown(f"it is under {LEAST_EDGE} pixels across")
    if view is None or sharpest > _SHARP + 0.04 * view.has_lights:
        return Found(np.ones((1, 1)), "none")
    progress(0.05)
    with fft.set_workers(threads_for(view.y.size)):
        found = _best(view, _candidates(view, size, progress))
    if found.kind == "shake" and varying and region is None:
        found = _by_regions(frame, found, int(edge))
    progress(1.0)
    levels = np.rint(
        found.psf * (65535 / found.psf.max()), dtype=float
    )  # a PNG then holds it exactly
    return found._replace(psf=levels / levels.sum(axis=(-2, -1), keepdims=True))


def _best(view: View, candidates: dict[str, Array]) -> Found:
    """The candidate that explains the picture best, if it does so better than no blur."""
    gains = {
        kind: _gain(view, psf, kind == "shake")
        for kind, psf in candidates.items()
        if _is_plausible(view, psf, kind == "shake")
    }
    kind = max(gains, key=gains.__getitem__, default="none")
    if gains.get(kind, 0) > _LEAST_GAIN / (3 if view.sharpness < _BLURRED else 1):
        return Found(candidates[kind], kind)
    if view.sharpness < _BLURRED * (3 if "shake" in gains else 1):
        return _unknown("none explains its softness")
    return Found(np.ones((1, 1)), "none")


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
    spot = 9 * float(ndimage.uniform_filter(psf, 3, mode="constant").max())
    steep = view.steepness(psf) / (1 + view.has_lights)
    if not is_shake:
        return spot < 0.78 and steep < 1.6
    has_edges = steep > 0.12 / (1 + view.has_lights)
    return (
        has_edges
        and spot < 0.6
        and spot + steep < 1.25
        and view.halved.steepness(kernels.halved(psf)) < 1.1
    )


def _promise(half: View, psf: Array) -> float:
    """Of a search's result. A wide or a too soft kernel can do great harm, so it must earn more."""
    gain = half.gain(psf) + 0.3 * half.halved.gain(kernels.halved(psf))
    return gain - 0.1 * half.steepness(psf) - 0.0004 * kernels.extent(psf)


def _unknown(cause: str) -> Found:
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
    return fitted | {"shake": kernels.centred(psf)}


def _by_regions(frame: Frame, found: Found, edge: int) -> Found:
    """A kernel for each part of the frame, where that explains the picture better."""
    across = kernels.extent(found.psf)
    counts = [min(n // max(_LEAST_PART, 3 * across), _MOST_PARTS) or 1 for n in frame.shape]
    if math.prod(counts) < 4:
        return found
    whole = np.pad(found.psf, 3 + across // 6).astype(np.float32)

    def local(*cell: int) -> tuple[Array, float]:
        window = []
        for index, count, n in zip(cell, counts, frame.shape, strict=True):
            length = min(n // count + across + 40, 400 + across, edge, n)
            start = int(np.clip((index + 0.5) * n / count - length / 2, 0, n - length))
            window.append(slice(start, start + length))
        if (view := View.of(frame, tuple(window))) is None:
            return whole, 0.0
        own = shake.adapt(view.y, view.doubtful, whole)
        gain = view.gain(own) - view.gain(whole)
        return (own, gain) if gain > _LOCAL_GAIN else (whole, 0.0)

    psfs, gains = zip(*run_all(local, np.ndindex(*counts), thread_count()), strict=True)
    if np.mean(gains) < _LOCAL_GAIN:
        return found
    field = np.reshape(psfs, (*counts, *whole.shape)).astype(float)
    return Found(field / field.sum(axis=(2, 3), keepdims=True), "varying shake")
