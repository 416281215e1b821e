"""A deblurring job: one set of settings for a whole image, applied tile by tile."""

import dataclasses
import itertools
from dataclasses import dataclass
from typing import Any

import numpy as np

from csrecover._checks import Array
from csrecover.errors import InputError
from csrecover.imaging.data_term import Progress, silent
from csrecover.imaging.deblurring.frames import Frame, Window
from csrecover.imaging.deblurring.gaussian.solver import Settings, restore
from csrecover.imaging.deblurring.gaussian.tuning import choose_settings
from csrecover.imaging.deblurring.options import Options
from csrecover.imaging.deblurring.poisson.solver import PoissonSettings, restore_poisson
from csrecover.imaging.deblurring.poisson.tuning import choose_poisson_settings
from csrecover.imaging.deblurring.tiling import Tiling
from csrecover.imaging.priors.denoising import Prior

_SAMPLE_SIZE = 2**18
_PLACES = [(0.5, 0.5), *itertools.product((0.15, 0.85), repeat=2)]


@dataclass(frozen=True)
class DeblurSettings:
    """What an image was deblurred with, whether given or chosen from the data.

    `noise` is the deviation allowed for, and `saturation` the level at which the sensor clipped,
    if it did. Both are in the image's units, after undoing the sRGB curve if `linear`. Under
    Poisson noise both are None, and `gain` is the image's units in a photon.
    """

    prior: Prior
    noise: float | None
    gain: float | None
    weight: float
    saturation: float | None
    boundary: str
    spacing: tuple[float, ...]
    linear: bool


@dataclass(frozen=True, eq=False)
class Job:
    psf: Array
    settings: Settings | PoissonSettings
    tiling: Tiling

    def chosen(self) -> DeblurSettings:
        own = self.settings
        if isinstance(own, PoissonSettings):
            return DeblurSettings(
                own.prior, None, own.gain, own.weight, None, own.boundary, own.spacing, False
            )
        return DeblurSettings(
            own.prior, own.noise, None, own.options.weight, own.saturation, own.boundary,
            own.spacing, own.white is not None,
        )  # fmt: skip

    def restore(self, tile: Array, core: Window, progress: Progress = silent) -> Array:
        """The restored core of a tile that `tiling.read` gave."""
        settings = self.settings
        if len(self.tiling) > 1:  # the scene goes on beyond a tile's halo
            settings = dataclasses.replace(settings, boundary="unknown")
        inside = self.tiling.inside(core)
        origin = [place.start - inner.start for place, inner in zip(core, inside, strict=True)]
        if np.isnan(tile).all():  # nothing is known near here
            x = np.full(
                tile.shape, 0 if isinstance(settings, PoissonSettings) else settings.offset, float
            )
        elif isinstance(settings, PoissonSettings):
            x = restore_poisson(tile, self.psf, settings, progress, origin)
        else:
            x = restore(tile, self.psf, settings, progress, origin)
        return x[:, *inside]


def read_samples(frame: Frame) -> list[Any]:
    """The image if it is small, and otherwise a few crops spread over it."""
    shape = np.array(frame.shape)
    size, places = shape.copy(), _PLACES[:1]
    if shape.prod() > 4 * _SAMPLE_SIZE:
        places = _PLACES
        while size.prod() > _SAMPLE_SIZE:
            size[size.argmax()] //= 2
    starts = [((shape - size) * np.resize(place, len(shape))).astype(int) for place in places]
    return [
        frame.read(tuple(map(slice, start.tolist(), (start + size).tolist()))) for start in starts
    ]


def find_samples(frame: Frame, tiling: Tiling) -> list[Array]:
    """As `read_samples`, but wherever the good pixels are. Empty if there are none."""
    samples = read_samples(frame)
    if not all(np.isnan(sample).all() for sample in samples):
        return samples
    half = round(_SAMPLE_SIZE ** (1 / len(frame.shape))) // 2
    for core in tiling.cores():
        planes = frame.read(core)
        if (good := np.flatnonzero(~np.isnan(planes).all(axis=0))).size:
            centre = np.unravel_index(good[len(good) // 2], planes.shape[1:])
            return [planes[:, *(slice(max(at - half, 0), at + half) for at in centre)]]
    return []


def make_job(
    samples: list[Array], psf: Array, tiling: Tiling, options: Options, white: float
) -> Job:
    """Choose from the samples what the options leave open. `white` is full brightness."""
    samples = [sample for sample in samples if not np.isnan(sample).all()]
    if not samples:
        raise InputError("image has no good pixel where it was sampled: each is NaN or masked")
    options = dataclasses.replace(options, tile=None, memory=None)  # the tiling has used them
    if options.noise_model == "poisson":
        return Job(psf, choose_poisson_settings(samples, psf, options), tiling)
    return Job(psf, choose_settings(samples, psf, options, white), tiling)
