"""Between the caller's units and the solver's, for images, bounds and priors."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from csrecover._checks import Array, as_limits
from csrecover.errors import InputError
from csrecover.imaging.data.measurements import Measurements
from csrecover.imaging.data.term import Denoiser
from csrecover.imaging.priors import wavelet
from csrecover.imaging.priors.denoising import Prior, make_denoiser
from csrecover.imaging.priors.non_local.pyramid import pyramid
from csrecover.imaging.priors.total_variation import Smoother, Spacing

_MATCH_PERIOD = 3  # denoisings that share one search for similar patches, which is costly


class Units(NamedTuple):
    """The caller's image is `offset + scale * x`, between `limits`."""

    offset: float
    scale: float
    limits: list[Array] | None

    def normalised(self, image: Array) -> Array:
        return ((image - self.offset) / self.scale).astype(np.float32)

    def projection(self) -> Callable[[Array], Array] | None:
        """The projection on the bounds, in the solver's units, or None without bounds."""
        if self.limits is None:
            return None
        with np.errstate(over="ignore"):  # a limit beyond single precision is none
            lower, upper = map(self.normalised, self.limits)
        return lambda x: x.clip(lower, upper)

    def denoiser(
        self, prior: Prior, shape: tuple[int, ...], spacing: Spacing, scales: int = 1
    ) -> Denoiser:
        """The prior's denoiser, followed by the projection on the bounds.

        The non-local one works at so many `scales`.
        """
        denoise: Denoiser
        if prior in ("tv", "wavelet"):
            denoise = Smoother(shape, spacing) if prior == "tv" else wavelet.Shrinker(shape)
        else:
            arguments = prior, _MATCH_PERIOD, self.offset, self.scale
            count = 1 if callable(prior) else scales
            denoise = pyramid([make_denoiser(*arguments) for _ in range(count)])
        project = self.projection()
        return denoise if project is None else lambda x, level: project(denoise(x, level))


def planes_of_bounds(data: Measurements, bounds: Any) -> list[Array] | None:
    """The bounds as planes, or None if there are none."""
    if bounds is None:
        return None
    limits = as_limits(bounds, "bounds")
    if not any(np.isfinite(limit).any() for limit in limits):
        return None
    if data.is_complex:
        raise InputError("bounds are for a real image, but A or y makes it complex")
    try:
        return [data.planes(np.broadcast_to(limit, data.shape)) for limit in limits]
    except ValueError:
        raise InputError(
            f"bounds have shapes {limits[0].shape} and {limits[1].shape}, "
            f"but the image has {data.shape}"
        ) from None
