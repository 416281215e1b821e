"""Denoising any piece of an image, once its noise is known."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from csrecover._checks import Array
from csrecover._progress import Progress, silent
from csrecover.imaging.denoising.grouping import NoisyImage
from csrecover.imaging.denoising.schedules import PassSchedule
from csrecover.imaging.layout import fill_missing
from csrecover.imaging.noise.local import can_map, variance_by_place
from csrecover.imaging.noise.model import NoiseModel, looked_up


@dataclass(frozen=True)
class _Residual:
    """What is put back of all that the denoiser took. Widths are of Gaussians, in pixels."""

    mean_width: float = 8.0  # over which the data's mean is kept; that adds 3 % of the noise
    event_widths: tuple[float, ...] = (2.0, 4.0)  # in a plane, of what blocks of planes may miss
    significance: tuple[float, float] = (4.5, 5.5)  # in deviations: never chance, and sure
    least_lost: float = 2.0  # deviations, of each part of an event that the result shows in part
    lag: int = 1  # planes, from which such an event stands out on both sides
    edge_width: float = 0.8  # of an event's outline, as it is put back


_RESIDUAL = _Residual()
_LEAST_POWER = 1e-12  # of the noise's, in a gap


def restore(
    image: Array,
    model: NoiseModel,
    weight: float,
    schedule: PassSchedule,
    origin: Sequence[int],
    progress: Progress = silent,
    by_place: Array | None = None,
    guessed: Array | None = None,
) -> Array:
    """One channels-first array without its noise. `origin` is its place in the whole image.

    `by_place` is the variance at each pixel, over the model's. Without it, that of an uneven model
    is measured. `guessed` marks values that stand in for impulses.
    """
    known = np.logical_and.reduce(~np.isnan(image))
    if guessed is not None and len(image) == 1:  # with channels, the others are worth more
        known &= ~guessed[0]
    weighted = replace(model, spectra=model.spectra * weight**2)
    noisy = NoisyImage(fill_missing(image), weighted, origin, None if known.all() else known)
    if by_place is not None:
        noisy = noisy.with_variances(by_place)
    elif model.is_uneven and model.deviation and can_map(image.shape):
        noisy = replace(noisy, by_place=variance_by_place(model.stabilise(image), model, origin))
    if (x := noisy.denoised(schedule, progress)) is noisy.values:
        return x.copy()
    if schedule.is_grey:
        from csrecover.imaging.denoising.grey import GreyPicture

        picture, shares = GreyPicture(noisy, x), schedule.reduced_shares
        x = picture.as_soft(shares) if shares else picture.as_sharp()
    if image.ndim == 4:
        x += _brief_events(noisy, x)
    is_mottled = bool(schedule.coarse) and not schedule.is_grey  # by noise as coarse as that light
    if (model.varies or model.is_uneven) and not is_mottled:
        x += _lost_light(noisy, x)
    elif known.any():  # skewed noise biases it too, since the plainer groups weigh more
        x += (noisy.values - x).mean(
            tuple(range(1, x.ndim)), keepdims=True, where=True if noisy.trust is None else known
        )
    return x


def _residual(noisy: NoisyImage, x: Array) -> tuple[Array, Array]:
    """What x lacks of the data, in the model's deviations, and its variance. Both are 0 in gaps."""
    model, trust = noisy.model, 1 if noisy.trust is None else noisy.trust
    residual = (trust * (noisy.values - x) / model.deviation).astype(np.float32)
    variance = looked_up(x, model.levels, model.variances).astype(np.float32) * trust
    return residual, variance if noisy.by_place is None else variance * noisy.by_place


def _lost_light(noisy: NoisyImage, x: Array) -> Array:
    """The residual, shared out nearby by the variance, so that the sum of the data is kept.

    Stabilising is not linear, and biases the result where photons are few.
    """
    from csrecover.imaging.kernels.separable import smoothed

    residual, variance = _residual(noisy, x)
    axes = range(max(x.ndim - 2, 1), x.ndim)
    width = _RESIDUAL.mean_width ** (2 / len(axes))
    around = np.maximum(smoothed(variance, width, axes), _LEAST_POWER)
    return noisy.model.deviation * (variance * smoothed(residual / around, width, axes)).astype(
        float
    )


def _brief_events(noisy: NoisyImage, x: Array) -> Array:
    """What one plane lost to its neighbours: the residual, where it is more than noise can be.

    So it is where the result itself has a brief peak, which the residual would raise.
    """
    from csrecover.imaging.kernels.separable import smoothed

    residual, variance = _residual(noisy, x)
    inverse, gate = np.linalg.inv(noisy.model.basis), np.zeros_like(residual)
    # Only the lowest frequencies of a plane's noise count, in each channel.
    powers = inverse**2 @ noisy.model.spectra.mean(axis=1).max(axis=(1, 2))
    powers = (powers / noisy.model.deviation**2).astype(np.float32).reshape(-1, 1, 1, 1)
    lag = _RESIDUAL.lag
    padded = np.pad(x, [(0, 0), (lag, lag), (0, 0), (0, 0)], "reflect")
    steps = [
        (x - other) / noisy.model.deviation
        for other in (padded[:, : -2 * lag], padded[:, 2 * lag :])
    ]
    chance, sure = _RESIDUAL.significance
    for width in _RESIDUAL.event_widths:
        power = powers * smoothed(variance, width) / (4 * np.pi * width**2)
        scale = np.sign(lost := smoothed(residual, width)) / np.sqrt(power + _LEAST_POWER)
        peak = np.minimum(*(scale * smoothed(step, width) for step in steps))
        is_brief = np.minimum(scale * lost, peak) > _RESIDUAL.least_lost
        heights = np.maximum(scale * lost, np.where(is_brief, scale * lost + peak, 0))
        found = ((heights - chance) / (sure - chance)).clip(0, 1)
        if found.any():  # an event reaches beyond the part of it that is sure
            gate = np.maximum(gate, np.minimum(4 * smoothed(found, width), 1))
    return noisy.model.deviation * (gate * smoothed(residual, _RESIDUAL.edge_width)).astype(float)
