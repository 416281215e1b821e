"""A deconvolution job: one set of settings for a whole image, applied tile by tile."""

import math
import secrets
from collections.abc import Sequence
from dataclasses import astuple, dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from csrecover._checks import Array
from csrecover._progress import Progress, silent
from csrecover._threads import thread_count
from csrecover.errors import InputError
from csrecover.imaging.deblurring import ringing
from csrecover.imaging.deblurring.blur import BlurModel
from csrecover.imaging.deblurring.gaussian.tuning import gaussian_solver
from csrecover.imaging.deblurring.options import DeblurOptions
from csrecover.imaging.deblurring.poisson.solver import layered
from csrecover.imaging.deblurring.poisson.tuning import poisson_solver
from csrecover.imaging.deblurring.regions import restore_by_parts
from csrecover.imaging.deblurring.settings import DeblurSettings
from csrecover.imaging.deblurring.solver import Deconvolver
from csrecover.imaging.defects import without_defects
from csrecover.imaging.frames import Window, split_layers
from csrecover.imaging.layout import busiest_part, fill_missing
from csrecover.imaging.noise import NoiseModel, measure
from csrecover.imaging.noise.photons import estimate_detector
from csrecover.imaging.psf.stars.stacking import is_star_field
from csrecover.imaging.tiles.diagnostics import Diagnostics
from csrecover.imaging.tiles.samples import with_good_pixels
from csrecover.imaging.tiles.tiling import Tiling

_LEAST_TRIAL_EDGE, _MOST_TRIAL_EDGE = 96, 256  # pixels: enough to show ringing, and quick to solve
_ROUNDING = 1e-9  # relative
# What is reported for the settings that a kind of noise does not have.
_UNSET: dict[str, Any] = {"noise": None, "gain": None, "saturation": None, "psf_error": 0.0}


@dataclass(frozen=True, eq=False)
class DeblurJob:
    blur: BlurModel
    solver: Deconvolver
    tiling: Tiling
    options: DeblurOptions
    may_have_defects: bool = True  # false if the whole image has been screened and found clean
    discarded_odds: float = 0  # that weaker settings rang, if they gave way to these
    background_kind: str | None = None  # if there is one, tiles have it as a second layer
    background_level: float | None = None
    is_draft: bool = False  # then it is not checked for ringing, nor done again

    @property
    def psf(self) -> Array:
        return self.blur.psf

    @property
    def is_linear(self) -> bool:
        return self.solver.is_linear

    def restore(
        self, tile: Array, core: Window, progress: Progress = silent
    ) -> tuple[Array, Diagnostics]:
        """The restored core of a tile that `tiling.read` gave."""
        inside = self.tiling.inside(core)
        if self.blur.is_absent:
            image, background = self._layers(tile)
            return fill_missing(image - background)[:, *inside], Diagnostics()
        origin = self.tiling.origin(core)
        x, diagnostics = self._restore(tile, inside, origin, progress)
        odds = diagnostics.ringing_odds
        if len(self.tiling) == 1 and (smoother := self._regularised_for(odds)) is not self:
            x, diagnostics = smoother._restore(tile, inside, origin, silent)
            diagnostics = diagnostics._replace(discarded_odds=odds)
        return x, diagnostics

    def tried_on(self, samples: list[Array]) -> "DeblurJob":
        """This job, or one regularised more strongly if a crop rings: tiles must all be alike."""
        if len(self.tiling) == 1 or not self._may_regularise:
            return self
        edges = np.clip(self.tiling.edges, _LEAST_TRIAL_EDGE, _MOST_TRIAL_EDGE) + self.psf.shape
        uniform = replace(self, blur=BlurModel(self.blur.central))
        crop = busiest_part(samples, edges.tolist())
        _, diagnostics = uniform._restore(crop, (slice(None),) * 2, (0, 0), silent)
        return self._regularised_for(diagnostics.ringing_odds)

    def conclude(self, diagnostics: Diagnostics) -> DeblurSettings:
        """Warn if the whole result rings, and say what was used."""
        ringing.warn_of_ringing(diagnostics, self.discarded_odds)
        used = self._regularised_for(diagnostics.discarded_odds).solver
        return DeblurSettings(
            **(_UNSET | used.reported()),
            prior=used.prior.choice,
            weight=self.options.weight,
            boundary=used.boundary,
            linear=used.is_linear,
            spacing=used.prior.spacing,
            distrusted=diagnostics.outliers / (diagnostics.pixels or 1),
            psf_kind=self.blur.kind,
            psf=self.blur.values,
            background_kind=self.background_kind,
            background=self.background_level,
            seen=self.blur.seen,
        )

    def fingerprint(self) -> list[Any]:
        if not self.solver.prior.is_ours:
            return [secrets.token_hex()]
        settings = self.solver.prior.name, _rounded(astuple(self.solver))
        return [settings, self.options, self.psf.shape, self.blur.values]

    @property
    def _may_regularise(self) -> bool:
        is_free = self.options.robust and self.options.noise is None and self.psf.ndim == 2
        return is_free and self.solver.more_regularised(much=False) is not self.solver

    def _regularised_for(self, odds: float) -> "DeblurJob":
        """The job to do instead, once this one's result has these odds of ringing."""
        if odds <= math.exp(ringing.MAY_RING) or not self._may_regularise:
            return self
        solver = self.solver.more_regularised(much=odds > math.exp(ringing.RINGS_BADLY))
        return replace(self, solver=solver, discarded_odds=odds)

    def _restore(
        self, layers: Array, inside: Window, origin: Sequence[int], progress: Progress
    ) -> tuple[Array, Diagnostics]:
        given, background = self._layers(layers)
        tile, blank, hot = self._without_defects(given)
        tile = self.solver.prepared(tile, background)
        x, outliers = self._deconvolve(tile, origin, progress)
        diagnostics = Diagnostics()
        if not self.is_draft:
            diagnostics = self.solver.diagnose(x[:, *inside], tile[:, *inside], self.psf)
        if blank.any():
            x[:, blank] = given[:, blank]
        outliers = (blank | hot | outliers)[inside]
        counts = {"pixels": outliers.size, "outliers": float(outliers.sum())}
        return x[:, *inside], diagnostics._replace(**counts)

    def _layers(self, layers: Array) -> tuple[Array, Any]:
        return split_layers(layers, None if self.background_kind else 0.0)

    def _without_defects(self, tile: Array) -> tuple[Array, Array, Array]:
        if not (self.options.robust and self.may_have_defects):
            none = np.zeros(tile.shape[1:], bool)
            return tile, none, none
        return without_defects(tile, self.psf, self.solver.variance_slope)

    def _deconvolve(
        self, tile: Array, origin: Sequence[int], progress: Progress
    ) -> tuple[Array, Array]:
        solver = self.solver
        if len(self.tiling) > 1:  # the scene goes on beyond a tile's halo
            solver = replace(solver, boundary="unknown")
        if self.blur.field is None:
            return solver.restore(tile, self.psf, progress, origin)
        threads = thread_count() if solver.prior.is_ours else 1
        place = origin, self.tiling.shape
        return restore_by_parts(solver.restore, tile, self.blur.field, *place, progress, threads)


def _rounded(value: Any) -> Any:
    """The last digits of an estimate may depend on the number of threads."""
    if isinstance(value, tuple):
        return [*map(_rounded, value)]
    return f"{value:.5g}" if isinstance(value, float) else value


def make_job(
    samples: list[Array],
    blur: BlurModel,
    tiling: Tiling,
    options: DeblurOptions,
    white: float,
    background_kind: str | None,
) -> DeblurJob:
    """Choose from the samples what the options leave open. `white` is full brightness."""
    psf, is_clean = blur.central, False
    layers = [
        split_layers(one, None if background_kind else 0.0) for one in with_good_pixels(samples)
    ]
    images, grounds = [image for image, _ in layers], [ground for _, ground in layers]
    if options.robust and not blur.is_absent:
        images, is_clean = _screened(images, psf, options)
    _check_units(with_good_pixels(images), options)
    level = float(np.mean([np.nanmean(one) for one in grounds])) if background_kind else None
    options = replace(options, tile=None, memory=None)  # the tiling has used them
    if background_kind:  # each tile brings its own part of an array
        constant = options.background if isinstance(options.background, float) else "auto"
        options = replace(options, background=constant, linear=False)
    if blur.is_absent:  # there is nothing to choose
        options = replace(options, linear=False, noise_model="gaussian", gain=None, robust=False)
    pairs = [pair for pair in zip(images, grounds, strict=True) if not np.isnan(pair[0]).all()]
    job = partial(DeblurJob, blur, background_kind=background_kind, background_level=level)
    if options.noise_model == "poisson":
        flat = options.background if isinstance(options.background, float) else None
        samples = [layered(image, ground, flat) for image, ground in pairs]
        return job(poisson_solver(samples, psf, options, flat), tiling, options)
    samples = [image - ground if background_kind else image for image, ground in pairs]
    saw_all = len(tiling) == 1 and samples[0].shape[1:] == tiling.shape and blur.field is None
    if options.noise is None and (blur.kind == "stars" or any(map(is_star_field, samples))):
        options = replace(options, noise=measure(samples))  # an empty sky shows the noise as it is
    solver = gaussian_solver(samples, psf, options, white)
    as_read = [np.concatenate(pair) if background_kind else pair[0] for pair in pairs]
    return job(solver, tiling, options, not (saw_all and is_clean)).tried_on(as_read)


def _screened(samples: list[Array], psf: Array, options: DeblurOptions) -> tuple[list[Array], bool]:
    """The samples without their defects, and whether they had none."""
    screened, blank, hot = zip(*(without_defects(sample, psf) for sample in samples), strict=True)
    if options.noise_model != "poisson" or not any(map(np.any, hot)):
        return list(screened), not any(map(np.any, blank + hot))
    # The test for photon counts needs the gain, which is measured without the hot pixels.
    gain = options.gain or estimate_detector([plane for one in screened for plane in one])[0]
    return [without_defects(sample, psf, gain)[0] for sample in samples], False


def _check_units(samples: list[Array], options: DeblurOptions) -> None:
    largest = max(float(np.nanmax(np.abs(sample))) for sample in samples)
    noise = options.noise.deviation if isinstance(options.noise, NoiseModel) else options.noise
    background = 0 if isinstance(options.background, str) else np.max(options.background)
    if 0 < largest < _ROUNDING * max(noise or 0, background):
        raise InputError(f"noise and background are in the image's units, which end at {largest:g}")
