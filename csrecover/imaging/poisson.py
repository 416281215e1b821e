"""Deblurring under photon noise.

The unknown is u = 2√x, in photons. That keeps x non-negative, gives the noise a deviation of about
1 at every brightness, and scales the steps as Richardson–Lucy does. Arrays have their channels
first, and NaN where a pixel is missing.
"""

import dataclasses
import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import fft, ndimage

from csrecover._checks import Array, as_choice, as_number
from csrecover.imaging._lbfgs import Objective, minimize
from csrecover.imaging.data_term import Denoiser, Progress, part_of, silent
from csrecover.imaging.layout import fill_missing
from csrecover.imaging.photon_noise import estimate_detector
from csrecover.imaging.priors import Prior, as_prior, as_spacing, make_denoiser
from csrecover.imaging.restoration import BOUNDARIES
from csrecover.operators import Wavelet
from csrecover.operators.blur import wrap_psf

_FLOOR = 1e-3  # photons added to data and model alike, which keeps the logarithm finite
_ROUNDING = 0.1  # of the corner of |∇u|
_STRENGTHS = 0.4 / 2.2 ** np.arange(9)
_CURVATURE = 4.0
_HELD_OUT = 0.2
_TRIAL_SIZE = 2**16  # pixels on which candidates are tried
_STEPS, _TRIAL_STEPS = 150, 30
_DENOISINGS, _FIT_STEPS, _COUPLING = 12, 5, 0.14


@dataclass(frozen=True)
class PoissonSettings:
    """What must be the same for every piece of an image."""

    prior: Prior
    weight: float  # of the prior, relative to the one that the data chose
    gain: float  # the image's units in a photon
    offset: float  # (image + offset) / gain has Poisson's variance
    background: float
    boundary: str
    spacing: tuple[float, ...]
    span: float  # of u
    strength: float = 0.1  # of total variation
    curvature: float = 0.0  # the share of second differences in it


def choose_poisson_settings(
    samples: list[Array],
    psf: Array,
    *,
    prior: Prior | None = None,
    noise: float | None = None,
    weight: float | None = None,
    boundary: str = "unknown",
    spacing: Any = None,
    background: float = 0.0,
    gain: float | None = None,
) -> PoissonSettings:
    """Check the options, and choose the rest by how well they predict pixels left out."""
    weight = 1.0 if weight is None else as_number(weight, "weight", positive=True)
    background = as_number(background, "background")
    measured, offset = estimate_detector([plane for sample in samples for plane in sample])
    if gain is not None or noise is not None:
        gain = measured if gain is None else as_number(gain, "gain", positive=True)
        read_noise = 0 if noise is None else as_number(noise, "noise")
        offset = max(read_noise**2 / gain, *(-float(np.nanmin(sample)) for sample in samples))
    gain = gain or measured
    boundary = as_choice(boundary, "boundary", BOUNDARIES)
    if boundary == "unknown" and all(np.greater_equal(psf.shape, samples[0].shape[1:])):
        # So wide a PSF cannot tell haze within the frame from light beyond it. Mirroring keeps it.
        boundary = "reflect"
    sample = _trial_crop(max(samples, key=np.nanvar), psf)
    roots = 2 * np.sqrt(np.maximum(sample[np.isfinite(sample)] - background, 0) / gain)
    settings = PoissonSettings(
        prior=as_prior(prior, psf.ndim),
        weight=1.0,
        gain=gain,
        offset=offset,
        background=background,
        boundary=boundary,
        spacing=as_spacing(spacing, psf.ndim),
        span=max(float(np.quantile(roots, 0.999)), 1.0),
    )
    whole = len(samples) == 1 and sample.shape == samples[0].shape
    trial = settings if whole else dataclasses.replace(settings, boundary="unknown")
    chosen = _cross_validate(sample, psf, trial, may_change_prior=prior is None)
    return dataclasses.replace(chosen, weight=weight, boundary=settings.boundary)


def restore_poisson(
    image: Array, psf: Array, settings: PoissonSettings, progress: Progress = silent
) -> Array:
    """The non-negative scene behind one array, in its units and without the background."""
    if np.nanmin(image) == np.nanmax(image):
        return np.full(image.shape, max(np.nanmax(image) - settings.background, 0))
    counts = _Counts(image, psf, settings)
    share = 1.0 if settings.prior == "tv" else 0.5
    steps, done = int(_STEPS * share), itertools.count(1)
    objective = _with_variation(counts, settings)
    u = minimize(objective, counts.start(), steps, lambda _: progress(share * next(done) / steps))
    if settings.prior != "tv":
        u = _plug_and_play(counts, u, settings, part_of(progress, share, 1))
    progress(1.0)
    return counts.restore_flux(u * u / 4)[counts.picture].astype(float) * settings.gain


class _Counts:
    """The likelihood of an image, on a periodic canvas that is larger unless the image wraps."""

    def __init__(self, image: Array, psf: Array, settings: PoissonSettings) -> None:
        sizes = image.shape[1:]
        self.periodic = settings.boundary == "periodic"
        self.axes = tuple(range(1, image.ndim))
        self._margins = [(0, 0)] * image.ndim
        if not self.periodic:
            # Under a very wide PSF the two margins overlap; only its faint tails notice.
            extra = [min(k - 1, max(k // 2, 32)) for k in psf.shape]
            extra = [fft.next_fast_len(n + k, True) - n for n, k in zip(sizes, extra, strict=True)]
            self._margins[1:] = [(k // 2, k - k // 2) for k in extra]
        self._canvas = tuple(n + sum(m) for n, m in zip(sizes, self._margins[1:], strict=True))
        self._inner = tuple(
            slice(before, before + n)
            for (before, _), n in zip(self._margins, image.shape, strict=True)
        )
        # Mirrored margins are no unknowns: they exist only while filtering.
        self._reflects = settings.boundary == "reflect"
        margins = [(0, 0)] * image.ndim if self._reflects else self._margins
        self.picture = (slice(None),) if self._reflects else self._inner
        self.seen = np.pad(np.isfinite(image), margins)
        photons = np.maximum(fill_missing(image) + settings.offset, 0) / settings.gain + _FLOOR
        self.y = np.pad(photons.astype(np.float32), margins, "edge")
        self._dark = np.float32((settings.background + settings.offset) / settings.gain + _FLOOR)
        self._transfer = fft.rfftn(wrap_psf(psf.astype(np.float32), self._canvas))

    def start(self) -> Array:
        smooth = ndimage.gaussian_filter(self.y, 1, axes=self.axes)
        return 2 * np.sqrt(np.maximum(smooth - self._dark, 0.1 * np.sqrt(smooth)))

    def expected(self, x: Array) -> Array:
        if self._reflects:
            blurred = self._filter(np.pad(x, self._margins, "symmetric"), self._transfer)[
                self._inner
            ]
        else:
            blurred = self._filter(x, self._transfer)
        return np.maximum(blurred, 0) + self._dark

    def deviance(self, expected: Array, where: Array) -> float:
        excess = expected / self.y - 1
        return float(np.sum(self.y * (excess - np.log(expected / self.y)) * where, dtype=float))

    def misfit(self, u: Array) -> tuple[float, Array]:
        """The negative log-likelihood, and its gradient."""
        expected = self.expected(u * u / 4)
        gradient = self._adjoint(self.seen * (1 - self.y / expected))
        return self.deviance(expected, self.seen), gradient * u / 2

    def unresolved_share(self, x: Array) -> float:
        """The share of the light that is in features much finer than the PSF."""
        light, blurred = x[self.picture], (self.expected(x) - self._dark)[self.picture]
        return float(light[light > 2 * blurred].sum() / (light.sum() + _FLOOR))

    def restore_flux(self, x: Array) -> Array:
        """Give back the light that the prior took, by smoothed Richardson–Lucy steps."""

        def nearby(values: Array) -> Array:
            return ndimage.uniform_filter(
                np.maximum(self._adjoint(self.seen * values), 0), 15, axes=self.axes
            )

        observed = nearby(self.y)
        for _ in range(4):
            floor = 1e-5 * observed.mean()
            x = x * np.clip((observed + floor) / (nearby(self.expected(x)) + floor), 0.5, 2)
        return x

    def _adjoint(self, values: Array) -> Array:
        if not self._reflects:
            return self._filter(values, self._transfer.conj())
        spread = self._filter(np.pad(values, self._margins), self._transfer.conj())
        for axis in self.axes:  # fold each margin back onto the rows that it mirrors
            rows, inner = np.moveaxis(spread, axis, 0), self._inner[axis]
            mirrored = np.pad(np.arange(len(rows))[inner], self._margins[axis], "symmetric")
            for row in (*range(inner.start), *range(inner.stop, len(rows))):
                rows[mirrored[row]] += rows[row]
            spread = np.moveaxis(rows[inner], 0, axis)
        return spread

    def _filter(self, x: Array, response: Array) -> Array:
        spectrum = fft.rfftn(x, axes=self.axes)
        spectrum *= response
        return fft.irfftn(spectrum, self._canvas, self.axes, overwrite_x=True)


def _with_variation(counts: _Counts, settings: PoissonSettings) -> Objective:
    """The misfit plus Σ √(|∇u|² + curvature·|∇²u|²), the channels sharing each root."""
    strength = settings.strength * settings.weight * math.sqrt(len(counts.y))
    curvature = settings.curvature

    def objective(u: Array) -> tuple[float, Array]:
        value, gradient = counts.misfit(u)
        size = np.sqrt(u * u + _ROUNDING**2)  # the sign of u means nothing
        squares, slopes, bends = np.full_like(u, _ROUNDING**2), [], []
        for axis, step in zip(counts.axes, settings.spacing, strict=True):
            slopes.append((np.roll(size, -1, axis) - size) / step)
            if not counts.periodic:
                np.moveaxis(slopes[-1], axis, 0)[-1] = 0
            squares += slopes[-1] ** 2
            if curvature:
                bends.append((slopes[-1] - np.roll(slopes[-1], 1, axis)) / step)
                squares += curvature * bends[-1] ** 2
        length = np.sqrt(squares.sum(axis=0))
        pull, tension = np.zeros_like(u), strength / length
        for index, (axis, step) in enumerate(zip(counts.axes, settings.spacing, strict=True)):
            flow = slopes[index] * tension
            if curvature:
                moment = bends[index] * tension
                flow += (moment - np.roll(moment, -1, axis)) * (curvature / step)
                if not counts.periodic:
                    np.moveaxis(flow, axis, 0)[-1] = 0
            pull += (np.roll(flow, 1, axis) - flow) / step
        return value + strength * float(length.sum(dtype=float)), gradient + pull * u / size

    return objective


def _plug_and_play(
    counts: _Counts, u: Array, settings: PoissonSettings, progress: Progress
) -> Array:
    """Fit the counts and denoise u by turns, at falling noise levels."""
    denoise = (
        _shrink_wavelets()
        if settings.prior == "wavelet"
        else make_denoiser(settings.prior, 4, 0, 1)
    )
    last = 0.05 * settings.span**0.6 * math.sqrt(settings.weight)
    levels = np.geomspace(3 * last, last, _DENOISINGS).tolist()
    z = u = np.abs(u)
    for done, level in enumerate(levels, start=1):
        coupling = _COUPLING * settings.weight / level**2

        def objective(u: Array, z: Array = z, coupling: float = coupling) -> tuple[float, Array]:
            value, gradient = counts.misfit(u)
            gap = u - z
            return value + coupling / 2 * float(
                np.sum(gap * gap, dtype=float)
            ), gradient + coupling * gap

        u = minimize(objective, u, _FIT_STEPS)
        z = denoise(np.abs(u), level)
        progress(done / len(levels))
    return z


def _shrink_wavelets() -> Denoiser:
    """Hard thresholding, averaged over shifts that change with every call."""
    rng = np.random.default_rng(0)

    def denoise(u: Array, deviation: float) -> Array:
        wavelet, axes = Wavelet(u.shape, "sym4", 3, channel_axis=0), tuple(range(1, u.ndim))
        total = np.zeros_like(u)
        for shift in rng.integers(8, size=(4, len(axes))):
            coefficients = wavelet.forward(np.roll(u, shift, axes).astype(float))
            coefficients[np.abs(coefficients) < 2.7 * deviation] = 0
            total += np.roll(wavelet.adjoint(coefficients), -shift, axes)
        return total / 4

    return denoise


def _cross_validate(
    image: Array, psf: Array, settings: PoissonSettings, *, may_change_prior: bool
) -> PoissonSettings:
    counts = _Counts(image, psf, settings)
    held = counts.seen & (np.random.default_rng(0).random(counts.y.shape) < _HELD_OUT)
    if held.sum() < 10 or np.nanmin(image) == np.nanmax(image):
        return settings
    kept = np.where(held[counts.picture], np.nan, image)
    start = _Counts(kept, psf, settings).start()  # which must not have seen the held pixels either
    counts.seen &= ~held

    def error(u: Array) -> float:
        return counts.deviance(counts.expected(u * u / 4), held)

    def descend(
        curvature: float, strengths: Array
    ) -> Iterator[tuple[float, PoissonSettings, Array]]:
        u, least = start, math.inf
        for strength in strengths.tolist():
            trial = dataclasses.replace(settings, strength=strength, curvature=curvature)
            u = minimize(_with_variation(counts, trial), u, _TRIAL_STEPS * (2 if u is start else 1))
            yield (score := error(u)), trial, u
            if score > least + 3:  # by more than chance
                return
            least = min(least, score)

    sharp = min(descend(0, _STRENGTHS), key=lambda trial: trial[0])
    smooth = descend(_CURVATURE, _STRENGTHS[1.1 * sharp[1].strength > _STRENGTHS][:3])
    score, best, u = min([sharp, *smooth], key=lambda trial: trial[0])
    if counts.unresolved_share(u * u / 4) > 0.5:
        # Points and filaments: smearing them hardly alters the prediction, so it asks for too much.
        prior = "tv" if may_change_prior else best.prior
        return dataclasses.replace(sharp[1], prior=prior, strength=sharp[1].strength / 2.2)
    undecided = may_change_prior and best.prior != "tv"
    if undecided and error(_plug_and_play(counts, u, best, silent)) > score + 10:
        return dataclasses.replace(best, prior="tv")
    return best


def _trial_crop(image: Array, psf: Array) -> Array:
    """A small part of the image, where there is most to see."""
    sizes = np.array(image.shape[1:])
    least = np.maximum(2 * np.array(psf.shape), 16)
    while sizes.prod() > _TRIAL_SIZE and (sizes > least).any():
        axis = (sizes / least).argmax()
        sizes[axis] = max(sizes[axis] * 3 // 4, least[axis])
    starts = [{0, (n - k) // 2, n - k} for n, k in zip(image.shape[1:], sizes, strict=True)]
    crops = (
        image[:, *map(slice, start, start + sizes)]
        for start in itertools.product(*map(sorted, starts))
    )
    return max(crops, key=lambda crop: np.nanvar(crop) if np.isfinite(crop).any() else -1)
