"""The two steps of kernel estimation: salient edges from a kernel, and a kernel from edges.

The edges are those of an L0 gradient penalty (Xu, Zheng and Jia, 2013).

Pictures here are grey, float32, with a range of about 1 and no NaN. Kernels are square and odd.
"""

import threading
from typing import Any, NamedTuple

import numpy as np

from csrecover._checks import Array
from csrecover.imaging.kernels import psf_search
from csrecover.imaging.kernels.fourier import bridge_edges, laplacian, quick_shape
from csrecover.imaging.kernels.planar_fft import plans_for, shape_of_pairs, transform_by_address
from csrecover.imaging.kernels.simd import aligned, aligned_copy
from csrecover.imaging.layout import dilated
from csrecover.imaging.psf.blind.framing import shrunk, shrunk_mask


class _Effort(NamedTuple):
    iterations: int  # of the two steps, at one scale
    growth: float  # of the penalty parameter of half-quadratic splitting
    most_penalty: float


# A large picture has so many edges that rougher ones give the same kernel; a small one has not.
_CAREFUL, QUICK = _Effort(8, 2.5, 100), _Effort(6, 4, 60)
_LARGE = 210_000  # pixels; more than any view has at half size, where the search is decided


class Pyramid:
    """A picture and its `unreliable` pixels at each level, which is a factor of √2 in size."""

    def __init__(self, y: Array, unreliable: Array) -> None:
        self._levels, self._lock = {0: (y, unreliable)}, threading.Lock()

    def __getitem__(self, level: int) -> tuple[Array, Array]:
        with self._lock:  # the searches share them
            if level not in self._levels:
                (y, unreliable), factor = self._levels[0], 2 ** (level / 2)
                self._levels[level] = shrunk(y, factor), shrunk_mask(unreliable, factor)
        return self._levels[level]


class Scale:
    """The picture at one size, on a periodic canvas with room for a kernel of `size`.

    `unreliable` pixels are at least as bright as they read. With `avoid`, edges near them are
    left out of the kernel's fit.
    """

    def __init__(self, y: Array, unreliable: Array, size: int, avoid: bool = True) -> None:
        shape, (rows, columns) = quick_shape(n + size for n in y.shape), y.shape
        self.effort = QUICK if y.size > _LARGE else _CAREFUL
        self._filled = filled = aligned_copy(bridge_edges(y[None], shape))
        self._roughness = aligned_copy(laplacian(shape, (1.0, 1.0)))
        self._observed = tuple(aligned_copy(np.roll(filled, -1, axis) - filled) for axis in (1, 2))
        self._x, down, across, least, most, fitted, usable = (aligned(1, *shape) for _ in range(7))
        self._steps, self._bounds, self._masks = (down, across), (least, most), (fitted, usable)
        self._spectra = tuple(aligned(*shape_of_pairs(filled.shape)) for _ in range(5))
        grid = 1, *quick_shape([2 * size - 1] * 2)
        self._grids = tuple(aligned(*grid) for _ in range(2))
        self._grid_spectra = tuple(aligned(*shape_of_pairs(grid)) for _ in range(2))

        least[...], most[...] = -np.inf, np.inf
        least[0, :rows, :columns], most[0, :rows, :columns] = y, np.where(unreliable, np.inf, y)
        fitted[0, : rows - 1, : columns - 1] = ~unreliable[:-1, :-1]
        reach = min(size // 4 + 1, min(y.shape) // 3)
        near = dilated(unreliable, 3 * reach | 1) if avoid else unreliable
        inside = np.s_[reach : rows - reach, reach : columns - reach]
        usable[0][inside] = ~(near if near.mean() < 0.7 else unreliable)[inside]

    def refined(
        self,
        psf: Array,
        cost: float,
        cut: float,
        ridge: float,
        count: int,
        *,
        anchor: Array | None = None,
        softness: float = 0.0,
    ) -> Array:
        """The kernel after both steps.

        The edges are the sharp picture's gradients, if each that is not 0 has this `cost`. Those
        whose square is under `cut` times the cost are dropped, and the rest are `softness` pixels
        soft. The kernel then takes `count` steps towards the non-negative one that turns them into
        the picture's. The `ridge` draws it to `anchor`, or else spreads it.
        """
        size, new, transform = len(psf), psf.astype(np.float32, "C"), transform_by_address()
        canvas: Any = self._x, self._spectra, transform, plans_for(self._x.shape)
        penalties = 4 * cost * self.effort.growth ** np.arange(20)
        penalties = penalties[penalties < self.effort.most_penalty]
        thresholds = np.append(cost / penalties, cut * cost).astype(np.float32)
        picture = self._filled, self._bounds, self._roughness
        psf_search.find_edges(new, thresholds, penalties, *picture, self._steps, *canvas)

        sides = gram, target = tuple(np.empty((n, n), np.float32) for n in (2 * size - 1, size))
        fit: Any = self._observed, self._masks, float(softness), self._roughness
        psf_search.correlate(sides, self._steps, *fit, *canvas)
        if not (energy := float(gram[size - 1, size - 1])) > 0:
            return psf
        gram[size - 1, size - 1] += ridge * energy
        if anchor is not None:
            target += ridge * energy * anchor
        scratch = self._grids, self._grid_spectra, transform, plans_for(self._grids[0].shape)
        psf_search.descend(new, gram, target, count, *scratch)
        return new / mass if (mass := new.sum()) else psf
