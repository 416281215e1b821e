"""The Poisson likelihood of a blurred image."""

import copy

import numpy as np
from scipy import fft, ndimage

from csrecover._checks import Array
from csrecover.imaging.layout import fill_missing
from csrecover.operators.blur import wrap_psf

_FLOOR = 1e-3  # photons added to data and model alike, which keeps the logarithm finite


class Counts:
    """The likelihood of an image, on a periodic canvas that is larger unless the image wraps.

    `photons` holds Poisson counts whose mean is the blurred scene plus `dark`.
    """

    def __init__(self, photons: Array, psf: Array, dark: float, boundary: str) -> None:
        sizes = photons.shape[1:]
        self.periodic = boundary == "periodic"
        self.axes = tuple(range(1, photons.ndim))
        self._margins = [(0, 0)] * photons.ndim
        if not self.periodic:
            # Under a very wide PSF the two margins overlap; only its faint tails notice.
            extra = [min(k - 1, max(k // 2, 32)) for k in psf.shape]
            extra = [fft.next_fast_len(n + k, True) - n for n, k in zip(sizes, extra, strict=True)]
            self._margins[1:] = [(k // 2, k - k // 2) for k in extra]
        self._canvas = tuple(n + sum(m) for n, m in zip(sizes, self._margins[1:], strict=True))
        self._inner = tuple(
            slice(before, before + n)
            for (before, _), n in zip(self._margins, photons.shape, strict=True)
        )
        # Mirrored margins are no unknowns: they exist only while filtering.
        self._reflects = boundary == "reflect"
        margins = [(0, 0)] * photons.ndim if self._reflects else self._margins
        self.picture = (slice(None),) * photons.ndim if self._reflects else self._inner
        self.seen = np.pad(np.isfinite(photons), margins)
        filled = np.maximum(fill_missing(photons), 0) + _FLOOR
        self.y = np.pad(filled.astype(np.float32), margins, "edge")
        self._dark = np.float32(dark + _FLOOR)
        self._transfer = fft.rfftn(wrap_psf(psf.astype(np.float32), self._canvas))

    def start(self) -> Array:
        smooth = ndimage.gaussian_filter(self.y, 1, axes=self.axes)
        return 2 * np.sqrt(np.maximum(smooth - self._dark, 0.1 * np.sqrt(smooth)))

    def expected(self, x: Array) -> Array:
        if self._reflects:
            blurred = self._filter(np.pad(x, self._margins, "symmetric"), self._transfer)[
                self._inner
            ]
        else:
            blurred = self._filter(x, self._transfer)
        return np.maximum(blurred, 0) + self._dark

    def misfit(self, u: Array) -> tuple[float, Array]:
        """The negative log-likelihood, and its gradient."""
        expected = self.expected(u * u / 4)
        ratio = expected / self.y
        deviance = np.sum(self.y * (ratio - 1 - np.log(ratio)) * self.seen, dtype=float)
        return float(deviance), self._adjoint(self.seen * (1 - 1 / ratio)) * u / 2

    def nudged(self, change: Array) -> "Counts":
        """The same model of slightly different counts."""
        other = copy.copy(self)
        other.y = np.maximum(self.y + change, _FLOOR)
        return other

    def sharpened(self, values: Array, damping: float) -> Array:
        """The seen values, with the blur undone where it passes more than `damping` in power."""
        values, size = values * self.seen, np.abs(self._transfer)
        return self._filter(
            np.pad(values, self._margins) if self._reflects else values, size / (size**2 + damping)
        )

    def unresolved_share(self, x: Array) -> float:
        """The share of the light that is in features much finer than the PSF."""
        light, blurred = x[self.picture], (self.expected(x) - self._dark)[self.picture]
        return float(light[light > 2 * blurred].sum() / (light.sum() + _FLOOR))

    def restore_flux(self, x: Array) -> Array:
        """Give back the light that the prior took, by smoothed Richardson–Lucy steps."""

        def nearby(values: Array) -> Array:
            return ndimage.uniform_filter(
                np.maximum(self._adjoint(self.seen * values), 0), 15, axes=self.axes
            )

        observed = nearby(self.y)
        for _ in range(4):
            floor = 1e-5 * observed.mean()
            x = x * np.clip((observed + floor) / (nearby(self.expected(x)) + floor), 0.5, 2)
        return self._with_observed_total(x)

    def _with_observed_total(self, x: Array) -> Array:
        """Lower x to the observed flux: in an empty sky, it could fit only the upward noise."""
        coverage = self._adjoint(self.seen.astype(np.float32))
        for plane, share, light in zip(x, coverage, (self.y - self._dark) * self.seen, strict=True):
            allowed = 0.3 * np.sqrt(self._dark)  # more would be a wrong background, not noise
            for _ in range(5):
                excess = np.sum(plane * share, dtype=float) - light.sum(dtype=float)
                cut = np.clip(excess / max(share[plane > 0].sum(), 1), 0, allowed)
                np.maximum(plane - np.float32(cut), 0, out=plane)
                allowed -= cut
            # Under a faint background the total is known well enough to scale to.
            if (total := light.sum(dtype=float)) > 10 * self._dark * share.sum():
                plane *= np.clip(total / (np.sum(plane * share, dtype=float) + _FLOOR), 0.95, 1.05)
        return x

    def _adjoint(self, values: Array) -> Array:
        if not self._reflects:
            return self._filter(values, self._transfer.conj())
        spread = self._filter(np.pad(values, self._margins), self._transfer.conj())
        for axis in self.axes:  # fold each margin back onto the rows that it mirrors
            rows, inner = np.moveaxis(spread, axis, 0), self._inner[axis]
            mirrored = np.pad(np.arange(len(rows))[inner], self._margins[axis], "symmetric")
            for row in (*range(inner.start), *range(inner.stop, len(rows))):
                rows[mirrored[row]] += rows[row]
            spread = np.moveaxis(rows[inner], 0, axis)
        return spread

    def _filter(self, x: Array, response: Array) -> Array:
        spectrum = fft.rfftn(x, axes=self.axes)
        spectrum *= response
        return fft.irfftn(spectrum, self._canvas, self.axes, overwrite_x=True)
