"""The data term of a blurred picture, of which some pixels, and all beyond its edge, are unseen."""

import numpy as np
from scipy import fft

from csrecover._checks import Array
from csrecover.imaging.layout import fill_missing
from csrecover.operators.blur import wrap_psf


class BlurredData:
    """A picture on a periodic canvas, larger by the PSF's reach unless the picture is periodic.

    `seen` marks the canvas's pixels that were measured. `clipped` marks those known only to be at
    least as bright as they read. `filled` is the picture, completed by the current estimate.
    """

    def __init__(self, image: Array, psf: Array, boundary: str, saturation: float | None) -> None:
        shape, self.psf_shape = image.shape[1:], psf.shape
        before = [0] * len(shape)
        if boundary == "reflect" and _is_symmetric(psf):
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
        self.seen = np.pad(~np.isnan(image), margins)
        self.guess = self.filled = _bridge_edges(fill_missing(image), self.shape)
        self.clipped = None if saturation is None else self.seen & (self.guess >= saturation)
        self.transfer = fft.rfftn(wrap_psf(psf.astype(np.float32), self.shape))
        self.power = np.abs(self.transfer) ** 2
        self._axes = tuple(range(1, image.ndim))
        # Conjugate gradients carry on from one data step to the next; a border needs few.
        self._fill_steps = 1 if self.seen[self.picture].all() else 3

    @property
    def y(self) -> Array:
        return self.guess * self.seen

    def spectrum(self, x: Array) -> Array:
        return fft.rfftn(x, axes=self._axes)

    def image(self, spectrum: Array) -> Array:
        """The inverse of `spectrum`. It overwrites its argument."""
        for axis in self._axes[:-1]:
            spectrum = fft.ifft(spectrum, axis=axis, overwrite_x=True)
        return fft.irfft(spectrum, self.shape[-1])

    def forward(self, x: Array) -> Array:
        return self._filter(x, self.transfer) * self.seen

    def adjoint(self, residual: Array) -> Array:
        return self._filter(residual * self.seen, self.transfer.conj())

    def complete(self, blurred: Array) -> None:
        """Take the unseen pixels from an estimate, and the clipped ones that it finds brighter."""
        if self.clipped is not None:
            self.seen &= ~(self.clipped & (blurred > self.guess))
        self.filled = np.where(self.seen, self.guess, blurred)

    def nearest(self, z: Array, coupling: float) -> Array:
        covariance = self.power + np.float32(coupling)
        precision = 1 / covariance
        spectrum = self.spectrum(z)
        misfit = (self.spectrum(self.filled) - self.transfer * spectrum) * precision
        if not self.seen.all():
            self._refill(misfit, covariance, precision)
        return self.image(spectrum + self.transfer.conj() * misfit)

    def _refill(self, misfit: Array, covariance: Array, precision: Array) -> None:
        """Move the unseen pixels to where they pull on x no more, and `misfit` with them.

        Then the Fourier solve of the whole canvas is that of the seen pixels alone.
        """
        unseen = ~self.seen
        pull = self.image(-misfit) * unseen
        direction, previous = np.float32(0), 1.0
        for remaining in reversed(range(self._fill_steps)):
            smoothed = self._filter(pull, covariance) * unseen
            size = _dot(pull, smoothed)
            if size < 1e-20:
                return
            direction = smoothed + size / previous * direction
            change = self.spectrum(direction) * precision
            response = self.image(change.copy()) * unseen
            step, previous = size / _dot(direction, response), size
            self.filled = self.filled + step * direction
            misfit += step * change
            if remaining:
                pull -= step * response

    def _filter(self, x: Array, response: Array) -> Array:
        return self.image(self.spectrum(x) * response)


def _dot(a: Array, b: Array) -> float:
    return float((a * b).sum())  # not BLAS, whose idle threads would spin against the denoiser's


def _is_symmetric(psf: Array) -> bool:
    return all(
        size % 2 and np.allclose(psf, np.flip(psf, axis)) for axis, size in enumerate(psf.shape)
    )


def _bridge_edges(image: Array, shape: tuple[int, ...]) -> Array:
    """Extend to `shape`, fading from each last row round to the first."""
    for axis, size in enumerate(shape, start=1):
        if gap := size - image.shape[axis]:
            fade = np.linspace(0, np.pi / 2, gap + 2, dtype=np.float32)[1:-1]
            fade = np.sin(fade.reshape(-1, *[1] * (image.ndim - axis - 1))) ** 2
            last, first = image.take([-1], axis), image.take([0], axis)
            image = np.concatenate([image, last + fade * (first - last)], axis)
    return image
