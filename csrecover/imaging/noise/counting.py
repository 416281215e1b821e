"""Whether an image holds photon counts, judged by its finest detail."""

from dataclasses import dataclass

import numpy as np

from csrecover._checks import Array
from csrecover.imaging.noise.photons import groups_by_level, trimmed_mean

_MEDIAN_POWER = 0.455  # of Gaussian noise, over its mean power


@dataclass(frozen=True)
class _Signs:
    """What tells photon noise from texture, and from a photograph's noise."""

    pixels: int = 2**16  # that are looked at
    least_groups: int = 4  # of brightness
    group_size: int = 300  # pixels, which give a variance to a tenth; smaller groups are joined,
    most_joined: int = 3  # up to so many
    most_tails: float = 1.25  # mean power over what its median implies; texture has heavier tails
    most_groups: float = 0.7  # the share that must pass a test
    growth: float = 1.8  # of the variance, from the darkest group to the brightest
    correlation: float = 0.9  # of the variance with the brightness
    dispersion: tuple[float, float] = (0.8, 1.3)  # variance over mean, in whole photons
    few_photons: float = 5  # on average; above it, the counts are about Gaussian


_SIGNS = _Signs()


def counts_photons(samples: list[Array]) -> bool:
    """Whether channels-first samples have noise whose variance grows in step with the light."""
    planes = [plane for sample in samples for plane in sample if not np.isnan(plane).all()]
    step = -(-sum(plane.size for plane in planes) // _SIGNS.pixels)
    groups = groups_by_level(planes, step)
    if not groups:
        return False
    joined = min(-(-_SIGNS.group_size // groups[len(groups) // 2].shape[1]), _SIGNS.most_joined)
    groups = [np.hstack(groups[at : at + joined]) for at in range(0, len(groups), joined)]
    values = np.unique(np.concatenate([plane.ravel()[::step] for plane in planes]))
    values = values[np.isfinite(values)]
    levels = np.array([level.mean() for level, _ in groups])
    variances = np.array([trimmed_mean(power) for _, power in groups])
    untextured = np.array([np.median(power) for _, power in groups]) / _MEDIAN_POWER
    is_noise = (variances > 0) & (variances < _SIGNS.most_tails * untextured)
    return (
        (is_noise.mean() > _SIGNS.most_groups and _grows(levels[is_noise], variances[is_noise]))
        or (not (values % 1).any() and _is_mean(untextured, levels).mean() > _SIGNS.most_groups)
        or _are_few_photons(values, *np.hstack(groups).mean(axis=1))
    )


def _grows(levels: Array, variances: Array) -> bool:
    if len(levels) < _SIGNS.least_groups or np.mean(variances[-2:]) < _SIGNS.growth * variances[0]:
        return False
    return bool(np.corrcoef(levels, variances / variances.max())[0, 1] > _SIGNS.correlation)


def _is_mean(variances: Array, levels: Array) -> Array:
    least, most = _SIGNS.dispersion
    return (least * levels < variances) & (variances < most * levels)


def _are_few_photons(values: Array, level: Array, variance: Array) -> bool:
    """So few are not Gaussian, but they come in whole steps from the lowest of the `values`."""
    if len(values) < 3:  # a drawing
        return False
    photon = values[1] - values[0]
    photons = (level - values[0]) / photon
    return bool(photons < _SIGNS.few_photons and _is_mean(variance / photon**2, photons))
