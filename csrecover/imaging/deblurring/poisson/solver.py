"""Restoring counts, once the settings are chosen."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import fft

from csrecover._checks import Array
from csrecover._threads import thread_count
from csrecover.imaging.data_term import Denoiser, Progress, part_of, silent
from csrecover.imaging.deblurring.poisson.lbfgs import Objective, minimize
from csrecover.imaging.deblurring.poisson.likelihood import Counts
from csrecover.imaging.deblurring.poisson.penalties import PENALTIES, penalised
from csrecover.imaging.priors.denoising import Prior, make_denoiser
from csrecover.operators import Wavelet

STEPS, FIRST_STRENGTH = 150, 0.2
_DENOISINGS, _FIT_STEPS, _MOMENTUM, _COUPLING = 15, 3, 0.6, 0.15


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
    penalty: str = "edges"  # all there is to the prior "tv", and the start of any other
    strength: float = 0.1  # of the penalty
    firmness: float = 1.0  # of the fit's hold on the denoised image

    @property
    def effort(self) -> int:
        """Multiplies the steps around a denoiser: high counts allow a finer, slower fit."""
        return 3 if self.span > 100 else 1

    def counts(self, image: Array, psf: Array) -> Counts:
        dark = max(self.background + self.offset, 0) / self.gain
        return Counts((image + self.offset) / self.gain, psf, dark, self.boundary)

    def objective(self, counts: Counts) -> Objective:
        penalty, strength = PENALTIES[self.penalty], self.strength * self.weight
        return penalised(counts.misfit, penalty, strength, self.spacing, counts.periodic)


def restore_poisson(
    image: Array, psf: Array, settings: PoissonSettings, progress: Progress, origin: Sequence[int]
) -> Array:
    """The non-negative scene behind one array, in its units and without the background."""
    if np.nanmin(image) == np.nanmax(image):
        return np.full(image.shape, max(np.nanmax(image) - settings.background, 0))
    counts = settings.counts(image, psf)
    only_penalty = settings.prior == "tv"
    steps = STEPS if only_penalty else settings.effort * STEPS // 3
    first, done = part_of(progress, 0, 1 if only_penalty else 0.4), itertools.count(1)
    with fft.set_workers(thread_count()):
        u = counts.start()
        # A strong penalty from the start would hold on to the blurred shapes.
        gentle = replace(settings, strength=min(settings.strength, FIRST_STRENGTH))
        stages = [settings] if gentle.strength == settings.strength else [gentle, settings]
        for stage in stages:
            u = minimize(
                stage.objective(counts),
                u,
                steps // len(stages),
                lambda _: first(next(done) / steps),
            )
        if not only_penalty:
            u = plug_and_play(counts, u, settings, part_of(progress, 0.4, 1), origin)
        x = counts.restore_flux(u * u / 4)
    progress(1.0)
    baseline = max(-settings.offset - settings.background, 0)  # what was not declared stays in
    return x[counts.picture].astype(float) * settings.gain + baseline


def plug_and_play(
    counts: Counts,
    u: Array,
    settings: PoissonSettings,
    progress: Progress = silent,
    origin: Sequence[int] = (0, 0),
) -> Array:
    """Fit the counts and denoise u by turns, at falling noise levels."""
    if settings.prior == "wavelet":
        denoise = _shrink_wavelets()
    else:
        corner = [
            at - (part.start or 0) for at, part in zip(origin, counts.picture[1:], strict=False)
        ]
        denoise = make_denoiser(settings.prior, 2, 0, 1, corner)
    last = 0.035 * settings.span**0.6 * math.sqrt(settings.weight / settings.firmness)
    levels = np.geomspace(9 * last, last, _DENOISINGS).tolist()
    previous = z = u = np.abs(u)
    for done, level in enumerate(levels, start=1):
        coupling = _COUPLING * settings.weight * settings.firmness / level**2
        objective = _held_near(counts.misfit, z + _MOMENTUM * (z - previous), coupling)
        u = minimize(objective, u, settings.effort * _FIT_STEPS)
        previous, z = z, denoise(np.abs(u), level)
        progress(done / len(levels))
    return z


def _held_near(misfit: Objective, anchor: Array, coupling: float) -> Objective:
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
        for shift in rng.integers(8, size=(4, len(axes))):
            coefficients = wavelet.forward(np.roll(u, shift, axes).astype(float))
            coefficients[np.abs(coefficients) < 2.7 * deviation] = 0
            total += np.roll(wavelet.adjoint(coefficients), -shift, axes)
        return total / 4

    return denoise
