"""The two steps of kernel estimation: salient edges from a kernel, and a kernel from edges.

The edges are those of an L0 gradient penalty (Xu, Zheng and Jia, 2013).

Pictures here are grey, float32, with a range of about 1 and no NaN. Kernels are square and odd.
"""

import numpy as np
from scipy import fft, ndimage

from csrecover._checks import Array
from csrecover.imaging.fourier import bridge_edges, inverse_in_place, laplacian, spectrum_of
from csrecover.imaging.psf.blind import _loops
from csrecover.operators.blur import wrap_psf


class Scale:
    """The picture at one size, on a periodic canvas with room for a kernel of `size`.

    `unreliable` pixels are at least as bright as they read. With `avoid`, edges near them are
    left out of the kernel's fit.
    """

    def __init__(self, y: Array, unreliable: Array, size: int, avoid: bool = True) -> None:
        self._shape = tuple(fft.next_fast_len(n + size, True) for n in y.shape)
        self._y = self._filled = bridge_edges(y[None], self._shape)[0]
        self._roughness = laplacian(self._shape, (1.0, 1.0))
        self._steps = np.empty((2, *self._shape), np.float32)
        _loops.salient_gradients(self._y, np.float32(0), self._steps)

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

    def salient_edges(self, psf: Array, cost: float, cut: float) -> Array:
        """The sharp picture's gradients, if each that is not 0 has this `cost`: an L0 penalty.

        Those whose square is under `cut` times the cost are then dropped.
        """
        transfer = spectrum_of(wrap_psf(psf, self._shape))
        power = np.abs(transfer) ** 2
        data = (transfer.conj() * spectrum_of(self._filled)).view(np.float32)
        x, steps, prior_term = self._filled, np.empty_like(self._steps), np.empty_like(self._y)
        penalties = 4 * cost * 2.5 ** np.arange(20)  # half-quadratic splitting
        penalties = penalties[penalties < 100].astype(np.float32)
        for penalty in penalties:
            _loops.salient_gradients(x, np.float32(cost / penalty), steps)
            _loops.gradient_adjoint(steps, prior_term)
            spectrum = spectrum_of(prior_term)
            _loops.solve_quadratic(spectrum.view(np.float32), data, power, self._roughness, penalty)
            if penalty == penalties[-1]:
                blurred = inverse_in_place(spectrum * transfer, self._shape)
            x = inverse_in_place(spectrum, self._shape)
        self._filled = np.where(
            self._seen & ~(self._clipped & (blurred > self._y)), self._y, blurred
        )
        _loops.salient_gradients(x, np.float32(cut * cost), steps)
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
        size, transfer = len(psf), spectrum_of(wrap_psf(psf, self._shape))
        soften = np.exp(-(softness**2) / 2 * self._roughness) if softness else np.float32(1)
        # Edges that are left out still explain their own blur, or it would smear the kernel.
        misfit = self._steps - inverse_in_place(
            spectrum_of(steps) * (transfer * soften), self._shape
        )
        spectra = spectrum_of(steps * self._usable) * soften
        data = spectrum_of(misfit * self._fitted) + transfer * spectra
        gram, target = (
            _around_origin(
                inverse_in_place((spectra.conj() * other).sum(axis=0), self._shape), edge
            )
            for other, edge in ((spectra, 2 * size - 1), (data, size))
        )
        if not (energy := float(gram[size - 1, size - 1])) > 0:
            return psf
        gram[size - 1, size - 1] += ridge * energy
        if anchor is not None:
            target += ridge * energy * anchor
        grid = (fft.next_fast_len(2 * size - 1, True),) * 2
        response = spectrum_of(wrap_psf(gram, grid)).real
        rate, ahead, new = 1 / np.abs(response).max(), psf, psf
        for step in range(count):
            slope = inverse_in_place(fft.rfft2(ahead, grid) * response, grid)[:size, :size] - target
            previous, new = new, np.maximum(ahead - rate * slope, 0)
            ahead = new + np.float32(step / (step + 3)) * (new - previous)
        return new / new.sum() if new.any() else psf


def _around_origin(values: Array, size: int) -> Array:
    offsets = np.arange(size) - size // 2
    return values[np.ix_(offsets % values.shape[0], offsets % values.shape[1])]
