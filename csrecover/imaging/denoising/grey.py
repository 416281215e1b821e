"""What follows the non-local passes over a grey picture: local Wiener filters, and a blend."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from csrecover._checks import Array
from csrecover.imaging.denoising.blending import blended
from csrecover.imaging.denoising.grouping import NoisyImage
from csrecover.imaging.denoising.local_wiener import local_wiener
from csrecover.imaging.denoising.schedules import PICTURE
from csrecover.imaging.kernels.separable import smoothed


@dataclass(frozen=True)
class _Filters:
    """Blocks are (edge, stride), in pixels."""

    for_sharp: tuple[int, int] = (16, 8)  # it has a small share, so a sparse grid will do
    for_soft: tuple[tuple[int, int], ...] = ((16, 4), (32, 8))
    noise: float = 0.75  # times the true power, since a pilot is smoother than the scene
    fine: float = 1.0  # the width of a Gaussian that removes a pixel's own noise and detail
    near: float = 2.0  # and of one that averages that detail's power
    sharp: float = 0.15  # that power over the noise's, at which the passes have half the say


_FILTERS = _Filters()


@dataclass(frozen=True, eq=False)
class GreyPicture:
    """Its planes are in single precision, and count from the darkest value in deviations."""

    image: NoisyImage
    grouped: Array  # the result of the passes, in the image's units

    def as_sharp(self) -> Array:
        """The passes keep their edges, and faint texture comes from the Wiener filter."""
        filtered = self.filtered(self.first, *_FILTERS.for_sharp)
        return self._unscaled(blended(self.noisy, self.deviation, self.first, filtered))

    def as_soft(self, shares: tuple[float, ...]) -> Array:
        """For a scene that is coarser than a block, as a microscope's is.

        The pilot has a share of the picture denoised at half its size, where the noise is nearly
        white and photons are more. That has a share of a quarter's, and so on.
        """
        pilot = self.first
        if shares:
            half = self._counted_from_darkest().halved()
            small = half.denoised(PICTURE)
            if shares[1:] and small is not half.values:
                small = GreyPicture(half, small).as_soft(shares[1:])
            large = self.image.enlarged(small)[0] / np.float32(self.image.model.deviation)
            pilot = pilot + np.float32(shares[0]) * (large - pilot)
        filtered = [self.filtered(pilot, *block) for block in _FILTERS.for_soft]
        x = sum(filtered, pilot) / (1 + len(filtered))
        # At a sharp edge the passes know best.
        detail = smoothed(
            np.square((x - smoothed(x, _FILTERS.fine)) / self.deviation), _FILTERS.near
        )
        return self._unscaled(x + detail / (detail + _FILTERS.sharp) * (self.first - x))

    def filtered(self, pilot: Array, edge: int, stride: int) -> Array:
        model = self.image.model
        spectrum = _FILTERS.noise * model.spectra_on((edge // 2,) * 2)[0] / model.deviation**2
        variances = self.deviation**2
        return local_wiener(self.noisy, pilot, variances, spectrum, stride, self.image.origin)

    def scaled(self, values: Array) -> Array:
        return ((values[0] - self._darkest) / self.image.model.deviation).astype(np.float32)

    @cached_property
    def first(self) -> Array:
        return self.scaled(self.grouped)

    @cached_property
    def noisy(self) -> Array:
        noisy, trust = self.scaled(self.image.values), self.image.trust
        return noisy if trust is None else np.where(trust, noisy, self.first)

    @cached_property
    def deviation(self) -> Array | float:
        """That of the noise at each pixel."""
        model, by_place = self.image.model, self.image.by_place
        if not model.varies:
            return 1.0 if by_place is None else np.sqrt(by_place)
        levels = (model.levels - self._darkest) / model.deviation
        variance = np.interp(smoothed(self.first, _FILTERS.fine), levels, model.variances)
        return np.sqrt(variance if by_place is None else variance * by_place, dtype=np.float32)

    @cached_property
    def _darkest(self) -> float:
        return float(self.image.values.min())

    def _counted_from_darkest(self) -> NoisyImage:
        """The same image, in which single precision loses nothing to an offset."""
        model = replace(self.image.model, levels=self.image.model.levels - self._darkest)
        return replace(self.image, values=self.image.values - self._darkest, model=model)

    def _unscaled(self, plane: Array) -> Array:
        return self.grouped + np.float64(self.image.model.deviation) * (plane - self.first)
