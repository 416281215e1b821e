"""Pixels that no blurred scene explains, under either noise: hot pixels and blank margins.

Arrays have their channels first, and NaN where a pixel is missing.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, ndimage

from csrecover._checks import Array
from csrecover._threads import run_all, threads_for
from csrecover.imaging.kernels.fourier import (
    bridge_edges,
    inverse_in_place,
    laplacian,
    mean_of,
    spectrum_of,
    transfer_function,
)
from csrecover.imaging.layout import MAD_TO_DEVIATION, fill_missing, places_of
from csrecover.imaging.margins import blank_margin


@dataclass(frozen=True)
class _SpikeTest:
    """What a pixel must do to count as hot."""

    significance: float = 6.0  # its height in local deviations, which noise practically never has
    lead: float = 1.25  # its score as a spike, over the best score of a star nearby
    least_photons: float = 12  # in faint counts a lone photon is a spike too,
    least_levels: float = 10  # and so is one step of a coarse quantisation
    least_height: float = 0.02  # of the range; a lower spike does no harm
    least_pixels: int = 64  # in the image
    most_candidates: float = 0.015  # of the pixels
    own_share: float = 0.5  # of its height over the median around it; a spike's neighbour has less
    passes: int = 4  # a bright spike hides its fainter neighbours
    scene_power: float = 100  # a scene's gradients over the noise, in the filter that whitens it
    least_response: float = 1e-3  # of that filter to a spike
    undersampled: float = 0.76  # along each axis, the share of 4 pixels' light in 2: a FWHM of 1.8
    least_core: float = 0.5  # of the PSF in those 4; less is a knot in a wider blur


_TEST = _SpikeTest()


def without_defects(planes: Array, psf: Array, gain: float = 0.0) -> tuple[Array, Array, Array]:
    """The planes with NaN at both kinds; where the margin is; and where the hot pixels are."""
    if (blank := blank_margin(planes, psf)).any():
        planes = np.where(blank, np.nan, planes)
    hot = hot_pixels(planes, psf, gain)
    return np.where(hot, np.nan, planes) if hot.any() else planes, blank, np.logical_or.reduce(hot)


def hot_pixels(planes: Array, psf: Array, gain: float = 0.0) -> Array:
    """Where a pixel is hot, dead or struck by a cosmic ray. `gain` is a photon's size, if known.

    Two matched filters are compared, for a spike in the data and for a point in the scene. A star
    is the second's own pattern, so it always scores at least as well there.
    """
    found, missing = np.zeros(planes.shape, bool), np.isnan(planes)
    known = planes[~missing] if missing.any() else planes.ravel()
    if known.size < _TEST.least_pixels or not (span := float(np.ptp(known))):
        return found
    if _is_undersampled(psf):
        return found
    levels = np.unique(known[:: known.size // 4096 + 1])
    step = min(np.diff(levels), default=0)
    least = max(_TEST.least_photons * gain, _TEST.least_levels * step, _TEST.least_height * span)
    least /= span
    shape = tuple(fft.next_fast_len(n + 8, True) if n > 1 else 1 for n in planes.shape[1:])
    transfer = transfer_function(psf, shape)
    roughness = laplacian(shape, (1.0,) * len(shape))
    whitening = roughness / (roughness + _TEST.scene_power * np.abs(transfer) ** 2)
    own, star = mean_of(whitening, shape), inverse_in_place(whitening * transfer.conj(), shape)
    as_star = transfer.conj() * (own / mean_of(whitening * abs(transfer) ** 2, shape)) ** 0.5
    if own < _TEST.least_response or _TEST.lead * np.abs(star).max() * abs(as_star.flat[0]) > own:
        return found  # so slight a blur leaves points as sharp as spikes
    inside = tuple(map(slice, planes.shape[1:]))
    reach = [min(size, n) + 2 for size, n in zip(psf.shape, shape, strict=True)]
    start = float(known.min())

    def search(plane: Array, hot: Array) -> None:
        values = fill_missing(((plane - start) / span).astype(np.float32)[None])[0]
        for _ in range(_TEST.passes):
            spectrum = spectrum_of(bridge_edges(values[None], shape)[0], len(shape)) * whitening
            places, heights, medians = _spikes(
                values, inverse_in_place(spectrum.copy(), shape)[inside] / own, least
            )
            if not len(heights):
                break
            stars = np.abs(inverse_in_place(spectrum * as_star, shape))
            wins = own * heights > _TEST.lead * _largest_around(stars, places, reach)
            if gain:  # on a star, the light's own noise is more than that of the sky around
                light = _median_around(values, places, 1)
                wins &= heights**2 > _TEST.significance**2 * 2 * gain / span * light
            if not wins.any():
                break
            hot[*places[:, wins]], values[*places[:, wins]] = True, medians[wins]

    with fft.set_workers(threads_for(planes[0].size) if len(planes) == 1 else 1):
        run_all(search, zip(planes, found, strict=True), threads_for(planes[0].size))
    return found & ~missing


def _is_undersampled(psf: Array) -> bool:
    """Whether a star's image depends on where in a pixel it falls, and so may look like a spike."""
    light = np.pad(psf, 2)
    inner, outer = (
        ndimage.uniform_filter(light, n, mode="constant").max() * n**psf.ndim for n in (2, 4)
    )
    above_rim = psf.sum() - psf.size * np.median([*psf[:1].flat, *psf[-1:].flat, 0])
    return bool(
        inner > _TEST.undersampled**psf.ndim * outer and outer > _TEST.least_core * above_rim
    )


def _spikes(values: Array, heights: Array, least: float) -> tuple[Array, Array, Array]:
    """The places whose `heights` stand out, those heights, and the medians around them."""
    sizes = np.abs(heights)
    some = sizes.ravel()[:: sizes.size // 2**14 | 1]
    usual, rare = np.quantile(some, [0.5, 1 - _TEST.most_candidates])
    places = places_of(sizes > max(least, _TEST.significance * MAD_TO_DEVIATION * usual, rare))
    medians = _median_around(values, places, 2 if values.ndim < 3 else 1)
    kept = (values[*places] - medians) / heights[*places] > _TEST.own_share
    places, medians = places[:, kept], medians[kept]
    nearby = _median_around(sizes, places, {1: 24, 2: 5}.get(values.ndim, 2))
    kept = sizes[*places] > _TEST.significance * MAD_TO_DEVIATION * nearby
    return places[:, kept], sizes[*places][kept], medians[kept]


def _largest_around(values: Array, places: Array, edges: list[int]) -> Array:
    """In a periodic window at each place."""
    if places.shape[1] * math.prod(edges) > values.size:
        return ndimage.maximum_filter(values, edges, mode="wrap")[*places]
    offsets = np.indices(edges).reshape(len(edges), 1, -1) - np.reshape(edges, (-1, 1, 1)) // 2
    return values[*(places[..., None] + offsets) % np.reshape(values.shape, (-1, 1, 1))].max(axis=1)


def _median_around(values: Array, places: Array, reach: int) -> Array:
    if not places.size:
        return np.zeros(0, values.dtype)
    edges = (2 * reach + 1,) * values.ndim
    windows, count = sliding_window_view(np.pad(values, reach, "reflect"), edges), math.prod(edges)
    parts = np.array_split(places, places.shape[1] // 1024 + 1, axis=1)
    return np.concatenate([np.sort(windows[*at].reshape(-1, count))[:, count // 2] for at in parts])
