"""`psf_candidates`: the kernels that blind deconvolution considered, to choose from by eye."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from scipy import fft

from csrecover._checks import Array, as_choice
from csrecover._progress import Progress, silent
from csrecover._threads import serial_blas, threads_for
from csrecover.errors import InputError
from csrecover.imaging.frames import Frame
from csrecover.imaging.psf.blind.choice import Ranked, ranked
from csrecover.imaging.psf.blind.estimate import best_view, quantised
from csrecover.imaging.psf.blind.inputs import LEAST_EDGE, as_search
from csrecover.imaging.psf.blind.views import Area, window_of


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
