"""The two steps of kernel estimation: salient edges from a kernel, and a kernel from edges.

The edges are those of an L0 gradient penalty (Xu, Zheng and Jia, 2013).

Pictures here are grey, float32, with a range of about 1 and no NaN. Kernels are square and odd.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage

from csrecover._checks import Array
from csrecover.imaging._planar_fft import plans_for, room_for_spectra
from csrecover.imaging.fourier import (
    bridge_edges,
    inverse_in_place,
    laplacian,
    quick_shape,
    spectrum_of,
    transfer_function,
)
from csrecover.imaging.priors.total_variation import gradient
from csrecover.imaging.psf.blind import _loops


class _Effort(NamedTuple):
    iterations: int  # of the two steps, at one scale
    growth: float  # of the penalty parameter of half-quadratic splitting
    most_penalty: float


# A large picture has so many edges that rougher ones give the same kernel; a small one has not.
_CAREFUL, _QUICK = _Effort(8, 2.5, 100), _Effort(6, 4, 60)
_LARGE = 210_000  # pixels; more than any view has at half size, where the search is decided


class Scale:
    """The picture at one size, on a periodic canvas with room for a kernel of `size`.

    `unreliable` pixels are at least as bright as they read. With `avoid`, edges near them are
    left out of the kernel's fit.
    """

    def __init__(self, y: Array, unreliable: Array, size: int, avoid: bool = True) -> None:
        self._shape = quick_shape(n + size for n in y.shape)
        self._y = self._filled = bridge_edges(y[None], self._shape)[0]
        self.effort = _QUICK if y.size > _LARGE else _CAREFUL
        self._last: tuple[Any, Any] = None, None
        self._roughness = laplacian(self._shape, (1.0, 1.0))
        self._steps = gradient(self._y[None], (1, 1))[:, 0]

        def on_canvas(mask: Array, start: int = 0) -> Array:
            sizes = zip(mask.shape, self._shape, strict=True)
            return np.pad(mask, [(start, full - n - start) for n, full in sizes])

        self._seen, self._clipped = on_canvas(np.ones(y.shape, bool)), on_canvas(unreliable)
        self._fitted = on_canvas(~unreliable[:-1, :-1])
        reach = min(size // 4 + 1, min(y.shape) // 3)
        near = (
            ndimage.maximum_filter(unreliable, 3 * reach | 1)
            if avoid and unreliable.any()
            else unreliable
        )
        self._usable = on_canvas(
            ~(near if near.mean() < 0.7 else unreliable)[reach:-reach, reach:-reach], reach
        )

    def _transfer(self, psf: Array) -> Array:
        """The two steps ask for the same kernel's in turn."""
        if psf is not self._last[0]:
            self._last = psf, transfer_function(psf, self._shape)
        return self._last[1]

    def salient_edges(self, psf: Array, cost: float, cut: float) -> Array:
        """The sharp picture's gradients, if each that is not 0 has this `cost`: an L0 penalty.

        Those whose square is under `cut` times the cost are then dropped.
        """
        transfer = self._transfer(psf)
        power = np.square(np.abs(transfer))
        data = (transfer.conj() * spectrum_of(self._filled)).view(np.float32)
        penalties = 4 * cost * self.effort.growth ** np.arange(20)
        penalties = penalties[penalties < self.effort.most_penalty]
        thresholds = np.append(cost / penalties, cut * cost).astype(np.float32)
        x, steps = self._filled[None].copy(), np.empty_like(self._steps)
        spectrum, last = room_for_spectra(x.shape), np.empty_like(data)
        terms = penalties.astype(np.float32), data, power, self._roughness
        _loops.flatten(x, thresholds, *terms, steps, spectrum, last, plans_for(x.shape))
        blurred = inverse_in_place(last.view(np.complex64) * transfer, self._shape)
        self._filled = np.where(
            self._seen & ~(self._clipped & (blurred > self._y)), self._y, blurred
        )
        return steps

    def fit(
        self,
        steps: Array,
        psf: Array,
        ridge: float,
        count: int,
        *,
        anchor: Array | None = None,
        softness: float = 0.0,
    ) -> Array:
        """`count` steps towards the non-negative kernel that turns edges into the picture's.

        The `ridge` draws it to `anchor`, or else spreads it. Edges are `softness` pixels soft.
        """
        size, transfer = len(psf), self._transfer(psf)
        soften = np.exp(-(softness**2) / 2 * self._roughness) if softness else np.float32(1)
        # Edges that are left out still explain their own blur, or it would smear the kernel.
        misfit = inverse_in_place(spectrum_of(steps) * (transfer * soften), self._shape)
        np.subtract(self._steps, misfit, out=misfit)
        misfit *= self._fitted
        spectra, sums = spectrum_of(steps * self._usable), spectrum_of(misfit)
        if softness:
            spectra *= soften
        _loops.correlate(spectra, transfer, sums)
        correlations = inverse_in_place(sums, self._shape)
        gram, target = map(_around_origin, correlations, (2 * size - 1, size))
        if not (energy := float(gram[size - 1, size - 1])) > 0:
            return psf
        gram[size - 1, size - 1] += ridge * energy
        if anchor is not None:
            target += ridge * energy * anchor
        new = _descended(gram, target, psf, count)
        return new / new.sum() if new.any() else psf


def _descended(gram: Array, target: Array, start: Array, count: int) -> Array:
    grid = quick_shape(gram.shape)
    response = transfer_function(gram, grid).real.copy()
    rate, new = np.float32(1 / np.abs(response).max()), start.astype(np.float32)
    ahead, product = np.zeros((2, 1, *grid), np.float32)
    ahead[0, : len(new), : len(new)] = new
    scratch = ahead, product, room_for_spectra(ahead.shape), plans_for(grid)
    _loops.descend(new, target.astype(np.float32), response, rate, count, *scratch)
    return new


def _around_origin(values: Array, size: int) -> Array:
    offsets = np.arange(size) - size // 2
    return values[np.ix_(offsets % values.shape[0], offsets % values.shape[1])]
