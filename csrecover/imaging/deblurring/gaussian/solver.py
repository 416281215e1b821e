"""Deconvolving any piece of an image under Gaussian noise, once the settings are chosen.

Inside the solver, grey levels and noise levels are shares of the image's range.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy import fft

from csrecover._checks import Array
from csrecover._progress import Progress, part_of
from csrecover._srgb import from_linear, to_linear
from csrecover._threads import pointwise, run_all, threads_for
from csrecover.imaging.data.blurred import BlurredData
from csrecover.imaging.data.weighted import WeightedFit
from csrecover.imaging.deblurring import ringing
from csrecover.imaging.deblurring.gaussian import regularisation
from csrecover.imaging.deblurring.gaussian.admm import deconvolve
from csrecover.imaging.deblurring.gaussian.halos import without_halos
from csrecover.imaging.deblurring.gaussian.model_error import SATURATION_MARGIN
from csrecover.imaging.deblurring.gaussian.regularisation import KERNEL_ERROR, NON_LOCAL, RETRY
from csrecover.imaging.deblurring.solver import Deconvolver
from csrecover.imaging.layers import Piece
from csrecover.imaging.priors import Effort, Strength
from csrecover.imaging.solve import as_steps, plug_and_play
from csrecover.imaging.tiles.diagnostics import Diagnostics
from csrecover.imaging.units import Units

_LEAST_NOISE = 2e-4  # below it, single precision would limit the solve
_MOST_NOISE = 1e4  # the result is flat long before, and more would overflow
_START_SHARE = 0.25  # of the time: what the TV start takes
_CONVEX_WEIGHT, _CONVEX_STEPS = 25, 40  # per unit of variance, and steps, for a prior's own solver
# Of a pixel's noise in its weight. The priors' strengths grow with the noise by about this power.
_WEIGHT_POWER = 1.6
_ROUNDING = 1e-9  # relative


@dataclass(frozen=True)
class GaussianSolver(Deconvolver):
    units: Units
    noise: float  # in the image's units, but in linear light if the solver works in that
    saturation: float | None  # the level at which the sensor clipped, in the same units
    psf_error: float  # relative; see `BlurredData.weights`
    colour: float  # the noise of the differences of channels, over `noise`
    floor: float | None  # the least that the scene can be
    is_uneven: bool  # whether some parts may hold more than `noise`
    follows_luma: bool  # whether the channels are a photograph's, with little detail in colour
    has_halos: bool  # whether it is a night scene under a kernel with errors
    shows_stars: bool = False

    @property
    def is_linear(self) -> bool:
        return self.units.white is not None

    @property
    def caution(self) -> str | None:
        if not self.shows_stars:
            return None
        return "under Gaussian noise, bright stars get rings; the noise model poisson avoids them"

    def restore(
        self, piece: Piece, psf: Array, progress: Progress, origin: Sequence[int]
    ) -> tuple[Array, Array]:
        image = piece.light
        none = np.zeros(image.shape[1:], bool)
        if np.isnan(image).all():  # nothing is known near here
            return np.full(image.shape, self.units.offset), none
        if np.all(image == image[(slice(None), *[slice(1)] * psf.ndim)]):
            return image.copy(), none
        with fft.set_workers(threads_for(image.size)):
            data = self._data_term(piece._replace(image=image), psf)
            x = self._solve(data, progress, origin)[data.picture]
        if self.has_halos and (level := self._saturated_from) is not None:
            y = np.where(np.isnan(image), np.float32(np.nan), data.guess[data.picture])
            x = without_halos(x, y, level, max(psf.shape))
        return pointwise(self.units.to_caller, float, x), data.outliers[data.picture[1:]]

    def reported(self) -> dict[str, Any]:
        return {
            "noise_model": "gaussian",
            "noise": self.noise,
            "saturation": self.saturation,
            "psf_error": self.psf_error,
        }

    def diagnose(self, x: Array, piece: Piece, psf: Array) -> Diagnostics:
        image, diagnostics = piece.light, Diagnostics()
        if measured := ringing.measure(x, image, psf, self.psf_error):
            features, detail = measured
            log_odds = ringing.log_odds(features)
            diagnostics = Diagnostics(detail=detail, weighted_log_odds=detail * log_odds)
        if self.saturation is None:
            return diagnostics
        top = from_linear(np.array(self.saturation), self.units.white) * (1 - _ROUNDING)
        return diagnostics._replace(saturated=float((image >= top).any(axis=0).sum()))

    def more_regularised(self, much: bool) -> Self:
        if much:
            least = RETRY.strong_least_noise * self.units.scale
            noise = max(RETRY.strong_factor * self.noise, least)
            return replace(self, noise=noise, psf_error=RETRY.strong_psf_error)
        psf_error = max(RETRY.factor * self.psf_error, RETRY.least_psf_error)
        return replace(self, noise=RETRY.factor * self.noise, psf_error=psf_error)

    @property
    def _saturated_from(self) -> float | None:
        """The share of the range from which a pixel counts as saturated."""
        if self.saturation is None:
            return None
        return (self.saturation - self.units.offset) / self.units.scale - SATURATION_MARGIN

    def _data_term(self, piece: Piece, psf: Array) -> BlurredData:
        offset, scale = self.units.offset, self.units.scale
        data = BlurredData(
            pointwise(self.units.to_solver, np.float32, piece.image),
            psf,
            self.boundary,
            noise=max(self.noise / scale, _LEAST_NOISE),
            saturation=self._saturated_from,
            floor=None if self.floor is None else (self.floor - offset) / scale,
            psf_error=self.psf_error,
            colour=self.colour,
        )
        if piece.is_bounded:
            data.confine(*self.units.limits(piece.lower, piece.upper))
        if piece.noise is not None:
            deviations = deviation_in_light(piece.noise, piece.image, self.units.white)
            data.weigh((self.noise / np.fmax(deviations, self.noise)) ** _WEIGHT_POWER)
        return data

    def _solve(self, data: BlurredData, progress: Progress, origin: Sequence[int]) -> Array:
        """Total variation first; any other prior then starts from its result."""
        prior, noise = self.prior, min(data.noise * math.sqrt(self.weight), _MOST_NOISE)
        if prior.is_roughness or min(data.guess[data.picture].shape[-2:]) < prior.least_edge:
            return self._total_variation(data, noise, progress, is_final=True)
        start = self._total_variation(data, noise, part_of(progress, 0, _START_SHARE))
        noise *= regularisation.kernel_error_factor(data)
        progress = part_of(progress, _START_SHARE, 1)
        if prior.is_convex and not data.is_constrained:
            strength = Strength(
                _CONVEX_WEIGHT * noise**2, steps=_CONVEX_STEPS, empty=self.units.empty
            )
            x = prior.minimise(data, start, strength, progress)
        else:
            x = self._plug_and_play(data, start, noise, progress, origin)
        return _suppress_ringing(x, start, data) if data.psf_error else x

    def _total_variation(
        self, data: BlurredData, noise: float, progress: Progress, is_final: bool = False
    ) -> Array:
        """The TV solution. It also replaces the data's outliers, for the priors that follow."""
        weight = regularisation.total_variation_weight(data, noise)
        steps, enough = regularisation.total_variation_steps(data, noise, is_final)
        x = deconvolve(data, weight, self.prior.spacing, steps, progress, enough)
        data.impute(x, limit_residual=self.is_uneven and not is_final)
        return x

    def _plug_and_play(
        self, data: BlurredData, x: Array, noise: float, progress: Progress, origin: Sequence[int]
    ) -> Array:
        rule, last = NON_LOCAL, regularisation.last_denoiser_level(data, noise)
        is_rough = data.psf_error > KERNEL_ERROR.least and x.ndim == 3 and self.prior.is_costly
        calls = rule.inexact_steps if is_rough else rule.steps
        levels = np.geomspace(rule.level_range * last, last, calls)
        couplings = [regularisation.coupling(data, noise / level) for level in levels.tolist()]
        # Denoising the colours in their own right matters only at the last step but one.
        luma_only = {*range(calls)} - {calls - 2} if self.follows_luma else ()
        effort = Effort(rule.matching_period, calls, is_rough, luma_only)
        denoise = self.prior.denoiser(x.shape, self.units, origin, effort)
        fit = WeightedFit(data, x) if data.is_constrained else data
        x = plug_and_play(fit, denoise, x, as_steps(levels, couplings), rule.momentum, progress)
        is_noiseless = noise <= 2 * _LEAST_NOISE
        return fit.nearest(x, (noise / last) ** 2) if is_noiseless else x


def deviation_in_light(noise: Any, level: Any, white: float | None) -> Any:
    """Noise at a grey level, carried through the sRGB curve if `white` is set."""
    return noise if white is None else to_linear(level + noise, white) - to_linear(level, white)


def _suppress_ringing(x: Array, total_variation: Array, data: BlurredData) -> Array:
    """Hide what kernel error leaves: faint ringing, which TV does not keep, and too hard edges."""
    share = min(KERNEL_ERROR.tv_share * data.psf_error, KERNEL_ERROR.most_tv_share)
    softness = regularisation.edge_softness(data)

    def soften(plane: Array, smooth: Array) -> None:
        plane += share * (smooth - plane)
        for axis in range(plane.ndim):
            lines = plane.swapaxes(0, axis)
            flow = softness * (lines[1:] - lines[:-1])
            lines[:-1] += flow
            lines[1:] -= flow

    run_all(soften, zip(x, total_variation, strict=True), threads_for(x.size))
    return x
