"""A denoising job: one noise model for a whole image, applied tile by tile."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from csrecover._checks import Array
from csrecover._progress import Progress, silent
from csrecover._warnings import warn
from csrecover.imaging.denoising.declipping import Clipping
from csrecover.imaging.denoising.impulses import Impulses
from csrecover.imaging.denoising.noise_choice import (
    is_of_photons,
    model_for,
    root_of_parts,
    typical_variances,
    variance_from_map,
)
from csrecover.imaging.denoising.schedules import PassSchedule, schedule_for
from csrecover.imaging.denoising.solver import restore
from csrecover.imaging.frames import Frame, Window
from csrecover.imaging.layers import Layering, Piece
from csrecover.imaging.noise import NoiseModel
from csrecover.imaging.noise.measuring import noise_likeness
from csrecover.imaging.options import RestorationOptions
from csrecover.imaging.tiles.diagnostics import Diagnostics
from csrecover.imaging.tiles.samples import with_good_pixels
from csrecover.imaging.tiles.tiling import Footprint, Tiling, cut_into_tiles

# Beyond a block and its search window, a tile's border hardly affects the result.
_HALOS = {1: (1024,), 2: (32, 32), 3: (8, 16, 16)}
_BYTES_PER_VALUE, _BYTES_IF_GREY = 90, 130  # one channel has no others to share its maps with
_LEAST_IMPULSE = 4.0  # times a pixel's own deviation, where that is given
_MOST_GIVEN_NOISE = 1.25  # over the image's own deviation; more is surely in other units


@dataclass(frozen=True)
class DenoiseSettings:
    """The settings with which an image was denoised, whether given or measured from the data.

    Attributes
    ----------
    noise : float
        The whole standard deviation of the noise, in the image's units. If an array gave it, this
        is that of the median pixel.
    weight : float
        The factor on that noise.
    model : NoiseModel
        How the noise varies with brightness, frequency and channel.
    noise_model : str
        ``"poisson"`` if its variance grows in step with the light, and otherwise ``"gaussian"``.
    saturation : float or None
        The level at which the sensor clipped. None if it did not.
    distrusted : float
        The share of the values that were left out as impulses.
    """

    noise: float
    weight: float
    model: NoiseModel
    noise_model: str = "gaussian"
    saturation: float | None = None
    distrusted: float = 0.0


@dataclass(frozen=True, eq=False)
class DenoiseJob:
    settings: DenoiseSettings
    tiling: Tiling
    schedule: PassSchedule
    strength: float  # the factor on the noise
    caution: str | None  # why the result may be poor
    fill: float  # for a tile with no good pixel
    layering: Layering
    impulses: Impulses | None
    clipping: Clipping
    typical: Array | None  # each channel's variance, if an array gives the noise
    least: float  # of the result: light is not negative
    is_made_real: bool  # whether bounds leave a complex image only its real part
    is_linear: bool = False

    def restore(
        self, tile: Array, core: Window, progress: Progress = silent
    ) -> tuple[Array, Diagnostics]:
        """The denoised core of a tile that `tiling.read` gave."""
        piece, inside = self.layering.split(tile), self.tiling.inside(core)
        if np.isnan(piece.image).all():
            x, outliers = np.full_like(piece.image, self.fill), 0
        else:
            x, found = self._restore(piece, self.tiling.origin(core), progress)
            outliers = 0 if found is None else int(np.count_nonzero(found[:, *inside]))
        x = piece.confined(x if self.least == -np.inf else np.maximum(x, self.least))[:, *inside]
        if self.is_made_real:
            x[len(x) // 2 :] = 0
        return x, Diagnostics(x.size, outliers)

    def _restore(
        self, piece: Piece, origin: list[int], progress: Progress
    ) -> tuple[Array, Array | None]:
        """The result, and where the impulses were."""
        model = self.settings.model
        image, found = self.impulses.removed(piece.image) if self.impulses else (piece.image, None)
        if found is not None and piece.noise is not None:
            found &= np.abs(piece.image - image) > _LEAST_IMPULSE * piece.noise
            image = np.where(found, image, piece.image)
        by_place = None if self.typical is None else variance_from_map(piece, self.typical, model)
        x = restore(image, model, self.strength, self.schedule, origin, progress, by_place, found)
        return self.clipping.undone(x, model, by_place), found

    def conclude(self, diagnostics: Diagnostics) -> DenoiseSettings:
        if self.caution:
            warn(self.caution, stacklevel=5)
        return replace(self.settings, distrusted=diagnostics.outliers / (diagnostics.pixels or 1))

    def fingerprint(self) -> list[Any]:
        model = self.settings.model
        # Measured values are rounded, since their last digits may depend on the number of threads.
        parts = (model.levels, model.variances, model.basis, model.spectra, self.strength)
        rounded = [f"{value:.4g}" for part in parts for value in np.ravel(part)]
        return [*rounded, model.is_uneven, self.layering, self.least, self.impulses is None]


def plan_tiles(frame: Frame, options: RestorationOptions) -> Tiling:
    ndim = len(frame.shape)
    each = _BYTES_IF_GREY if frame.channels == 1 else _BYTES_PER_VALUE
    footprint = Footprint(each, _HALOS[ndim], (0,) * ndim)
    return cut_into_tiles(frame, footprint, options.tile, options.memory)


def make_job(
    samples: list[Array],
    tiling: Tiling,
    layering: Layering,
    options: RestorationOptions,
    is_complex: bool,
) -> DenoiseJob:
    """Choose from the samples what the options leave open."""
    pieces = [layering.split(sample) for sample in samples]
    with_good_pixels([piece.image for piece in pieces])
    pieces = [piece for piece in pieces if not np.isnan(piece.image).all()]
    images, impulses = [piece.image for piece in pieces], None
    if options.robust and not (isinstance(options.noise, float) and options.noise == 0):
        images, impulses = without_impulses(images, are_all=images[0].shape[1:] == tiling.shape)
    pieces = [piece._replace(image=image) for piece, image in zip(pieces, images, strict=True)]
    model = model_for(pieces, options, is_complex)
    is_counted = is_of_photons(model)
    is_gaussian = options.noise_model == "gaussian" or options.noise is not None
    clipping = Clipping() if is_complex else Clipping.of(images, model, is_gaussian)
    is_light = options.noise_model == "poisson" or (is_counted and min(map(np.nanmin, images)) >= 0)
    schedule = schedule_for((len(images[0]), *tiling.shape), model, images)
    strength = options.weight
    if schedule.likeness_power:
        strength *= noise_likeness(images, model) ** schedule.likeness_power
    noise, kind = whole_deviation(model, is_complex), "poisson" if is_counted else "gaussian"
    return DenoiseJob(
        DenoiseSettings(noise, options.weight, model, kind, clipping.ceiling),
        tiling,
        schedule,
        strength,
        _caution(images, model, is_given=options.noise is not None),
        float(np.nanmean(images[0])),
        layering,
        impulses,
        clipping,
        typical_variances(pieces),
        0.0 if is_light else -np.inf,
        is_complex and options.bounds is not None,
    )


def without_impulses(images: list[Array], are_all: bool) -> tuple[list[Array], Impulses | None]:
    """The samples mended, and the test for the tiles; None if they `are_all` and hold none."""
    if (impulses := Impulses.of(images)) is None:
        return images, None
    mended, found = zip(*map(impulses.removed, images), strict=True)
    return list(mended), None if are_all and not any(map(np.any, found)) else impulses


def whole_deviation(model: NoiseModel, is_complex: bool) -> float:
    return model.deviation * root_of_parts(is_complex)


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
