"""Deconvolving photon counts, once the settings are chosen."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import fft

from csrecover._checks import Array
from csrecover._progress import Progress, part_of, silent
from csrecover._threads import thread_count
from csrecover.imaging.clipping import saturated_in
from csrecover.imaging.data.counts import Counts, CountsFit
from csrecover.imaging.data.lbfgs import Objective, minimize
from csrecover.imaging.deblurring.poisson.penalties import PENALTIES, penalised
from csrecover.imaging.deblurring.solver import Deconvolver
from csrecover.imaging.layers import Piece
from csrecover.imaging.priors import Effort
from csrecover.imaging.solve import as_steps, plug_and_play
from csrecover.imaging.units import RootUnits

STEPS = 150  # of L-BFGS
FIRST_STRENGTH = 0.2  # of the penalty; a stronger one from the start would keep the blurred shapes
_START_SHARE = 0.4  # of the time: what the penalised start of another prior takes
_BRIGHT_SPAN, _BRIGHT_EFFORT = 100, 3  # from this span of u on, so many times the steps pay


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
class PoissonSolver(Deconvolver):
    gain: float  # the image's units in a photon
    offset: float  # (image + offset) / gain has Poisson's variance
    read_noise: float  # the deviation that `offset` allows for, if it was given
    saturation: float | None  # the level at which the sensor clipped
    span: float  # of u
    penalty: str = "edges"  # all there is to the prior "tv", and the start of any other
    strength: float = 0.1  # of the penalty
    coupling_factor: float = 1.0  # on the penalty parameter of half-quadratic splitting

    @property
    def effort(self) -> int:
        """Multiplies the steps around a denoiser: high counts allow a finer, slower fit."""
        return _BRIGHT_EFFORT if self.span > _BRIGHT_SPAN else 1

    @property
    def variance_slope(self) -> float:
        return self.gain

    def counts(self, piece: Piece, psf: Array) -> Counts:
        offset: Any = self.offset
        if piece.noise is not None:  # read noise acts as further photons, in data and model alike
            offset = offset + np.maximum(piece.noise**2 - self.read_noise**2, 0) / self.gain
        is_known = np.isfinite(offset)
        offset = np.where(is_known, offset, self.offset)
        photons = np.where(is_known, piece.image + offset, np.nan) / self.gain
        dark = np.maximum(piece.background + offset, 0) / self.gain
        saturated = saturated_in(piece.image, self.saturation)
        counts = Counts(photons, psf, dark, self.boundary, saturated)
        if np.any(piece.lower > 0) or np.isfinite(piece.upper).any():
            counts.confine(*self._units(piece).limits(piece.lower, piece.upper))
        return counts

    def objective(self, counts: Counts) -> Objective:
        penalty, strength = PENALTIES[self.penalty], self.strength * self.weight
        return penalised(counts.misfit, penalty, strength, self.prior.spacing, counts.periodic)

    def reported(self) -> dict[str, Any]:
        return {"noise_model": "poisson", "gain": self.gain, "saturation": self.saturation}

    def restore(
        self, piece: Piece, psf: Array, progress: Progress, origin: Sequence[int]
    ) -> tuple[Array, Array]:
        """The scene is non-negative, and without the background."""
        image, background = piece.image, piece.background
        none = np.zeros(image.shape[1:], bool)
        if np.isnan(image).all():  # nothing is known near here
            return np.zeros(image.shape), none
        if np.nanmin(image) == np.nanmax(image):
            return np.maximum(np.full(image.shape, np.nanmax(image)) - background, 0), none
        counts = self.counts(piece, psf)
        with fft.set_workers(thread_count()):
            if self.prior.is_roughness:
                u = self._penalised(counts, STEPS, progress)
            else:
                steps = self.effort * STEPS // 3
                u = self._penalised(counts, steps, part_of(progress, 0, _START_SHARE))
                u = self.plug_and_play(
                    counts, u, part_of(progress, _START_SHARE, 1), origin, self._units(piece)
                )
            x = counts.restore_flux(u * u / 4)
        progress(1.0)
        return x[counts.picture].astype(float) * self.gain + self._baseline(background), none

    def plug_and_play(
        self,
        counts: Counts,
        u: Array,
        progress: Progress = silent,
        origin: Sequence[int] = (0, 0),
        units: RootUnits | None = None,
    ) -> Array:
        rule, u = _SPLITTING, np.abs(u)
        corner = [at - part.start for at, part in zip(origin, counts.picture[1:], strict=False)]
        units = units or RootUnits(scale=self.gain)
        denoise = self.prior.denoiser(u.shape, units, corner, Effort())
        last = rule.level_factor * self.span**rule.span_power
        last *= math.sqrt(self.weight / self.coupling_factor)
        levels = np.geomspace(rule.level_range * last, last, rule.denoisings)
        steps = as_steps(levels, rule.coupling * self.weight * self.coupling_factor / levels**2)
        data = CountsFit(counts, u, self.effort * rule.fit_steps)
        return plug_and_play(data, denoise, u, steps, rule.momentum, progress)

    def _units(self, piece: Piece) -> RootUnits:
        return RootUnits(float(self._baseline(np.nanmean(piece.background))), self.gain)

    def _baseline(self, background: Any) -> Any:
        """The part of the camera's offset that was not declared, which stays in the result."""
        return np.maximum(-self.offset - background, 0)

    def _penalised(self, counts: Counts, steps: int, progress: Progress) -> Array:
        """The u that minimises the penalised likelihood."""
        u, done = counts.start(), itertools.count(1)
        steps *= 1 if counts.saturated is None else _BRIGHT_EFFORT  # hidden light has far to climb
        weak = replace(self, strength=min(self.strength, FIRST_STRENGTH))
        stages = [self] if weak.strength == self.strength else [weak, self]
        for stage in stages:
            objective = stage.objective(counts)
            u = minimize(objective, u, steps // len(stages), lambda _: progress(next(done) / steps))
        return u
