"""The data term of a blurred picture, with missing pixels, saturation and kernel error."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import fft, ndimage

from csrecover._checks import Array
from csrecover._threads import pointwise
from csrecover.imaging.data.convolution import Convolution
from csrecover.imaging.data.term import dot
from csrecover.imaging.kernels import admm_steps
from csrecover.imaging.kernels.admm_steps import SATURATED, SEEN, UNSEEN
from csrecover.imaging.kernels.fourier import (
    bridge_edges,
    inverse_in_place,
    is_mirror_symmetric,
    spectrum_of,
)
from csrecover.imaging.kernels.staged_fft import StagedFft
from csrecover.imaging.layout import dilated, fill_missing

_NEARLY = 0.9  # of saturation: beside a saturated pixel, a camera's curve has begun to flatten
_HIDDEN_LIGHT = 1.0  # of the range; ringing and clipped paper or sky stay well under it
_OUTLIER_WEIGHT = 0.1  # a pixel with less weight is reported as an outlier
_NEGLIGIBLE_GAPS = 0.002  # of the pixels: so few missing ones need no extra steps
_FILL_STEPS = 3  # of conjugate gradients in each data step, where there are more
_LARGE_CANVAS = 2**19  # values; from here on the border is refilled only once,
_MIDDLE_FIT = 6  # in this data step
_ENERGY_AREA = 170  # pixels over which a residual's energy is averaged


class BlurredData:
    """A picture on a periodic canvas, larger by the PSF's reach unless the picture is periodic.

    `state` says of each pixel whether it was seen, or is saturated: at least as bright as it reads.
    `filled` is the picture, completed and corrected by the current estimate. `noise` is a
    deviation, `colour` that of the channels' differences relative to it, and `psf_error` as in
    `weights`. The scene is nowhere below `floor`, if that is set.
    """

    precisions: Array | None = (
        None  # each pixel's weight, of at most 1, if the caller gave its noise
    )
    is_constrained = False  # by those weights or by bounds, which `nearest` leaves to `WeightedFit`
    solve_damped = None  # the pixels that were not seen leave no formula for it

    def __init__(
        self,
        image: Array,
        psf: Array,
        boundary: str,
        noise: float,
        saturation: float | None = None,
        floor: float | None = None,
        psf_error: float = 0.0,
        colour: float = 1.0,
    ) -> None:
        self.noise, self.floor, self.psf_error, self.colour = noise, floor, psf_error, colour
        self.limits: Any = None if floor is None else (np.float32(floor), np.float32(np.inf))
        shape, self.psf_shape = image.shape[1:], psf.shape
        before = [0] * len(shape)
        if boundary == "reflect" and is_mirror_symmetric(psf):
            # Only under a symmetric PSF is the blur of a mirrored scene the mirrored blur.
            before = list(psf.shape)
            image = np.pad(image, [(0, 0), *((k, k) for k in before)], "symmetric")
        self.picture = (slice(None), *(slice(k, k + n) for k, n in zip(before, shape, strict=True)))
        self.shape = shape = image.shape[1:]
        if boundary != "periodic":
            self.shape = tuple(
                fft.next_fast_len(n + k + 3, real=True) if n > 1 else 1
                for n, k in zip(shape, psf.shape, strict=True)
            )
        margins = [(0, 0), *((0, full - n) for n, full in zip(shape, self.shape, strict=True))]
        self.state = np.pad(~np.isnan(image), margins).view(np.uint8)
        self.guess = self.filled = np.ascontiguousarray(
            bridge_edges(fill_missing(image), self.shape)
        )
        seen = self.state[self.picture]
        self.has_gaps = 1 - np.count_nonzero(seen) / seen.size > _NEGLIGIBLE_GAPS
        self.is_saturated = saturation is not None and self._mark_saturated(saturation)
        self.stages = StagedFft(len(image), self.shape)
        self.blur = Convolution(psf, self.shape)
        self.response = self.stages.laid_out(self.blur.transfer)
        self.blur.transfer = self.stages.on_grid(self.response[None])[0]  # one copy serves both
        self.power = np.abs(self.blur.transfer) ** 2
        self.noise_gain = float(self.power.mean())  # the share of white noise that passes
        self.outliers = np.zeros(self.shape, bool)
        self._filled_spectrum: Array | None = None
        self._fits = 0

    @property
    def is_uniform(self) -> bool:
        """Whether every pixel of the canvas counts alike."""
        is_weighted = self.psf_error or self.is_saturated or self.precisions is not None
        return not is_weighted and bool(self.state.all())

    def confine(self, lower: Any, upper: Any) -> None:
        """Bound the scene. Each limit is a number, or an array of the picture's shape."""
        lower, upper = self._on_canvas(lower), self._on_canvas(upper)
        if self.floor is not None:
            lower = np.clip(np.float32(self.floor), lower, upper)
        self.limits, self.is_constrained = (lower, upper), True

    def weigh(self, precisions: Array) -> None:
        self.precisions, self.is_constrained = self._on_canvas(precisions), True

    def _on_canvas(self, values: Any) -> Any:
        if not np.ndim(values):
            return values
        spans = zip(self.picture[1:], self.shape, strict=True)
        margins = [(0, 0), *((span.start, size - span.stop) for span, size in spans)]
        return np.pad(values.astype(np.float32), margins, "symmetric")

    @property
    def y(self) -> Array:
        return self.filled * self._seen

    @property
    def _seen(self) -> Array:
        return self.state != UNSEEN

    def forward(self, x: Array) -> Array:
        return self.blur.forward(x) * self._seen

    def adjoint(self, residual: Array) -> Array:
        return self.blur.adjoint(residual * self._seen)

    def weights(self, x: Array, blurred: Array) -> Array:
        """The outlier weights: the noise's share of each pixel's variance.

        If each of the PSF's values has an error of its own, the error of a blurred pixel grows
        with the variance of the scene under the PSF there: none in a sky, most beside a lamp.
        """
        x, blurred = as_rows(x), as_rows(blurred)
        weights = np.empty_like(x[:1])
        scale = np.float32((self.psf_error / self.noise) ** 2 / len(x))

        def square(first: int, last: int) -> None:
            band = x[:, first:last]
            np.einsum("ijk,ijk->jk", band, band, out=weights[0, first:last])

        def finish(first: int, last: int) -> None:
            band, own = blurred[:, first:last], weights[0, first:last]
            own -= np.einsum("ijk,ijk->jk", band, band)
            np.divide(1, 1 + scale * np.maximum(own, 0), out=own)

        self.stages.filter(weights, _times(self.response), weights, before=square, after=finish)
        return weights.reshape(self.shape)

    def has_highlights(self, x: Array) -> bool:
        """Whether an estimate is far brighter than any pixel reads, as at a lamp."""
        return bool(x.max() > self.guess.max() + _HIDDEN_LIGHT)

    def impute(self, x: Array, limit_residual: bool) -> None:
        """Replace each pixel by an estimate's prediction, as far as it is missing or an outlier.

        `limit_residual` also scales down residuals above the noise, which a denoiser would keep.
        """
        blurred = self.blur.forward(x)
        if self.is_saturated:
            saturated = self.state == SATURATED
            self.outliers |= saturated.any(axis=0)
            self.state[saturated] = np.where(
                blurred[saturated] > self.guess[saturated], UNSEEN, SEEN
            )
        planes = self.guess, blurred, self.state
        residual = pointwise(lambda a, b, state: (a - b) * (state != UNSEEN), np.float32, *planes)
        if self.psf_error:
            weights = self.weights(x, blurred)
            self.outliers |= weights < _OUTLIER_WEIGHT
            residual *= weights
        share = np.ones((1, *self.shape), np.float32)
        if limit_residual and self.precisions is None:
            share[0] = self.noise**2 / np.maximum(local_energy(residual), self.noise**2)
        self.filled = pointwise(lambda a, b, c: a + b * c, np.float32, blurred, residual, share)
        self._filled_spectrum = None

    def nearest(self, z: Array, coupling: float) -> Array:
        if self._filled_spectrum is None:
            self._filled_spectrum = self.stages.spectrum(as_rows(self.filled))
        self._fits += 1
        if steps := self._fill_steps():
            for filled, own, state in zip(self._filled_spectrum, z, self.state, strict=True):
                self._refill(filled[None], own[None], state[None], coupling, steps)
        couplings = np.float32(coupling), np.float32(coupling * self.colour**2)
        filled, x = self._filled_spectrum, as_rows(np.empty(z.shape, np.float32))

        def fit(first: int, last: int, spectra: Array) -> None:
            admm_steps.fit_spectrum(first, last, spectra, filled, self.response, *couplings)

        def lift(first: int, last: int) -> None:
            if self.floor is not None:
                np.maximum(x[:, first:last], np.float32(self.floor), out=x[:, first:last])

        self.stages.filter(as_rows(np.ascontiguousarray(z, np.float32)), fit, x, after=lift)
        return x.reshape(z.shape)

    def _fill_steps(self) -> int:
        """Conjugate gradients carry on from one data step to the next; a border needs few."""
        if self.has_gaps:
            return _FILL_STEPS
        if self.floor is not None or self.state.all():
            return 0
        # In a large picture it is a small part, not worth whole transforms at every step.
        return int(self._fits == _MIDDLE_FIT or self.state.size < _LARGE_CANVAS)

    def _mark_saturated(self, saturation: float) -> bool:
        saturated = (self.guess >= saturation) & self._seen
        if not saturated.any():
            return False
        if self.psf_error:
            near = dilated(saturated, 5, first_axis=1)
            saturated = near & (self.guess >= _NEARLY * saturation) & self._seen
        self.state[saturated] = SATURATED
        return True

    def _refill(self, filled: Array, z: Array, state: Array, coupling: float, steps: int) -> None:
        """Move the unseen pixels of a channel's spectrum `filled` to where their gradient is 0.

        Then the Fourier solve of the whole canvas is that of the seen pixels alone.
        """
        unseen, covariance = state == UNSEEN, self.power + np.float32(coupling)
        precision = 1 / covariance
        filled, ndim = self.stages.on_grid(filled), len(self.shape)
        misfit = self.blur.transfer * spectrum_of(z, ndim) - filled
        gradient = inverse_in_place(misfit * precision, self.shape) * unseen
        direction, previous = np.zeros((), np.float32), 1.0
        for remaining in reversed(range(steps)):
            smoothed = self.blur.filter(gradient, covariance) * unseen
            size = dot(gradient, smoothed)
            if size < 1e-20:
                return
            direction = smoothed + size / previous * direction
            change = spectrum_of(direction, ndim)
            response = inverse_in_place(change * precision, self.shape) * unseen
            step, previous = size / dot(direction, response), size
            filled += step * change
            if remaining:
                gradient -= step * response


def _times(response: Array) -> Callable[[int, int, Array], None]:
    def multiply(first: int, last: int, spectra: Array) -> None:
        spectra.view(np.complex64)[..., first:last] *= response.view(np.complex64)[:, first:last]

    return multiply


def local_energy(planes: Array) -> Array:
    """The mean square over the channels and a neighbourhood of each pixel."""
    squares = np.einsum("i...,i...->...", planes, planes) / len(planes)
    return ndimage.uniform_filter(squares, round(_ENERGY_AREA ** (1 / squares.ndim)), mode="wrap")


def as_rows(planes: Array) -> Array:
    """A view as (channel, row, column), for the compiled loops."""
    return planes.reshape(len(planes), -1, planes.shape[-1])
