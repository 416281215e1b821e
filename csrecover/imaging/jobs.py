"""A deblurring job: one set of settings for a whole image, applied tile by tile."""

import dataclasses
import itertools
from dataclasses import dataclass
from typing import Any

import numpy as np

from csrecover._checks import Array, as_choice
from csrecover.errors import InputError
from csrecover.imaging.data_term import Progress, silent
from csrecover.imaging.frames import Frame, Window
from csrecover.imaging.poisson import PoissonSettings, choose_poisson_settings, restore_poisson
from csrecover.imaging.restoration import (
    Settings,
    blurred_in_linear_light,
    choose_settings,
    restore,
)
from csrecover.imaging.tiles import Tiling

_SAMPLE_SIZE = 2**18
_PLACES = [(0.5, 0.5), *itertools.product((0.15, 0.85), repeat=2)]


@dataclass(frozen=True, eq=False)
class Job:
    psf: Array
    settings: Settings | PoissonSettings
    tiling: Tiling

    @property
    def is_linear(self) -> bool:
        """Whether the sRGB curve is undone first."""
        return isinstance(self.settings, Settings) and self.settings.white is not None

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


def make_job(
    samples: list[Array],
    psf: Array,
    tiling: Tiling,
    *,
    noise_model: str,
    background: float,
    gain: float | None,
    white: float,
    linear: bool | str,
    method: Any,
    **options: Any,
) -> Job:
    """Check the options, and choose from the samples what they leave open."""
    samples = [sample for sample in samples if not np.isnan(sample).all()]
    if not samples:
        raise InputError("image has no good pixel where it was sampled: each is NaN or masked")
    if as_choice(noise_model, "noise_model", ("gaussian", "poisson")) == "gaussian":
        if background or gain is not None:
            raise InputError("background and gain need the noise model poisson")
        if linear == "auto":
            linear = psf.ndim == 2 and blurred_in_linear_light(samples, psf, white)
        curve = white if linear else None
        return Job(
            psf, choose_settings(samples, psf, white=curve, method=method, **options), tiling
        )
    if (linear and linear != "auto") or method != "auto":
        raise InputError("linear and method need the noise model gaussian")
    settings = choose_poisson_settings(samples, psf, background=background, gain=gain, **options)
    return Job(psf, settings, tiling)
