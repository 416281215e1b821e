"""`estimate_psf` and `psf_candidates`: where to look in a picture, and what to say of it."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import fft

from csrecover._checks import Array, as_choice
from csrecover._progress import Progress, part_of, silent
from csrecover._threads import run_all, serial_blas, thread_count, threads_for
from csrecover._warnings import warn
from csrecover.errors import InputError
from csrecover.imaging.frames import Frame, Window
from csrecover.imaging.psf.blind.choice import (
    SHARP,
    Found,
    Ranked,
    choose,
    ranked,
    unknown,
)
from csrecover.imaging.psf.blind.fields import field_of
from csrecover.imaging.psf.blind.inputs import BLURS, LEAST_EDGE, as_search
from csrecover.imaging.psf.blind.views import VIEW_EDGE, Area, View, spread, window_of
from csrecover.imaging.psf.stars.sources import MOST_EDGE, StarField
from csrecover.imaging.psf.stars.stacking import certain_stars, stack_stars

_BYTES_PER_PIXEL, _STAR_BYTES_PER_PIXEL = 300, 100


def estimate_psf(
    image: Any,
    *,
    blur: str = "auto",
    size: int | None = None,
    mask: Any = None,
    channel_axis: int | None = None,
    region: Any = None,
    varying: bool = False,
) -> Array:
    """Estimate the PSF of a picture: camera shake, motion, defocus, or the shape of its stars.

    This is the first half of blind deconvolution; :func:`deblur` does both.

    Parameters
    ----------
    image : array_like
        A grey or colour picture, at least 48 pixels across. NaN marks a missing pixel.
    blur : {"auto", "motion", "defocus", "stars"}, default "auto"
        Your word that the picture has this blur: the best such kernel is then given, with a warning
        if it is doubtful. "stars" stacks the picture's point sources, leaving out saturated,
        blended and extended ones. "auto" does so too if at least eight are alike on a smooth
        ground, and otherwise gives a kernel only if it is likely to help.
    size : int, optional
        The largest width that the kernel may have, in pixels. By default it is 28 % of the picture,
        and at most 151.
    mask : array_like of bool, optional
        True at the good pixels.
    channel_axis : int, optional
        The axis of the colours. By default, a third axis of up to 4 entries.
    region : tuple of int, optional
        Where to look: (left, top, width, height) in pixels. By default, the part with the strongest
        edges.
    varying : bool, default False
        Whether a motion blur may differ over the frame.

    Returns
    -------
    ndarray
        The kernel. It has odd sizes, sums to 1, and has its centre of mass in the middle. It is
        ``[[1]]`` if the picture is sharp or no PSF explains it. With `varying` it may be a grid of
        kernels for equal parts of the picture, with the axes (row, column, y, x).

    Warns
    -----
    UserWarning
        If the picture looks blurred but no PSF explains it, or the kernel that `blur` asks for is
        doubtful.

    Notes
    -----
    Motion-blur kernels are estimated from coarse scales to fine [1]_, in turn with the salient
    edges that an L0 gradient penalty leaves [2]_, and at night from light streaks [3]_. Lines and
    Gaussians are fitted to the spectrum, and defocus by a scan of its radius. The candidate with
    the highest expected gain wins; :func:`psf_candidates` lists them all.

    References
    ----------
    .. [1] S. Cho and S. Lee, "Fast motion deblurring", ACM Trans. Graphics, 2009.
    .. [2] L. Xu, S. Zheng and J. Jia, "Unnatural L0 sparse representation for natural image
       deblurring", CVPR, 2013.
    .. [3] Z. Hu, S. Cho, J. Wang and M.-H. Yang, "Deblurring low-light images with light streaks",
       CVPR, 2014.

    Examples
    --------
    >>> from scipy import ndimage
    >>> from skimage import data
    >>> soft = ndimage.uniform_filter1d(data.gravel()[:200, :200], 9, axis=1)
    >>> (estimate_psf(soft) > 0.05).sum(axis=1).max().item()
    9
    """
    picture, size, region = as_search(image, size, region, mask, channel_axis)
    blur = as_choice(blur, "blur", BLURS)
    return find_psf(picture, size, region, varying=varying, blur=blur).psf


@serial_blas()
def find_psf(
    frame: Frame,
    size: int | None = None,
    region: tuple[int, ...] | None = None,
    memory: float | None = None,
    progress: Progress = silent,
    varying: bool = True,
    blur: str = "auto",
) -> Found:
    whole = window_of(frame.shape, region)
    is_asked = blur == "stars"
    if (is_asked or blur == "auto") and (
        stars := _from_stars(frame, whole, size, memory, is_asked)
    ):
        return stars
    if min(frame.shape) < LEAST_EDGE:
        return unknown(f"it is under {LEAST_EDGE} pixels across")
    edge = max(min(VIEW_EDGE, math.sqrt((memory or math.inf) / _BYTES_PER_PIXEL)), 2 * LEAST_EDGE)
    view, sharpest = best_view(area := Area(frame, whole, int(edge)))
    if view is None:
        return Found(np.ones((1, 1)), "none", SHARP)
    progress(0.05)
    with fft.set_workers(threads_for(view.y.size)):
        sharpness = view.sharpness._replace(best=sharpest)
        found = choose(view, sharpness, size, blur, part_of(progress, 0.05, 0.85))
    if found.kind == "light streak":  # adapting it to each part's edges would undo it
        found = found._replace(kind="shake")
    elif found.kind == "shake" and varying and region is None:
        field = field_of(area, found.psf)
        found = found if field is None else found._replace(psf=field, kind="varying shake")
    progress(1.0)
    return found._replace(psf=quantised(found.psf))


def best_view(area: Area) -> tuple[View | None, float]:
    """The part with the strongest edges, and the sharpness of the sharpest blocks in any part."""
    parts = [(area, part) for part in spread(area.window, area.edge)]
    views = [*filter(None, run_all(View.of, parts, thread_count()))]
    sharpest = max((view.sharpness.best for view in views), default=0.0)
    return max(views, key=lambda view: view.interest, default=None), max(sharpest, 0.0)


def _from_stars(
    frame: Frame, window: Window, size: int | None, memory: float | None, is_asked: bool
) -> Found | None:
    """None if the picture is no field of stars, unless the user says that it is."""
    edge = min(MOST_EDGE, math.sqrt((memory or math.inf) / _STAR_BYTES_PER_PIXEL))
    field = StarField.of(frame, window, max(int(edge), 2 * LEAST_EDGE))
    stars = stack_stars(field, size) if field and is_asked else certain_stars(field, size)
    if stars is None:
        return unknown("it has no star that is bright, whole and unsaturated") if is_asked else None
    if not stars.are_certain:
        warn(
            f"the PSF is from {len(stars.heights)} source(s) that may not be stars; if they are "
            "extended, the result is too sharp",
            stacklevel=1,
        )
    return Found(quantised(stars.psf), "stars")


def quantised(psf: Array) -> Array:
    """With 16 bits, so that a PNG holds the PSF exactly."""
    levels = np.rint(psf * (65535 / psf.max()), dtype=float)
    return levels / levels.sum(axis=(-2, -1), keepdims=True)


@dataclass(frozen=True)
class PsfCandidate:
    """A kernel that might have blurred a picture.

    Attributes
    ----------
    psf : ndarray
        The kernel, as :func:`deblur` takes it.
    kind : str
        ``"shake"``, ``"light streak"``, or a shape as the command's ``--psf`` takes it, such as
        ``"disk:4.2"``.
    score : float
        The expected gain, on a compressed scale of decibels in which a loss weighs more.
    is_safe : bool
        Whether the score is high enough for :func:`deblur` to use the kernel unasked.
    """

    psf: Array = field(compare=False, repr=False)
    kind: str
    score: float
    is_safe: bool


def psf_candidates(
    image: Any,
    *,
    blur: str = "auto",
    size: int | None = None,
    mask: Any = None,
    channel_axis: int | None = None,
    region: Any = None,
) -> list[PsfCandidate]:
    """List the kernels that might have blurred a picture, the best first.

    :func:`estimate_psf` gives the first of them, if it is safe.

    Parameters
    ----------
    image : array_like
        A grey or colour picture, at least 48 pixels across. NaN marks a missing pixel.
    blur : {"auto", "motion", "defocus"}, default "auto"
        The kind of kernel to list. By default, both.
    size : int, optional
        The largest width that a kernel may have, in pixels.
    mask : array_like of bool, optional
        True at the good pixels.
    channel_axis : int, optional
        The axis of the colours. By default, a third axis of up to 4 entries.
    region : tuple of int, optional
        Where to look: (left, top, width, height) in pixels.

    Returns
    -------
    list of PsfCandidate
        Up to nine, even for a sharp picture.

    Raises
    ------
    InputError
        If the picture is blank or too small.

    Examples
    --------
    >>> from scipy import ndimage
    >>> from skimage import data
    >>> soft = ndimage.uniform_filter1d(data.gravel()[:200, :200], 9, axis=1)
    >>> best = psf_candidates(soft)[0]
    >>> best.is_safe, (best.psf > 0.05).sum(axis=1).max().item()
    (True, 9)
    """
    return candidates_in(*as_search(image, size, region, mask, channel_axis), blur)


@serial_blas()
def candidates_in(
    frame: Frame,
    size: int | None,
    region: tuple[int, ...] | None,
    blur: str,
    progress: Progress = silent,
) -> list[PsfCandidate]:
    blur = as_choice(blur, "blur", ("auto", "motion", "defocus"))
    view, _ = best_view(Area(frame, window_of(frame.shape, region)))
    if view is None:
        raise InputError(f"the picture is blank, or under {LEAST_EDGE} pixels across")
    with fft.set_workers(threads_for(view.y.size)):
        return as_candidates(ranked(view, size, blur, progress))


def as_candidates(found: Iterable[Ranked]) -> list[PsfCandidate]:
    return [
        PsfCandidate(quantised(kernel.psf), kernel.kind, outlook.gain, outlook.is_safe)
        for kernel, outlook in found
    ]
