"""The noise of a photon detector, measured from one image."""

import numpy as np

from csrecover._checks import Array


def estimate_detector(planes: list[Array]) -> tuple[float, float]:
    """The `gain` and `offset` that make (image + offset) / gain behave as Poisson counts.

    The variance is taken to be gain · (level + offset). The offset stands for read noise, and for
    a sky that has been subtracted. The planes are parts of one image, with NaN where it is missing.
    """
    values = np.concatenate([plane[np.isfinite(plane)] for plane in planes])
    least_offset = max(0.0, -float(values.min()))
    least_gain = 1e-6 * (float(np.abs(values).max()) or 1)  # single precision counts no higher
    levels, variances = _variance_by_level(planes)
    if not variances.any():
        return least_gain, least_offset
    # Compared as ratios, so that every level has the same say.
    offsets = least_offset + np.append(0, np.ptp(levels) * np.geomspace(1e-3, 100, 40))
    noisy = variances > 0
    ratios = np.log(variances[noisy] / np.maximum(levels[noisy] + offsets[:, None], 1e-30))
    gains = np.median(ratios, axis=1)
    misfit = np.abs(ratios - gains[:, None]).mean(axis=1)
    best = int(np.argmax(misfit <= misfit.min() + 0.02))  # the least offset that fits
    return max(float(np.exp(gains[best])), least_gain), float(offsets[best])


def _level_and_power(image: Array) -> Array:
    """Local means, and the squared noise at the same places."""
    level = detail = image
    # Second differences along every axis keep the frequencies that blur has emptied of signal.
    for axis in np.flatnonzero(np.array(image.shape) >= 3):
        level, detail = np.moveaxis(level, axis, 0), np.moveaxis(detail, axis, 0)
        level = np.moveaxis(level[:-2] + level[1:-1] + level[2:], 0, axis) / 3
        detail = np.moveaxis(np.diff(detail, 2, axis=0), 0, axis) / np.sqrt(6)
    known = np.isfinite(level) & (max(image.shape) >= 3)
    return np.array([level[known], detail[known] ** 2])


def _variance_by_level(planes: list[Array]) -> tuple[Array, Array]:
    """Mean level and noise variance of groups of pixels that are about equally bright."""
    level, power = np.hstack([_level_and_power(plane) for plane in planes])
    if not level.size:
        return np.zeros(1), np.zeros(1)
    # Groups hold equal shares of the light, or a dark field would leave none for the objects.
    order = np.argsort(level)
    light = np.cumsum(level[order] - level.min() + 0.1 * level.std())
    cuts = np.searchsorted(light, light[-1] * np.arange(1, 16) / 16)
    groups = [group for group in np.split(order, cuts) if group.size >= 50] or [order]
    return (
        np.array([level[group].mean() for group in groups]),
        np.array([_trimmed_mean(power[group]) for group in groups]),
    )


def _trimmed_mean(power: Array) -> float:
    """The mean, less what edges and hot pixels add to it."""
    mean = power.mean()
    for _ in range(3):
        mean = np.minimum(power, 12 * mean).mean()
    return float(mean)
