"""An FFT in two stages, so that other work can be done on each part while it is in the cache.

The first stage is along the last axis, by bands of rows, and the second along the others, by strips
of columns. Arrays are (channel, row, column), where the rows run over every axis but the last.
Spectra are pairs of reals, and their rows are filled up to a whole number of wide vectors.
"""

import itertools
import math
from collections.abc import Callable

import numpy as np
from scipy import fft

from csrecover._checks import Array
from csrecover._threads import run_all, threads_for
from csrecover.imaging.kernels.fourier import is_quick
from csrecover.imaging.kernels.planar_fft import COLUMNS, ROWS, plans_for, transform
from csrecover.imaging.kernels.simd import WIDE, aligned

_PART = 2**17  # values in a band or a strip: a few such fit a core's own cache
Work = Callable[[int, int], None]  # on the rows or columns from a first to a last


class StagedFft:
    def __init__(self, channels: int, shape: tuple[int, ...]) -> None:
        self._shape, self._is_quick = shape, is_quick(shape)
        self._rows, self._columns = math.prod(shape[:-1]), shape[-1] // 2 + 1
        self._pitch = -(-self._columns // WIDE) * WIDE
        values = channels * math.prod(shape)
        self._threads, parts = threads_for(values), max(values // _PART, threads_for(values))
        self._bands = _cuts(self._rows, 2 * WIDE if self._is_quick else 1, parts)
        self._strips = _cuts(self._pitch, WIDE, parts)

    def spectrum(self, values: Array) -> Array:
        spectra = self.room(len(values))
        self.by_bands(lambda first, last: self.from_rows(first, last, values, spectra))
        self.by_strips(lambda first, last: self.columns(first, last, spectra))
        return spectra

    def filter(
        self,
        values: Array,
        change: Callable[[int, int, Array], None],
        out: Array,
        before: Work = lambda *_: None,
        after: Work = lambda *_: None,
    ) -> None:
        """`change` each strip of the spectra of `values`. `before` and `after` are given bands."""
        spectra = self.room(len(values))

        def forward(first: int, last: int) -> None:
            before(first, last)
            self.from_rows(first, last, values, spectra)

        def between(first: int, last: int) -> None:
            self.columns(first, last, spectra)
            change(first, last, spectra)
            self.columns(first, last, spectra, is_inverse=True)

        def back(first: int, last: int) -> None:
            self.to_rows(first, last, spectra, out)
            after(first, last)

        self.by_bands(forward)
        self.by_strips(between)
        self.by_bands(back)

    def room(self, channels: int) -> Array:
        return aligned(channels, self._rows, 2 * self._pitch)

    def on_grid(self, spectra: Array) -> Array:
        """A view of them as `rfftn` would give them."""
        whole = spectra.view(np.complex64).reshape(len(spectra), *self._shape[:-1], -1)
        return whole[..., : self._columns]

    def laid_out(self, response: Array) -> Array:
        """A real or complex response on the grid of `rfftn`, as the spectra have it."""
        is_complex = np.iscomplexobj(response)
        own = aligned(self._rows, self._pitch * (1 + is_complex))
        values = own.view(np.complex64) if is_complex else own
        values[:, : self._columns] = response.reshape(self._rows, -1)
        return own

    def by_bands(self, work: Work) -> None:
        run_all(work, self._bands, self._threads, from_both_ends=True)

    def by_strips(self, work: Work) -> None:
        run_all(work, self._strips, self._threads, from_both_ends=True)

    def from_rows(self, first: int, last: int, values: Array, spectra: Array) -> None:
        if self._is_quick:
            transform(values, spectra, False, plans_for(self._shape), ROWS, first, last)
        else:
            self._complex(spectra)[:, first:last] = fft.rfft(values[:, first:last], workers=1)

    def to_rows(self, first: int, last: int, spectra: Array, values: Array) -> None:
        if self._is_quick:
            transform(values, spectra, True, plans_for(self._shape), ROWS, first, last)
        else:
            band = self._complex(spectra)[:, first:last]
            values[:, first:last] = fft.irfft(band, self._shape[-1], workers=1)

    def columns(self, first: int, last: int, spectra: Array, is_inverse: bool = False) -> None:
        """In place. Only a whole inverse, of both stages, is sure to have the right scale."""
        if self._is_quick:
            transform(spectra, spectra, is_inverse, plans_for(self._shape), COLUMNS, first, last)
        elif len(self._shape) > 1:
            strip, axes = self.on_grid(spectra)[..., first:last], range(1, len(self._shape))
            strip[...] = (fft.ifftn if is_inverse else fft.fftn)(strip, axes=axes, workers=1)

    def _complex(self, spectra: Array) -> Array:
        return spectra.view(np.complex64)[..., : self._columns]


def _cuts(length: int, unit: int, parts: int) -> list[tuple[int, int]]:
    """At most so many spans, which begin at multiples of `unit`."""
    units = -(-length // unit)
    parts = min(parts, units)
    ends = [min(units * part // parts * unit, length) for part in range(parts + 1)]
    return list(itertools.pairwise(ends))
