"""The fully known centre of k-space, from which maps and phase are found."""

import math
from typing import NamedTuple

import numpy as np
from scipy import fft

from csrecover._checks import Array
from csrecover.imaging.data_term import dot
from csrecover.imaging.reconstruction.mri.gridding import areas
from csrecover.imaging.reconstruction.mri.scan import Scan
from csrecover.operators import NUFFT

LEAST_EDGE, EDGE = 8, 24
_GRID = 40  # on which a trajectory's centre is completed
_LEAST_COVER = 0.25  # share of the cells that such a centre must sample


class Centre(NamedTuple):
    values: Array  # (coil, row, column)
    corner: tuple[int, ...]  # its first row and column, in cycles a field of view

    def images(self, shape: tuple[int, ...]) -> Array:
        """Each coil's image at low resolution."""
        rows, columns = (
            waves(size, first + np.arange(count)) * np.hanning(count + 2)[1:-1].astype(np.float32)
            for size, first, count in zip(shape, self.corner, self.values.shape[1:], strict=True)
        )
        scaled = (self.values / (np.abs(self.values).max(initial=0) or 1)).astype(np.complex64)
        return rows @ scaled @ columns.T


def waves(size: int, cycles: Array) -> Array:
    """The inverse Fourier transform from a few frequencies, as (pixel, frequency)."""
    turns = np.outer(np.arange(size) - size // 2, cycles) / size
    return np.exp(2j * np.pi * turns).astype(np.complex64)


def find_centre(scan: Scan) -> Centre:
    """Up to EDGE × EDGE samples; none if the middle of k-space was not measured."""
    if scan.mask is None:
        return _completed(scan)
    # An asymmetric echo that is stored without its zeros has its peak elsewhere.
    middle = np.array(scan.shape) // 2
    peak = np.argwhere(scan.mask)[np.abs(scan.samples).sum(axis=0).argmax()]
    if np.abs(peak - middle).max() > EDGE // 4:
        centre = _around(peak, scan.samples, scan.mask)
        if min(centre.values.shape[1:]) >= LEAST_EDGE:
            return centre
    return _around(middle, scan.samples, scan.mask)


def _around(place: Array, samples: Array, mask: Array) -> Centre:
    """A rectangle grown on all sides for as long as it holds no gap."""
    first, last = place.copy(), place + mask[tuple(place)]
    for _ in range(EDGE * mask[tuple(place)]):
        for axis in (0, 1):
            for edge, step, bound in ((first, -1, 0), (last, 1, mask.shape[axis])):
                if edge[axis] != bound and last[axis] - first[axis] < EDGE:
                    edge[axis] += step
                    if not mask[tuple(map(slice, first, last))].all():
                        edge[axis] -= step
    numbers = mask.cumsum().reshape(mask.shape)[tuple(map(slice, first, last))] - 1
    return Centre(samples[:, numbers], tuple(first - np.array(mask.shape) // 2))


def _completed(scan: Scan) -> Centre:
    """Trajectories leave gaps even in the centre. The coils together fill them."""
    cycles = scan.cycles()
    edges = np.minimum(EDGE, scan.shape)
    cells = np.unique(np.round(cycles[(np.abs(cycles) < edges / 2 - 0.5).all(axis=1)]), axis=0)
    if len(cells) < _LEAST_COVER * (edges - 1).prod():
        return Centre(scan.samples[:, :0, None], (0, 0))
    near = (np.abs(cycles) < _GRID / 2).all(axis=1)
    part = Scan(scan.samples[:, near], (_GRID, _GRID), None, cycles[near] / _GRID)
    weights, A = areas(part), part.sampling()
    images = np.stack([A.adjoint(row * weights) for row in part.samples])
    if len(images) > 1 and images.any():
        spread = 2 * NUFFT(cycles[near] / _GRID, (2 * _GRID,) * 2, threads=1).adjoint(weights)
        images = _factorised(images, fft.fft2(fft.ifftshift(spread)).real / _GRID)
    spectra = fft.fftshift(fft.fft2(fft.ifftshift(images, (1, 2))), (1, 2))
    window = (slice(_GRID // 2 - edge // 2, _GRID // 2 - edge // 2 + edge) for edge in edges)
    return Centre(spectra[:, *window], tuple(-(edges // 2)))


def _factorised(gridded: Array, transfer: Array) -> Array:
    """Coil images that fit the data as one image times smooth maps (Uecker et al., 2008).

    `transfer` is AᴴA as a convolution on a grid of twice the size. The unknowns are the image,
    then each map's spectrum divided by `smooth`; Gauss-Newton steps relax a penalty on both.
    """
    size, transfer = gridded.shape[-1], transfer.astype(np.float32)
    gridded = (gridded * (100 / math.sqrt(dot(gridded, gridded)))).astype(np.complex64)
    squares = fft.fftfreq(size, 1 / size) ** 2
    smooth = ((1 + np.add.outer(squares, squares) / 100) ** -8).astype(np.float32)

    def normal(images: Array) -> Array:
        return fft.ifft2(fft.fft2(images, transfer.shape) * transfer)[:, :size, :size]

    def maps_of(x: Array) -> Array:
        return fft.ifft2(smooth * x[1:], norm="ortho")

    def back(images: Array) -> Array:
        spectra = smooth * fft.fft2(x[0].conj() * images, norm="ortho")
        return np.concatenate([(maps.conj() * images).sum(axis=0)[None], spectra])

    start = np.zeros((len(gridded) + 1, size, size), np.complex64)
    start[0] = 1
    x = start.copy()
    for penalty in (0.4 ** np.arange(9)).tolist():
        maps = maps_of(x)
        direction = left = back(gridded - normal(x[0] * maps)) + penalty * (start - x)
        change, first = np.zeros_like(x), dot(left, left)
        for _ in range(15):
            if (energy := dot(left, left)) <= 1e-3 * first:
                break
            seen = back(normal(direction[0] * maps + x[0] * maps_of(direction)))
            seen += penalty * direction
            step = energy / dot(direction, seen)
            change, left = change + step * direction, left - step * seen
            direction = left + dot(left, left) / energy * direction
        x = x + change
    return x[0] * maps_of(x)
