"""The gain and offset of a photon detector, from how the noise's variance grows with brightness."""

import numpy as np

from csrecover._checks import Array
from csrecover.imaging.noise.measuring import measure
from csrecover.imaging.noise.model import NoiseModel
from csrecover.imaging.noise.stopband import low_frequency_excess

_GROUPS = 16  # of brightness
_BAND = 5  # lines, of which the outer two only serve as neighbours
_STEEPENING = 4  # of the variance against the level, which for photons is a straight line
_MOST_LEAK = 0.1  # of a group's variance: what stars may add to it


def estimate_detector(
    planes: list[Array],
    gain: float | None = None,
    noise: float | NoiseModel | None = None,
    background: float = 0,
    psf: Array | None = None,
) -> tuple[float, float]:
    """The `gain` and `offset` that make (image + offset) / gain behave as Poisson counts.

    The variance is taken to be gain · (level + offset). Read noise and a subtracted sky raise the
    offset, and a camera's baseline lowers it. Where the gain or the read noise is given, all that
    is left to find is how much of the `background` is baseline. The planes are parts of one image,
    with NaN where it is missing. `noise` is the read noise, or a model of the whole noise. With
    the `psf` that blurred them, slightly correlated noise is found in its stopband.
    """
    values = np.concatenate([plane[np.isfinite(plane)] for plane in planes])
    least_gain = 1e-6 * (float(np.abs(values).max()) or 1)  # single precision counts no higher
    model, noise = (noise, None) if isinstance(noise, NoiseModel) else (None, noise)
    levels, variances = _effective_variances(planes, model, float(np.median(values)), psf)
    levels, variances = levels[variances > 0], variances[variances > 0]

    def fit(offsets: Array, usual: float, gain: float | None) -> tuple[float, float]:
        """Of the offsets that fit about as well as any, the one nearest to the usual."""
        offsets = np.append(usual, offsets)
        if not levels.size:
            return gain or least_gain, usual
        # Compared as ratios, so that every level has the same say.
        ratios = np.log(variances / np.maximum(levels + offsets[:, None], 1e-30))
        gains = np.median(ratios, axis=1) if gain is None else np.full(len(offsets), np.log(gain))
        misfit = np.abs(ratios - gains[:, None]).mean(axis=1)
        best = np.where(misfit <= misfit.min() + 0.02, np.abs(offsets - usual), np.inf).argmin()
        return gain or max(float(np.exp(gains[best])), least_gain), float(offsets[best])

    darkest, spread = (levels.min(), np.ptp(levels)) if levels.size else (0, 0)
    measured, offset = fit(spread * np.geomspace(1e-4, 100, 80) - darkest, 0.0, None)
    if gain is not None or noise is not None:
        usual = (noise or 0) ** 2 / (gain or measured)
        measured, offset = fit(usual - background * np.linspace(0, 1, 41), usual, gain or measured)
    return measured, max(offset, -float(values.min()))  # counts are not negative


def _effective_variances(
    planes: list[Array], given: NoiseModel | None, usual_level: float, psf: Array | None
) -> tuple[Array, Array]:
    """Brightnesses, and the variance of white noise that matches the noise at low frequencies.

    Those are what a blur passes. The finest detail, which shows the curve even in small objects,
    holds only a part of correlated noise; the model says how much more there is.
    """
    model = given or measure([plane[None] for plane in planes])
    peak = float(
        np.square(np.linalg.inv(model.basis)).mean(axis=0)
        @ model.spectra.reshape(len(model.basis), -1).max(axis=1)
    )
    if given and given.varies:
        levels = np.linspace(given.levels[0], given.levels[-1], _GROUPS)
        return levels, peak * np.interp(levels, given.levels, given.variances)
    levels, variances = _variance_by_level(planes)
    if psf is not None:
        is_noise = _is_beyond_points(levels, variances, psf, usual_level)
        levels, variances = levels[is_noise], variances[is_noise]
    finest = np.interp(usual_level, levels, variances)
    if not finest or (given is None and (model.is_white or model.caveat)):
        return levels, variances * (1 if psf is None else low_frequency_excess(planes, psf))
    return levels, variances * peak * np.interp(usual_level, model.levels, model.variances) / finest


def _is_beyond_points(levels: Array, variances: Array, psf: Array, usual_level: float) -> Array:
    """The groups that bright or undersampled stars leave alone.

    Their fine detail passes for noise, but grows as the square of their light.
    """
    level, power = _level_and_power(np.pad(psf, 2))
    leak, light = power.sum() / np.sum(level**2), levels - max(usual_level, levels[0])
    is_lit = (variances > 2 * variances[0]) & (light > 0)
    slopes = (variances - variances[0])[is_lit] / light[is_lit]
    if not is_lit.any() or slopes[-1] < _STEEPENING * slopes.min():
        return np.ones(len(levels), bool)
    return leak * light.clip(0) ** 2 <= _MOST_LEAK * variances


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


def groups_by_level(planes: list[Array], step: int = 1) -> list[Array]:
    """Groups of pixels that are about equally bright, each as its levels and its squared noise.

    Only about one pixel in `step` is looked at.
    """
    pixels = np.hstack([_level_and_power(part) for one in planes for part in _bands(one, step)])
    if not (level := pixels[0]).size:
        return []
    # Groups hold equal shares of the light, or a dark field would leave none for the objects.
    order = np.argsort(level)
    light = np.cumsum(level[order] - level.min() + 0.1 * level.std())
    cuts = np.searchsorted(light, light[-1] * np.arange(1, _GROUPS) / _GROUPS)
    groups = [group for group in np.split(order, cuts) if group.size >= 50] or [order]
    return [pixels[:, group] for group in groups]


def _bands(plane: Array, step: int) -> list[Array]:
    """One in `step` of the narrow bands across the plane's longest axis."""
    if step == 1:
        return [plane]
    lines = plane.swapaxes(0, int(np.argmax(plane.shape)))
    return [lines[first : first + _BAND] for first in range(0, len(lines), step * (_BAND - 2))]


def _variance_by_level(planes: list[Array]) -> tuple[Array, Array]:
    """The mean level and the noise's variance in each group."""
    groups = groups_by_level(planes) or [np.zeros((2, 1))]
    return np.array([g[0].mean() for g in groups]), np.array([trimmed_mean(g[1]) for g in groups])


def trimmed_mean(power: Array) -> float:
    """The mean, less what edges and hot pixels add to it."""
    mean = power.mean()
    for _ in range(3):
        mean = np.minimum(power, 12 * mean).mean()
    return float(mean)
