"""Deconvolving photon counts, once the settings are chosen."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import fft

from csrecover._checks import Array
from csrecover._progress import Progress, part_of, silent
from csrecover._threads import thread_count
from csrecover.imaging.data.counts import Counts
from csrecover.imaging.data.lbfgs import Objective, minimize
from csrecover.imaging.data.term import Denoiser
from csrecover.imaging.deblurring.poisson.penalties import PENALTIES, penalised
from csrecover.imaging.frames import split_layers
from csrecover.imaging.layout import fill_missing
from csrecover.imaging.priors.denoising import Prior, make_denoiser
from csrecover.operators import Wavelet

STEPS = 150  # of L-BFGS
FIRST_STRENGTH = 0.2  # of the penalty; a stronger one from the start would keep the blurred shapes
_START_SHARE = 0.4  # of the time: what the penalised start of another prior takes
_BRIGHT_SPAN, _BRIGHT_EFFORT = 100, 3  # from this span of u on, so many times the steps pay
_WAVELET_THRESHOLD, _WAVELET_SHIFTS = 2.7, 4  # in noise deviations; and bases averaged in a call


@dataclass(frozen=True)
class _Splitting:
    """The schedule of half-quadratic splitting, tuned on simulated counts. Levels are of u."""

    denoisings: int = 15
    fit_steps: int = 3  # of L-BFGS between two of them
    momentum: float = 0.6
    coupling: float = 0.15  # the penalty parameter, times the level squared
    level_factor: float = 0.035  # the last noise level is level_factor · span^span_power
    span_power: float = 0.6
    level_range: float = 9  # the first level over the last


_SPLITTING = _Splitting()


@dataclass(frozen=True)
class PoissonSettings:
    """What must be the same for every piece of an image."""

    prior: Prior
    weight: float  # of the prior, relative to the one that the data chose
    gain: float  # the image's units in a photon
    offset: float  # (image + offset) / gain has Poisson's variance
    background: float | None  # None if it varies; each image then has it as a second layer
    boundary: str
    spacing: tuple[float, ...]
    span: float  # of u
    penalty: str = "edges"  # all there is to the prior "tv", and the start of any other
    strength: float = 0.1  # of the penalty
    coupling_factor: float = 1.0  # on the penalty parameter of half-quadratic splitting

    @property
    def effort(self) -> int:
        """Multiplies the steps around a denoiser: high counts allow a finer, slower fit."""
        return _BRIGHT_EFFORT if self.span > _BRIGHT_SPAN else 1

    def counts(self, layers: Array, psf: Array) -> Counts:
        image, background = split_layers(layers, self.background)
        dark = np.maximum(background + self.offset, 0) / self.gain
        return Counts((image + self.offset) / self.gain, psf, dark, self.boundary)

    def objective(self, counts: Counts) -> Objective:
        penalty, strength = PENALTIES[self.penalty], self.strength * self.weight
        return penalised(counts.misfit, penalty, strength, self.spacing, counts.periodic)


def restore_poisson(
    layers: Array, psf: Array, settings: PoissonSettings, progress: Progress, origin: Sequence[int]
) -> Array:
    """The non-negative scene behind one array, in its units and without the background."""
    image, background = split_layers(layers, settings.background)
    background = fill_missing(background) if np.ndim(background) else background
    if np.nanmin(image) == np.nanmax(image):
        return np.maximum(np.full(image.shape, np.nanmax(image)) - background, 0)
    counts = settings.counts(layers, psf)
    only_penalty = settings.prior == "tv"
    steps = STEPS if only_penalty else settings.effort * STEPS // 3
    first, done = part_of(progress, 0, 1 if only_penalty else _START_SHARE), itertools.count(1)
    with fft.set_workers(thread_count()):
        u = counts.start()
        weak = replace(settings, strength=min(settings.strength, FIRST_STRENGTH))
        stages = [settings] if weak.strength == settings.strength else [weak, settings]
        for stage in stages:
            u = minimize(
                stage.objective(counts),
                u,
                steps // len(stages),
                lambda _: first(next(done) / steps),
            )
        if not only_penalty:
            u = plug_and_play(counts, u, settings, part_of(progress, _START_SHARE, 1), origin)
        x = counts.restore_flux(u * u / 4)
    progress(1.0)
    baseline = np.maximum(-settings.offset - background, 0)  # what was not declared stays in
    return x[counts.picture].astype(float) * settings.gain + baseline


def plug_and_play(
    counts: Counts,
    u: Array,
    settings: PoissonSettings,
    progress: Progress = silent,
    origin: Sequence[int] = (0, 0),
) -> Array:
    """Half-quadratic splitting: fit the counts and denoise u in turn, at falling noise levels."""
    if settings.prior == "wavelet":
        denoise = _shrink_wavelets()
    else:
        corner = [
            at - (part.start or 0) for at, part in zip(origin, counts.picture[1:], strict=False)
        ]
        denoise = make_denoiser(settings.prior, 2, 0, 1, corner)
    last = _SPLITTING.level_factor * settings.span**_SPLITTING.span_power
    last *= math.sqrt(settings.weight / settings.coupling_factor)
    levels = np.geomspace(_SPLITTING.level_range * last, last, _SPLITTING.denoisings).tolist()
    previous = z = u = np.abs(u)
    for done, level in enumerate(levels, start=1):
        coupling = _SPLITTING.coupling * settings.weight * settings.coupling_factor / level**2
        objective = _with_proximal_term(
            counts.misfit, z + _SPLITTING.momentum * (z - previous), coupling
        )
        u = minimize(objective, u, settings.effort * _SPLITTING.fit_steps)
        previous, z = z, denoise(np.abs(u), level)
        progress(done / len(levels))
    return z


def _with_proximal_term(misfit: Objective, anchor: Array, coupling: float) -> Objective:
    def objective(u: Array) -> tuple[float, Array]:
        (value, gradient), gap = misfit(u), u - anchor
        value += coupling / 2 * float(np.sum(gap * gap, dtype=float))
        return value, gradient + coupling * gap

    return objective


def _shrink_wavelets() -> Denoiser:
    """Hard thresholding, averaged over shifts that change with every call."""
    rng = np.random.default_rng(0)

    def denoise(u: Array, deviation: float) -> Array:
        wavelet, axes = Wavelet(u.shape, "sym4", 3, channel_axis=0), tuple(range(1, u.ndim))
        total = np.zeros_like(u)
        for shift in rng.integers(8, size=(_WAVELET_SHIFTS, len(axes))):
            coefficients = wavelet.forward(np.roll(u, shift, axes).astype(float))
            coefficients[np.abs(coefficients) < _WAVELET_THRESHOLD * deviation] = 0
            total += np.roll(wavelet.adjoint(coefficients), -shift, axes)
        return total / _WAVELET_SHIFTS

    return denoise
