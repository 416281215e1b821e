"""A denoising job: one noise model for a whole image, applied tile by tile."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from csrecover._checks import Array
from csrecover._progress import Progress, silent
from csrecover._warnings import warn
from csrecover.imaging.denoising.schedules import PassSchedule, schedule_for
from csrecover.imaging.denoising.solver import restore
from csrecover.imaging.frames import Frame, Window
from csrecover.imaging.noise import NoiseModel, measure
from csrecover.imaging.noise.measuring import noise_likeness
from csrecover.imaging.noise.model import white_model
from csrecover.imaging.options import RestorationOptions
from csrecover.imaging.tiles.diagnostics import Diagnostics
from csrecover.imaging.tiles.samples import with_good_pixels
from csrecover.imaging.tiles.tiling import Footprint, Tiling, cut_into_tiles

# Beyond a block and its search window, a tile's border hardly affects the result.
_HALOS = {1: (1024,), 2: (32, 32), 3: (8, 16, 16)}
_BYTES_PER_VALUE = 90
_MOST_GIVEN_NOISE = 1.25  # over the image's own deviation; more is surely in other units


@dataclass(frozen=True)
class DenoiseSettings:
    """The settings with which an image was denoised, whether given or measured from the data.

    Attributes
    ----------
    noise : float
        The whole standard deviation of the noise, in the image's units.
    weight : float
        The factor on that noise.
    model : NoiseModel
        How the noise varies with brightness, frequency and channel.
    """

    noise: float
    weight: float
    model: NoiseModel


@dataclass(frozen=True, eq=False)
class DenoiseJob:
    settings: DenoiseSettings
    tiling: Tiling
    schedule: PassSchedule
    strength: float  # the factor on the noise
    caution: str | None  # why the result may be poor
    fill: float  # for a tile with no good pixel
    is_linear: bool = False

    def restore(
        self, tile: Array, core: Window, progress: Progress = silent
    ) -> tuple[Array, Diagnostics]:
        """The denoised core of a tile that `tiling.read` gave."""
        inside, model = self.tiling.inside(core), self.settings.model
        if np.isnan(tile).all():
            return np.full_like(tile[:, *inside], self.fill), Diagnostics()
        x = restore(tile, model, self.strength, self.schedule, self.tiling.origin(core), progress)
        return x[:, *inside], Diagnostics()

    def conclude(self, diagnostics: Diagnostics) -> DenoiseSettings:
        if self.caution:
            warn(self.caution, stacklevel=5)
        return self.settings

    def fingerprint(self) -> list[Any]:
        model = self.settings.model
        # Measured values are rounded, since their last digits may depend on the number of threads.
        parts = (model.levels, model.variances, model.basis, model.spectra, self.strength)
        return [f"{value:.4g}" for part in parts for value in np.ravel(part)]


def plan_tiles(frame: Frame, options: RestorationOptions) -> Tiling:
    ndim = len(frame.shape)
    footprint = Footprint(_BYTES_PER_VALUE, _HALOS[ndim], (0,) * ndim)
    return cut_into_tiles(frame, footprint, options.tile, options.memory)


def make_job(
    samples: list[Array], tiling: Tiling, options: RestorationOptions, is_complex: bool
) -> DenoiseJob:
    """Measure the noise in the samples, unless it is given."""
    samples = with_good_pixels(samples)
    shape, given = samples[0].shape, options.noise
    if given is None:
        model = measure(samples)
    elif isinstance(given, NoiseModel):
        model = given.for_data(shape)
    else:
        model = white_model(given / _root_of_parts(is_complex), shape[0], len(shape) - 1)
    settings = DenoiseSettings(whole_deviation(model, is_complex), options.weight, model)
    caution = _caution(samples, model, is_given=given is not None)
    schedule = schedule_for((shape[0], *tiling.shape), model)
    strength = options.weight
    if schedule.likeness_power:
        strength *= noise_likeness(samples, model) ** schedule.likeness_power
    return DenoiseJob(settings, tiling, schedule, strength, caution, float(np.nanmean(samples[0])))


def whole_deviation(model: NoiseModel, is_complex: bool) -> float:
    """That of complex noise is the root of its mean squared magnitude."""
    return model.deviation * _root_of_parts(is_complex)


def _root_of_parts(is_complex: bool) -> float:
    return 2**0.5 if is_complex else 1.0


def _caution(samples: list[Array], model: NoiseModel, is_given: bool) -> str | None:
    if not is_given:
        return model.caveat and f"{model.caveat}; give the noise if you know it"
    spread = max(float(np.nanstd(sample)) for sample in samples)
    if not 0 < _MOST_GIVEN_NOISE * spread < model.deviation:
        return None
    return (
        f"the noise given ({model.deviation:.3g}) exceeds the whole image's standard deviation "
        f"({spread:.3g}), so detail is lost; it must be in the image's own units"
    )
