"""The data term of photon counts: the Poisson likelihood of a blurred image."""

import copy
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import fft, ndimage

from csrecover._checks import Array
from csrecover.imaging.data.convolution import (
    Convolution,
    CosineConvolution,
    Margins,
    MirroredConvolution,
    inside,
    padded_shape,
)
from csrecover.imaging.data.lbfgs import minimize
from csrecover.imaging.kernels.fourier import is_mirror_symmetric
from csrecover.imaging.layout import fill_missing

_FLOOR = 1e-3  # photons added to data and model alike, which keeps the logarithm finite
_LEAST_START = 0.1  # of the noise's deviation; at u = 0 the gradient vanishes
_STIFFNESS = 4  # of the penalty beyond the bounds; the misfit's own curvature is at most about 1
_FULL_MARGIN = 32  # pixels up to which the margin is the PSF's whole width
_DETECTION = 5  # deviations of the matched filter, which noise practically never reaches
_SKY_QUANTILES = (0.0228, 0.1587)  # 2 and 1 deviations under the sky, where no source lifts them


@dataclass(frozen=True)
class _FluxCorrection:
    """How the light that the prior took is given back, without bringing the noise with it."""

    steps: int = 4
    window: int = 15  # pixels over which each Richardson–Lucy ratio is averaged
    floor: float = 1e-5  # of the mean count, which keeps the ratio near 1 in the dark
    ratio_limits: tuple[float, float] = (0.5, 2)
    most_cut: float = 0.3  # of the sky's noise; more would be a wrong background
    cut_steps: int = 5
    dominant_flux: float = 10  # times the background's: the total is then sure enough to scale to
    scale_limits: tuple[float, float] = (0.95, 1.05)


_FLUX = _FluxCorrection()


class Counts:
    """The likelihood of an image, on a periodic canvas that is larger unless the image wraps.

    `photons` holds Poisson counts whose mean is the blurred scene plus `dark`. The unknown is
    u = 2√x, for a scene of x photons. Where a pixel is `saturated`, its count is a lower bound.
    """

    _limits: tuple[Any, Any] | None = None  # on u

    def __init__(
        self,
        photons: Array,
        psf: Array,
        dark: float | Array,
        boundary: str,
        saturated: Array | None = None,
    ) -> None:
        sizes = photons.shape[1:]
        self.periodic = boundary == "periodic"
        self.axes = tuple(range(1, photons.ndim))
        self._convolution, margins = _convolution(psf, sizes, boundary)
        self.picture = inside(sizes, margins)
        self._margins, self.seen = margins, np.pad(np.isfinite(photons), margins)
        is_clipped = saturated is not None and saturated.any()
        self.saturated = np.pad(saturated, margins) if is_clipped else None  # type: ignore[arg-type]
        filled = np.maximum(fill_missing(photons), 0) + _FLOOR
        self.y = np.pad(filled.astype(np.float32), margins, "edge")
        self._dark = np.asarray(dark + _FLOOR, np.float32)
        if self._dark.ndim:
            self._dark = np.pad(fill_missing(self._dark), margins, "edge")

    def confine(self, lower: Any, upper: Any) -> None:
        """Penalise any u beyond these limits, which are numbers or have the picture's shape."""
        lower, upper = (
            np.pad(one, self._margins, "edge") if np.ndim(one) else one for one in (lower, upper)
        )
        self._limits = lower, upper

    def _observed(self, expected: Array) -> Array:
        """The counts, with a saturated pixel as bright as is `expected`, if that is more."""
        if self.saturated is None:
            return self.y
        return np.where(self.saturated, np.maximum(self.y, expected), self.y)

    def start(self) -> Array:
        smooth, light = (
            ndimage.gaussian_filter(one, 1, axes=self.axes) for one in (self.y, self.y - self._dark)
        )
        return 2 * np.sqrt(np.maximum(light, _LEAST_START * np.sqrt(smooth)))

    def expected(self, x: Array) -> Array:
        return np.maximum(self._convolution.forward(x), 0) + self._dark

    def misfit(self, u: Array) -> tuple[float, Array]:
        """The negative log-likelihood, and its gradient."""
        expected = self.expected(u * u / 4)
        ratio = expected / self._observed(expected)
        deviance = np.sum(self.y * (ratio - 1 - np.log(ratio)) * self.seen, dtype=float)
        gradient = self._convolution.adjoint(self.seen * (1 - 1 / ratio)) * u / 2
        if self._limits is not None:
            excess = np.abs(u) - np.abs(u).clip(*self._limits)
            deviance += _STIFFNESS / 2 * np.sum(excess * excess, dtype=float)
            gradient += _STIFFNESS * excess * np.sign(u)
        return float(deviance), gradient

    def perturbed(self, change: Array) -> "Counts":
        """The same model of slightly different counts."""
        other = copy.copy(self)
        other.y = np.maximum(self.y + change, _FLOOR)
        return other

    def sharpened(self, values: Array, damping: float) -> Array:
        """The seen values, with the blur undone where it passes more than `damping` in power."""
        size = np.abs(self._convolution.transfer)
        return self._convolution.filter(values * self.seen, size / (size**2 + damping))

    def unresolved_share(self, x: Array) -> float:
        """The share of the light that is in detected features much finer than the PSF."""
        light, blurred = x[self.picture], (self.expected(x) - self._dark)[self.picture]
        is_point = (light > 2 * blurred) & self._detected()[self.picture]
        return float(light[is_point].sum() / (light.sum() + _FLOOR))

    def _detected(self) -> Array:
        """Where a matched filter stands out from its own scatter over the darker sky.

        That scatter is measured after the filter, so correlated noise cannot pass for sources.
        """
        excess = (self.y - self._dark) / np.sqrt(self._dark + 1)
        matched = self._convolution.adjoint(self.seen * excess)
        lower, low = np.quantile(matched[self.seen], _SKY_QUANTILES)
        return matched > low + (1 + _DETECTION) * (low - lower)

    def restore_flux(self, x: Array) -> Array:
        """Give back the light that the prior took, by smoothed Richardson–Lucy steps."""

        def nearby(values: Array) -> Array:
            return ndimage.uniform_filter(
                np.maximum(self._convolution.adjoint(self.seen * values), 0),
                _FLUX.window,
                axes=self.axes,
            )

        y = self._observed(self.expected(x))
        observed = nearby(y)
        for _ in range(_FLUX.steps):
            floor = _FLUX.floor * observed.mean()
            ratio = (observed + floor) / (nearby(self.expected(x)) + floor)
            x = x * np.clip(ratio, *_FLUX.ratio_limits)
        return self._with_observed_total(x, y)

    def _with_observed_total(self, x: Array, y: Array) -> Array:
        """Lower x to the observed flux: in an empty sky, it could fit only the upward noise."""
        coverage = self._convolution.adjoint(self.seen.astype(np.float32))
        dark = self._dark.mean()
        for plane, share, light in zip(x, coverage, (y - self._dark) * self.seen, strict=True):
            allowed = _FLUX.most_cut * np.sqrt(dark)
            for _ in range(_FLUX.cut_steps):
                excess = np.sum(plane * share, dtype=float) - light.sum(dtype=float)
                cut = np.clip(excess / max(share[plane > 0].sum(), 1), 0, allowed)
                np.maximum(plane - np.float32(cut), 0, out=plane)
                allowed -= cut
            if (total := light.sum(dtype=float)) > _FLUX.dominant_flux * dark * share.sum():
                ratio = total / (np.sum(plane * share, dtype=float) + _FLOOR)
                plane *= np.clip(ratio, *_FLUX.scale_limits)
        return x


class CountsFit:
    """The counts in the splitting loop. Each data step is L-BFGS from where the last one ended."""

    def __init__(self, counts: Counts, u: Array, steps: int) -> None:
        self._counts, self._u, self._steps = counts, u, steps

    def nearest(self, z: Array, coupling: float) -> Array:
        def objective(u: Array) -> tuple[float, Array]:
            (value, gradient), gap = self._counts.misfit(u), u - z
            value += coupling / 2 * float(np.sum(gap * gap, dtype=float))
            return value, gradient + coupling * gap

        self._u = minimize(objective, self._u, self._steps)
        return np.abs(self._u)


def _convolution(psf: Array, sizes: tuple[int, ...], boundary: str) -> tuple[Convolution, Margins]:
    """The blur, and the margins in which the scene beyond the picture is solved for too."""
    none = [(0, 0)] * (1 + len(sizes))
    if boundary == "periodic":
        return Convolution(psf, sizes), none
    if boundary == "reflect" and is_mirror_symmetric(psf):
        return CosineConvolution(psf, sizes), none
    # Under a very wide PSF the two margins overlap; only its faint tails notice.
    extra = [min(k - 1, max(k // 2, _FULL_MARGIN)) for k in psf.shape]
    extra = [fft.next_fast_len(n + k, True) - n for n, k in zip(sizes, extra, strict=True)]
    margins = [(0, 0), *((k // 2, k - k // 2) for k in extra)]
    if boundary == "reflect":
        return MirroredConvolution(psf, sizes, margins), none
    return Convolution(psf, padded_shape(sizes, margins)), margins
