"""The model error of a blurred picture: its noise level, and how far its kernel is in error.

Levels are shares of the picture's range.
"""

import math
from dataclasses import dataclass
from functools import partial
from operator import call
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from csrecover._checks import Array
from csrecover._threads import run_all, threads_for
from csrecover.imaging.deblurring.effective_noise import correlated_level
from csrecover.imaging.deblurring.gaussian.spectral_zeros import Spectra, Unexplained, away_from
from csrecover.imaging.layout import fill_missing, mix_channels, principal_colours
from csrecover.imaging.noise import measure
from csrecover.imaging.noise.jpeg import blocking_level


class ModelError(NamedTuple):
    noise: float  # a standard deviation
    psf_error: float = 0.0  # relative; see `BlurredData.weights`
    colour: float = 1.0  # the noise in the differences of channels, over that in their mean
    is_uneven: bool = False  # whether the noise varies with brightness


@dataclass(frozen=True)
class _NoiseRule:
    """From what is measured to a noise level. Tuned on the cases of benchmarks/robustness.py."""

    scene_texture: float = 0.02  # the finest texture of a sharp picture, which passes for noise
    least_pixels: int = 1000  # in fewer, the spectrum tells nothing
    camera: float = 0.007  # added in full where white noise explains little of the excess
    negligible_excess: float = 2e-4  # from which that term begins to count
    blocking_share: float = 0.5  # of JPEG's block steps, likewise
    most_colour: float = 3  # the noise of colour over that of brightness
    # Texture fades deeper in the spectral zeros, and an error does not. So at this depth, as in
    # `Spectra.unexplained`, this multiple of the white level must remain.
    depth: float = 0.5
    least_left: float = 1.1


@dataclass(frozen=True)
class _KernelRule:
    """From what is measured to a relative kernel error. Tuned with `_NoiseRule`."""

    camera: float = 0.048  # that of a usual estimate of a camera's kernel
    night: float = 0.08  # added under saturated highlights, whose hidden light multiplies it
    night_saturation: float = 0.005  # the share of saturated pixels from which that is added whole
    negligible_excess: float = 2e-3  # from which those two begin to count
    edge_share: float = 0.1  # of the excess at edges, relative to their contrast
    jpeg_discount: float = 0.55  # of `camera`, where JPEG accounts for the excess
    excess_against_jpeg: float = 0.1  # the weight of the excess's power beside that of the blocks
    width_premium: float = 0.8  # undoes the discount for wide kernels, which are seldom exact
    narrow: int = 15  # pixels: the premium begins here,
    widening: int = 12  # and is whole so many pixels wider
    support: float = 0.05  # of the kernel's peak: what counts towards its width
    least: float = 0.004  # a smaller error is not worth the slower solver


_NOISE, _KERNEL = _NoiseRule(), _KernelRule()
SATURATION_MARGIN = 1e-6  # under the saturation level, so that rounding leaves no pixel out


def estimate_model_error(
    crops: list[Array], psf: Array, saturation: float | None, robust: bool
) -> ModelError:
    """The model error of crops whose range is about 1. Without `robust`, only white noise."""
    unsaturated = _without_saturated(crops, saturation)
    least_gain = np.abs(fft.rfftn(psf, [2 * size for size in psf.shape])).min()
    is_judged = robust and crops[0][0].size >= _NOISE.least_pixels
    threads = threads_for(sum(crop.size for crop in crops))
    readings = [(_Evidence, crops, unsaturated, psf, least_gain)] * is_judged
    model, *evidence = run_all(call, [(measure, unsaturated), *readings], threads)
    white, correlated = model.floor, correlated_level(model, psf)
    # Slight blur leaves the scene's own texture, which passes for noise but must be kept.
    noise = _beyond(white, _NOISE.scene_texture * least_gain)
    if not is_judged:
        return ModelError(max(noise, _NOISE.camera if robust else correlated))
    tasks = [(noise, white, transforms) for transforms in evidence[0].transforms]
    luma, *chroma = run_all(evidence[0].model_error, tasks, threads)
    level, psf_error, colour, _ = luma
    if chroma and level:
        colour = chroma[0].noise / level
    psf_error = psf_error if psf_error > _KERNEL.least else 0.0
    colour = min(max(colour, 1), _NOISE.most_colour)
    return ModelError(max(level, correlated), psf_error, colour, model.varies)


class _Evidence:
    """What white noise does not explain: power at the PSF's spectral zeros, and JPEG's blocks."""

    def __init__(
        self,
        crops: list[Array],
        unsaturated: list[Array],
        psf: Array,
        least_gain: float,
    ) -> None:
        filled = [fill_missing(crop) for crop in crops]
        colours = principal_colours(filled[0])
        planes = [mix_channels(colours, crop) for crop in filled]
        self._spectra = Spectra(psf, crops[0].shape[1:])
        blocking = float(np.median([blocking_level(plane[0]) for plane in planes]))
        self._blocking = blocking * (1 - least_gain) ** 2
        gaps = [np.logical_or.reduce(np.isnan(crop)) for crop in unsaturated]
        saturated = np.mean(gaps) - np.mean([np.isnan(crop).any(axis=0) for crop in crops])
        self._night, self._wideness = _night_share(filled, saturated), _wideness(psf)
        # Scattered gaps are filled well enough, and would leave nothing to judge by.
        keeps = [away_from(ndimage.minimum_filter(g, 2) if g.any() else g) for g in gaps]
        self.transforms = [  # of the brightness, and of the colours
            self._spectra.of([one[k] for k in channels for one in planes], keeps * len(channels))
            for channels in [range(1)] + [range(1, 3)] * (len(colours) == 3)
        ]

    def model_error(self, noise: float, white: float, transforms: Array) -> ModelError:
        """That of some decorrelated channels. `noise` is the `white` level less any texture."""
        excess, even = self._excess(transforms, white)
        contrast = self._spectra.contrast(transforms) + 1e-9
        return ModelError(
            self._noise_level(noise, white, excess, even),
            self._kernel_error(white, excess, at_edges=_beyond(excess, even) / contrast),
        )

    def _excess(self, transforms: Array, white: float) -> Unexplained:
        """The levels at the spectral zeros, beyond white noise and the scene's fine texture."""
        found = self._spectra.unexplained(transforms, depth=1)
        deeper = partial(self._spectra.unexplained, transforms, _NOISE.depth)
        if found.overall > white and deeper().overall < _NOISE.least_left * white:
            found = Unexplained(0, 0)
        return Unexplained(*(_beyond(level, white) for level in found))

    def _camera_share(self, excess: float, white: float, negligible: float) -> float:
        """The zeros show only part of a camera's error, so its presence says more than its size."""
        other = excess**2 + self._blocking**2
        return other / (other + white**2 + negligible**2)

    def _noise_level(self, noise: float, white: float, excess: float, even: float) -> float:
        return math.hypot(
            noise,
            even,
            _NOISE.blocking_share * self._blocking,
            _NOISE.camera * self._camera_share(excess, white, _NOISE.negligible_excess) ** 0.5,
        )

    def _kernel_error(self, white: float, excess: float, at_edges: float) -> float:
        blocks = self._blocking**2
        by_jpeg = blocks / (blocks + _KERNEL.excess_against_jpeg * excess**2 + 1e-12)
        discount = (_KERNEL.jpeg_discount - _KERNEL.width_premium * self._wideness) * by_jpeg
        usual = _KERNEL.camera * (1 - discount) + _KERNEL.night * self._night
        measured = _KERNEL.edge_share * at_edges
        return measured + usual * self._camera_share(excess, white, _KERNEL.negligible_excess)


def _beyond(level: float, known: float) -> float:
    """The standard deviation that is left when an independent part is taken off."""
    return math.sqrt(max(level**2 - known**2, 0))


def _without_saturated(crops: list[Array], saturation: float | None) -> list[Array]:
    if saturation is None:
        return crops
    return [np.where(crop < saturation - SATURATION_MARGIN, crop, np.nan) for crop in crops]


def _night_share(crops: list[Array], saturated: float) -> float:
    """1 for a dark picture with saturated highlights. Saturated white paper hides no light."""
    darkness = np.clip(2 - 4 * np.median([crop.mean() for crop in crops]), 0, 1)
    return float(min(saturated / _KERNEL.night_saturation, 1) * darkness)


def _wideness(psf: Array) -> float:
    across = max(np.ptp(index) for index in np.nonzero(psf > _KERNEL.support * psf.max()))
    return float(np.clip((across - _KERNEL.narrow) / _KERNEL.widening, 0, 1))
