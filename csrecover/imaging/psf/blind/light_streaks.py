"""Kernels from light streaks (Hu et al., 2014), which a search by edges takes for sharp lines."""

import math

import numpy as np
from scipy import ndimage

from csrecover._checks import Array
from csrecover.imaging.kernels.fourier import (
    inverse_in_place,
    quick_shape,
    spectrum_of,
    transfer_function,
)
from csrecover.imaging.layout import running
from csrecover.imaging.psf.blind.framing import centred, pruned

_WIDEST = 9  # pixels across a streak's line
_BORDER = 3  # pixels around a figure
_LEAST_HEIGHT, _SHORTEST = 0.06, 8
_TRIED, _MOST = 16, 8  # figures, and copies of each
_ALIKE, _LEAST_SCORE = 0.6, 5


def light_streak(y: Array, largest: int) -> Array | None:
    """The thin bright figure that recurs most, as a kernel. A long one need recur less."""
    light = ndimage.gaussian_filter(y, 0.6).clip(0) ** 1.5  # nearer to linear light
    lines = light - running(np.maximum, running(np.minimum, light, _WIDEST), _WIDEST)
    best, most = None, float(_LEAST_SCORE)
    if not (boxes := _isolated_shapes(lines, largest)[:_TRIED]):
        return None
    for copies, likeness in map(_Matcher(lines, largest).copies, boxes):
        score = float(np.sum(likeness[1:] - _ALIKE) / (1 - _ALIKE)) * np.log(
            max(copies[0].shape) / 8
        )
        if score > most:
            best, most = copies, score
    if best is None:
        return None
    kernel = np.median([copy / np.linalg.norm(copy) for copy in best], axis=0)
    kernel = pruned((kernel - 0.1 * kernel.max()).clip(0), 0.02)
    kernel = (kernel - 0.7 * ndimage.gaussian_filter(kernel, 2)).clip(0)  # clipping thickens a line
    return centred(kernel)


def _isolated_shapes(lines: Array, largest: int) -> list[tuple[slice, ...]]:
    """Boxes around bright figures, those in the darkest surroundings first."""
    found = []
    for level in (_LEAST_HEIGHT / 2, _LEAST_HEIGHT, 2.5 * _LEAST_HEIGHT):
        labels = ndimage.label(lines > level, np.ones((3, 3)))[0]
        for label, box in enumerate(ndimage.find_objects(labels), 1):
            sizes = [span.stop - span.start for span in box]
            inside = all(
                _BORDER < s.start < s.stop < n - _BORDER
                for s, n in zip(box, lines.shape, strict=True)
            )
            if not (inside and _SHORTEST <= max(sizes) <= largest and min(sizes) > 4):
                continue
            box = tuple(slice(span.start - _BORDER, span.stop + _BORDER) for span in box)
            own, values = labels[box] == label, lines[box]
            if values[own].max() > 2 * level:
                clutter = np.square(values[~ndimage.maximum_filter(own, 3)]).sum()
                found.append(((clutter + 0.02) / np.square(values[own]).sum(), box))
    return [box for _, box in sorted(found, key=lambda entry: entry[0])]


class _Matcher:
    """Normalised cross-correlation, from one spectrum and two tables of sums (Lewis, 1995)."""

    def __init__(self, lines: Array, largest: int) -> None:
        self._lines, self._margin = lines, largest // 2 + _BORDER + 1
        self._shape = quick_shape(n + self._margin for n in lines.shape)
        self._spectrum = spectrum_of(
            np.pad(lines, [(0, n) for n in np.subtract(self._shape, lines.shape)])
        )
        padded = np.pad(lines, self._margin + 1, "symmetric").astype(float)
        self._tables = [(padded**power).cumsum(axis=0).cumsum(axis=1) for power in (1, 2)]

    def _mean(self, table: Array, window: tuple[int, ...]) -> Array:
        """In a window about each pixel."""
        (top, bottom), (left, right) = (
            [slice(at, at + n) for at in (self._margin - k // 2, self._margin - k // 2 + k)]
            for n, k in zip(self._lines.shape, window, strict=True)
        )
        rows = table[bottom] - table[top]
        return (rows[:, right] - rows[:, left]).astype(np.float32) / math.prod(window)

    def copies(self, box: tuple[slice, ...]) -> tuple[list[Array], Array]:
        """The places that look most like this one, itself first, and their correlations with it."""
        lines = self._lines
        figure = lines[box] - lines[box].mean()
        product = self._spectrum * transfer_function(figure, self._shape).conj()
        product = inverse_in_place(product, self._shape)[: lines.shape[0], : lines.shape[1]]
        mean, square = (self._mean(table, figure.shape) for table in self._tables)
        spread = np.sqrt((square - mean * mean).clip(0) + (_LEAST_HEIGHT / 20) ** 2)
        likeness = product / (spread * figure.std() * figure.size)
        copies: list[Array] = []
        scores = []
        while len(copies) < _MOST and (score := likeness.flat[peak := likeness.argmax()]) > _ALIKE:
            centre = np.unravel_index(peak, likeness.shape)
            starts = np.subtract(centre, np.array(figure.shape) // 2)
            likeness[
                *(
                    slice(max(c - n // 2, 0), c + n // 2 + 1)
                    for c, n in zip(centre, figure.shape, strict=True)
                )
            ] = 0
            copy = lines[*map(slice, starts.clip(0), starts + figure.shape)]
            if copy.shape == figure.shape:
                copies.append(copy)
                scores.append(score)
        return copies or [lines[box]], np.array(scores)
