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
from csrecover._srgb import from_linear
from csrecover._threads import thread_count
from csrecover.errors import InputError
from csrecover.imaging.deblurring import ringing
from csrecover.imaging.deblurring.blur import BlurModel
from csrecover.imaging.deblurring.gaussian.solver import GaussianSettings, restore
from csrecover.imaging.deblurring.gaussian.tuning import choose_settings
from csrecover.imaging.deblurring.options import DeblurOptions
from csrecover.imaging.deblurring.poisson.solver import PoissonSettings, restore_poisson
from csrecover.imaging.deblurring.poisson.tuning import choose_poisson_settings
from csrecover.imaging.deblurring.regions import restore_by_parts
from csrecover.imaging.deblurring.settings import DeblurSettings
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


@dataclass(frozen=True, eq=False)
class DeblurJob:
    blur: BlurModel
    settings: GaussianSettings | PoissonSettings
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
        return isinstance(self.settings, GaussianSettings) and self.settings.white is not None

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
        used = self._regularised_for(diagnostics.discarded_odds).settings
        gaussian = used if isinstance(used, GaussianSettings) else None
        return DeblurSettings(
            prior=used.prior,
            noise=gaussian.noise if gaussian else None,
            gain=used.gain if isinstance(used, PoissonSettings) else None,
            weight=self.options.weight,
            saturation=gaussian.saturation if gaussian else None,
            boundary=used.boundary,
            spacing=used.spacing,
            linear=self.is_linear,
            psf_error=gaussian.psf_error if gaussian else 0.0,
            distrusted=diagnostics.outliers / (diagnostics.pixels or 1),
            psf_kind=self.blur.kind,
            psf=self.blur.values,
            background_kind=self.background_kind,
            background=self.background_level,
            seen=self.blur.seen,
        )

    def fingerprint(self) -> list[Any]:
        if callable(self.settings.prior):  # nothing shows that it is the same function as before
            return [secrets.token_hex()]
        # Estimates are rounded, since their last digits may depend on the number of threads.
        settings = [f"{x:.5g}" if isinstance(x, float) else x for x in astuple(self.settings)]
        return [settings, self.options, self.psf.shape, self.blur.values]

    @property
    def _may_regularise(self) -> bool:
        is_free = self.options.robust and self.options.noise is None
        return is_free and isinstance(self.settings, GaussianSettings) and self.psf.ndim == 2

    def _regularised_for(self, odds: float) -> "DeblurJob":
        """The job to do instead, once this one's result has these odds of ringing."""
        if odds <= math.exp(ringing.MAY_RING) or not self._may_regularise:
            return self
        assert isinstance(self.settings, GaussianSettings)
        settings = self.settings.more_regularised(much=odds > math.exp(ringing.RINGS_BADLY))
        return replace(self, settings=settings, discarded_odds=odds)

    def _restore(
        self, layers: Array, inside: Window, origin: Sequence[int], progress: Progress
    ) -> tuple[Array, Diagnostics]:
        given, background = self._layers(layers)
        tile, blank, hot = self._without_defects(given)
        tile = _for_solver(tile, background, self.options)
        x, outliers = self._deconvolve(tile, origin, progress)
        diagnostics = self._diagnose(x[:, *inside], tile[:, *inside])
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
        gain = self.settings.gain if isinstance(self.settings, PoissonSettings) else 0.0
        return without_defects(tile, self.psf, gain)

    def _deconvolve(
        self, tile: Array, origin: Sequence[int], progress: Progress
    ) -> tuple[Array, Array]:
        settings = self.settings
        if len(self.tiling) > 1:  # the scene goes on beyond a tile's halo
            settings = replace(settings, boundary="unknown")
        solve = partial(_solve, settings)
        if self.blur.field is None:
            return solve(tile, self.psf, progress, origin)
        threads = 1 if callable(settings.prior) else thread_count()  # it may not be thread-safe
        place = origin, self.tiling.shape
        return restore_by_parts(solve, tile, self.blur.field, *place, progress, threads)

    def _diagnose(self, x: Array, y: Array) -> Diagnostics:
        settings, diagnostics = self.settings, Diagnostics()
        if self.is_draft or not isinstance(settings, GaussianSettings):
            return diagnostics
        if measured := ringing.measure(x, y, self.psf, settings.psf_error):
            features, detail = measured
            log_odds = ringing.log_odds(features)
            diagnostics = Diagnostics(detail=detail, weighted_log_odds=detail * log_odds)
        if settings.saturation is None:
            return diagnostics
        top = from_linear(np.array(settings.saturation), settings.white) * (1 - _ROUNDING)
        return diagnostics._replace(saturated=float((y >= top).any(axis=0).sum()))


def _solve(
    settings: GaussianSettings | PoissonSettings,
    tile: Array,
    psf: Array,
    progress: Progress,
    origin: Sequence[int],
) -> tuple[Array, Array]:
    """The scene, and the pixels that were treated as outliers."""
    none = np.zeros(tile.shape[1:], bool)
    if np.isnan(tile).all():  # nothing is known near here
        level = settings.offset if isinstance(settings, GaussianSettings) else 0.0
        is_layered = isinstance(settings, PoissonSettings) and settings.background is None
        return np.full(tile[:: 1 + is_layered].shape, level), none
    if isinstance(settings, PoissonSettings):
        return restore_poisson(tile, psf, settings, progress, origin), none
    return restore(tile, psf, settings, progress, origin)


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
    samples = [_for_solver(*pair, options) for pair in pairs]
    job = partial(DeblurJob, blur, background_kind=background_kind, background_level=level)
    if options.noise_model == "poisson":
        constant_level = options.background if isinstance(options.background, float) else None
        return job(choose_poisson_settings(samples, psf, options, constant_level), tiling, options)
    saw_all = len(tiling) == 1 and samples[0].shape[1:] == tiling.shape and blur.field is None
    if options.noise is None and (blur.kind == "stars" or any(map(is_star_field, samples))):
        options = replace(options, noise=measure(samples))  # an empty sky shows the noise as it is
    settings = choose_settings(samples, psf, options, white)
    as_read = [np.concatenate(pair) if background_kind else pair[0] for pair in pairs]
    return job(settings, tiling, options, not (saw_all and is_clean)).tried_on(as_read)


def _for_solver(image: Array, background: Any, options: DeblurOptions) -> Array:
    """Photon noise depends on the background, so the Poisson solver takes it off by itself."""
    if options.noise_model == "gaussian":
        return image - background if np.ndim(background) else image
    return image if isinstance(options.background, float) else np.concatenate([image, background])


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
