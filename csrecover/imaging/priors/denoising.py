"""Choosing a prior, and the plug-and-play loop that turns any denoiser into one."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from csrecover._checks import Array, as_array, as_choice
from csrecover._threads import pointwise
from csrecover.errors import InputError
from csrecover.imaging.data.term import DataTerm, Denoiser

Prior = str | Callable[[Array, float], Any]
PRIORS = ("nonlocal", "tv", "wavelet")


def as_prior(prior: Prior | None, ndim: int) -> Prior:
    """A checked prior. Blocks are matched in pictures and stacks; other data get TV instead."""
    if callable(prior):
        return prior
    name = "nonlocal" if prior is None else as_choice(prior, "prior", PRIORS)
    return "tv" if name == "nonlocal" and ndim not in (2, 3) else name


def as_spacing(spacing: Any, ndim: int) -> tuple[float, ...]:
    """The distance between samples along each axis, relative to the least."""
    steps = np.ones(ndim) if spacing is None else as_array(spacing, "spacing")
    if steps.shape != (ndim,) or steps.min() <= 0:
        raise InputError(f"spacing must be {ndim} positive numbers, one an axis; found {spacing}")
    return tuple((steps / steps.min()).tolist())


def make_denoiser(
    prior: Prior,
    period: int,
    offset: float,
    scale: float,
    origin: Sequence[int] = (0, 0),
    **schedule: Any,
) -> Denoiser:
    """Block matching, renewed every `period` calls, or the user's function in the user's units."""
    if not callable(prior):
        from csrecover.imaging.priors.non_local.block_matching import BlockMatching

        return BlockMatching(period, origin, **schedule)

    def denoise(planes: Array, deviation: float) -> Array:
        image = planes[0] if len(planes) == 1 else np.moveaxis(planes, 0, -1)
        result = prior(image.astype(float) * scale + offset, deviation * scale)
        result = (as_array(result, "the prior's result") - offset) / scale
        if result.shape != image.shape:
            raise InputError(f"prior was given shape {image.shape} but returned {result.shape}")
        return (result[None] if len(planes) == 1 else np.moveaxis(result, -1, 0)).astype(np.float32)

    return denoise


def plug_and_play(
    data: DataTerm, denoise: Denoiser, x: Array, levels: Array, couplings: Any, momentum: float
) -> Iterator[Array]:
    """Plug-and-play by half-quadratic splitting (Zhang et al., 2017).

    A data step with each of the penalty parameters `couplings` alternates with denoising at each
    of the falling noise `levels`. Every estimate is yielded.
    """
    previous = x
    for level, coupling in np.broadcast(levels, couplings):
        dtype = np.result_type(x, previous)
        ahead = pointwise(lambda new, old: new + momentum * (new - old), dtype, x, previous)
        # Each old array is let go before the denoiser, whose own make the peak of memory.
        previous, ahead = x, data.nearest(ahead, float(coupling))
        x = denoise(ahead, float(level))
        yield x
