"""The part of an image on which the candidates for its penalty are tried."""

import itertools
from typing import Any

import numpy as np
from scipy import ndimage

from csrecover._checks import Array
from csrecover.imaging.data.counts import Counts
from csrecover.imaging.data.lbfgs import minimize
from csrecover.imaging.deblurring.poisson.solver import PoissonSolver
from csrecover.imaging.layers import Piece

_TRIAL_SIZE = 2**16  # pixels on which candidates are tried
_DIFFUSE_QUANTILE = 0.9  # leaves out all the stars
_CORE_SIZE, _LEAST_CORE_EDGE = 2**14, 12  # voxels of a stack's crop under a PSF that is wider
_PILOT_STEPS = 15  # of L-BFGS on the whole, enough to tell the haze that falls into that crop


def trial_counts(piece: Piece, psf: Array, solver: PoissonSolver) -> Counts:
    """The likelihood of `trial_piece`'s result, or of its busiest part in a large stack.

    A microscope's PSF is often as large as the stack, so that no crop holds it. The crop then has
    the PSF's core alone, and the light that the rest adds is a known background.
    """
    counts = solver.counts(piece, psf)
    if psf.ndim < 3 or piece.image[0].size <= _TRIAL_SIZE:
        return counts
    u = minimize(solver.objective(counts), counts.start(), _PILOT_STEPS)
    x = u * u / 4
    scene, expected = x[counts.picture], counts.expected(x)[counts.picture]
    sizes = _shrunk(scene.shape[1:], _CORE_SIZE, np.full(psf.ndim, _LEAST_CORE_EDGE))
    detail = np.square(u - ndimage.uniform_filter(u, 5, axes=counts.axes)) * counts.seen
    # Weighted towards the middle, so that a lone object is not cut in two.
    energy = ndimage.gaussian_filter(detail[counts.picture].sum(axis=0), sizes / 8)
    corner = np.unravel_index(energy.argmax(), energy.shape) - sizes // 2
    corner = corner.clip(0, energy.shape - sizes)
    crop = (slice(None), *map(slice, corner, corner + sizes))
    middle, half = np.array(psf.shape) // 2, (sizes - 1) // 2
    core = psf[*map(slice, np.maximum(middle - half, 0), middle + half + 1)]
    photons = np.where(counts.seen, counts.y, np.nan)[counts.picture][crop]
    own = Counts(photons, core, 0.0, "periodic").expected(scene[crop])
    return Counts(photons, core, np.maximum(expected[crop] - own, 0), "periodic")


def _shrunk(shape: tuple[int, ...], most: int, least: Array) -> Array:
    sizes = np.array(shape)
    while sizes.prod() > most and (sizes > least).any():
        axis = (sizes / least).argmax()
        sizes[axis] = max(sizes[axis] * 7 // 8, least[axis])
    return sizes


def trial_piece(pieces: list[Piece], psf: Array) -> Piece:
    """The image if it is small; else its busiest part, beside that with most diffuse light."""
    shape = np.array(pieces[0].image.shape[1:])
    sizes = _shrunk(tuple(shape), _TRIAL_SIZE // 2, np.maximum(2 * np.array(psf.shape), 16))
    if len(pieces) == 1 and shape.prod() <= max(_TRIAL_SIZE, 2 * sizes.prod()):
        return pieces[0]
    starts = [
        np.linspace(0, n - k, -(-n // k), dtype=int) for n, k in zip(shape, sizes, strict=True)
    ]
    crops = [
        piece.within(tuple(map(slice, start, start + sizes)))
        for piece in pieces
        for start in itertools.product(*starts)
    ]
    known = [np.isfinite(crop.image).mean() for crop in crops]
    crops = [crop for crop, share in zip(crops, known, strict=True) if share >= max(known) / 2]
    busiest = crops.pop(int(np.argmax([np.nanvar(crop.image) for crop in crops])))
    if not crops:
        return busiest
    axis = int((sizes / psf.shape).argmax())
    gap = range(min(psf.shape[axis], sizes[axis]))

    def joined(first: Any, second: Any) -> Any:
        if not np.ndim(first):
            return first
        return np.concatenate([first, first.take(gap, axis + 1) * np.nan, second], axis + 1)

    pair = Piece(*map(joined, busiest, max(crops, key=_diffuse_light)))
    return Piece(pair.image, pair.background, pair.noise)


def _diffuse_light(crop: Piece) -> float:
    return float(np.nanmean(np.minimum(crop.image, np.nanquantile(crop.image, _DIFFUSE_QUANTILE))))
