"""Pixels that no blurred scene explains, under either noise: hot pixels and blank margins.

Arrays have their channels first, and NaN where a pixel is missing.
"""

import numpy as np
from scipy import fft, ndimage

from csrecover._checks import Array
from csrecover._threads import threads_for
from csrecover.imaging.layout import bridge_edges, fill_missing, laplacian
from csrecover.operators.blur import wrap_psf

_SIGNIFICANCE = 6.0  # in local deviations
_LEAD = 1.25  # of a spike's score over the best star's
_MOST_CANDIDATES = 0.015  # of the pixels
_RAY = 10  # pixels from a blank region within which its edge must lie; JPEG frays it by a block


def without_defects(planes: Array, psf: Array, gain: float = 0.0) -> tuple[Array, Array, Array]:
    """The planes with NaN at both kinds; where the margin is; and where the hot pixels are."""
    blank = blank_margin(planes, psf)
    if blank.any():
        planes = np.where(blank, np.nan, planes)
    hot = hot_pixels(planes, psf, gain)
    return np.where(hot, np.nan, planes) if hot.any() else planes, blank, np.logical_or.reduce(hot)


def hot_pixels(planes: Array, psf: Array, gain: float = 0.0) -> Array:
    """Where a pixel is hot, dead or struck by a cosmic ray. `gain` is a photon's size, if known.

    Two matched filters are compared, for a spike in the data and for a point in the scene. A star
    is the second's own pattern, so it always scores at least as well there.
    """
    found, known = np.zeros(planes.shape, bool), planes[~np.isnan(planes)]
    if known.size < 64 or not (span := float(np.ptp(known))):
        return found
    levels = np.unique(known[:: known.size // 4096 + 1])
    # In faint counts a lone photon is a spike too.
    least = max(12 * gain, 10 * min(np.diff(levels), default=0), 0.02 * span) / span
    shape = tuple(fft.next_fast_len(n + 8, True) if n > 1 else 1 for n in planes.shape[1:])
    transfer = fft.rfftn(wrap_psf(psf.astype(np.float32), shape))
    roughness = laplacian(shape, (1.0,) * len(shape))
    surprise = roughness / (roughness + 100 * np.abs(transfer) ** 2)  # what the blur leaves least
    spike, star = (fft.irfftn(surprise * part, shape) for part in (1, transfer.conj()))
    own = float(spike.flat[0])
    as_star = transfer.conj() * np.sqrt(
        own / fft.irfftn(surprise * abs(transfer) ** 2, shape).flat[0]
    )
    if own < 1e-3 or _LEAD * np.abs(star).max() * abs(as_star.flat[0]) > own:
        return found  # so slight a blur leaves points as sharp as spikes
    inside = tuple(map(slice, planes.shape[1:]))
    reach = [min(size, n) + 2 for size, n in zip(psf.shape, shape, strict=True)]
    start = float(known.min())
    with fft.set_workers(threads_for(planes[0].size)):
        for plane, hot in zip(planes, found, strict=True):
            values = fill_missing(((plane - start) / span).astype(np.float32)[None])[0]
            for _ in range(4):  # a bright one hides its fainter neighbours
                spectrum = fft.rfftn(bridge_edges(values[None], shape)[0]) * surprise
                places, heights, medians = _spikes(
                    values, fft.irfftn(spectrum, shape)[inside] / own, least
                )
                if not len(heights):
                    break
                stars = ndimage.maximum_filter(
                    np.abs(fft.irfftn(spectrum * as_star, shape)), reach, mode="wrap"
                )
                wins = own * heights > _LEAD * stars[*places]
                if gain:  # on a star, the light's own noise is more than that of the sky around
                    light = _median_around(values, places, 1)
                    wins &= heights**2 > _SIGNIFICANCE**2 * 2 * gain / span * light
                if not wins.any():
                    break
                hot[*places[:, wins]], values[*places[:, wins]] = True, medians[wins]
    return found & ~np.isnan(planes)


def _spikes(values: Array, heights: Array, least: float) -> tuple[Array, Array, Array]:
    """The places whose `heights` stand out, those heights, and the medians around them."""
    sizes = np.abs(heights)
    some = sizes.ravel()[:: sizes.size // 2**14 | 1]
    usual, rare = np.quantile(some, [0.5, 1 - _MOST_CANDIDATES])
    places = np.array(np.nonzero(sizes > max(least, _SIGNIFICANCE * 1.48 * usual, rare)))
    medians = _median_around(values, places, 2 if values.ndim < 3 else 1)
    kept = (values[*places] - medians) / heights[*places] > 0.5  # not just a neighbour of one
    places, medians = places[:, kept], medians[kept]
    nearby = _median_around(sizes, places, {1: 24, 2: 5}.get(values.ndim, 2))
    kept = sizes[*places] > _SIGNIFICANCE * 1.48 * nearby
    return places[:, kept], sizes[*places][kept], medians[kept]


def _median_around(values: Array, places: Array, reach: int) -> Array:
    offsets = np.indices((2 * reach + 1,) * values.ndim).reshape(values.ndim, 1, -1) - reach
    last = np.reshape(values.shape, (-1, 1, 1)) - 1
    parts = np.array_split(places, places.shape[1] // 1024 + 1, axis=1)
    mirrored = ((last - abs(last - abs(part[..., None] + offsets))).clip(0) for part in parts)
    return np.concatenate([np.median(values[*index], axis=1) for index in mirrored])


def blank_margin(planes: Array, psf: Array) -> Array:
    """Where the picture was padded: one value from the border to an edge sharper than the blur."""
    blank = np.zeros(planes.shape[1:], bool)
    axes = [axis for axis in range(blank.ndim) if planes.shape[axis + 1] > 2 * _RAY]
    if not axes:
        return blank
    rim = np.hstack([planes.take([0, -1], axis + 1).reshape(len(planes), -1) for axis in axes])
    levels, counts = np.unique(rim.sum(axis=0), return_counts=True, equal_nan=False)
    if counts.max() < (1 if blank.ndim == 1 else 16):
        return blank
    colour = rim[:, np.argmax(rim.sum(axis=0) == levels[counts.argmax()])]
    distance = np.abs(planes[0] - colour[0], dtype=np.float32)
    for plane, level in zip(planes[1:], colour[1:], strict=True):
        distance += np.abs(plane - level)
    exact = distance == 0
    found = _margins(exact, distance, psf, axes)
    if any(fray > 1 for _, fray in found):  # JPEG has left it only nearly blank beside the picture
        nearly = distance < 0.06 * np.nanmax(distance)
        found += _margins(nearly & ndimage.maximum_filter(exact, 5), distance, psf, axes)
    for region, fray in found:
        blank |= ndimage.maximum_filter(region, 2 * fray + 1) if fray else region
    if any(fray for _, fray in found):  # the tips of a rotation's wedges are thinner than a pixel
        for axis in axes:
            np.moveaxis(blank, axis, 0)[[0, -1]] = True
    return blank


def _margins(plain: Array, distance: Array, psf: Array, axes: list[int]) -> list[tuple[Array, int]]:
    """The parts of `plain` that reach the border and end sharply, each with its fray."""
    labels = ndimage.label(plain)[0]
    at_rim = np.concatenate([labels.take([0, -1], axis).ravel() for axis in axes])
    names, touching = np.unique(at_rim[at_rim > 0], return_counts=True)
    regions = (labels == name for name in names[np.argsort(-touching)[:8]])
    frays = (
        (region, _fray(region, distance, psf, axes)) for region in regions if region.sum() >= 8
    )
    return [(region, fray) for region, fray in frays if fray is not None]


def _fray(region: Array, distance: Array, psf: Array, axes: list[int]) -> int | None:
    """How far beyond a region the picture begins, or None if it begins as a blurred one would."""
    depths, count = [], 0
    for axis in axes:
        profile = np.moveaxis(np.abs(psf), axis, 0).reshape(psf.shape[axis], -1).sum(axis=1)
        steepest = [np.convolve(profile, np.ones(width)).max() for width in (1, 2)]
        far = min(_RAY + len(profile), region.shape[axis] // 2)
        for sign in (1, -1):
            inner, values = (np.moveaxis(a, axis, -1)[..., ::sign] for a in (region, distance))
            *across, along = np.nonzero(inner[..., : -far - 1] & ~inner[..., 1:-far])
            every = len(along) // 500 + 1
            steps = along[::every, None] + np.r_[: _RAY + 1, far]
            rays = np.nan_to_num(values[*(index[::every, None] for index in across), steps])
            count += len(rays) * every
            level = np.median(rays[:, -4:-1], axis=1)
            # It must stand out from the noise, and go on beyond what a point's image would.
            clear = level > 4 * np.median(np.abs(np.diff(rays[:, -5:-1])), axis=1)
            clear &= rays[:, -1] > 0.2 * level
            depth = np.full(len(rays), -1)
            for width in (2, 1):
                jumps = rays[:, width:-1] - rays[:, : -1 - width]
                sharp = clear & (jumps.max(axis=1) > max(steepest[width - 1] + 0.2, 0.75) * level)
                sharp &= steepest[width - 1] < 0.7
                depth[sharp] = jumps.argmax(axis=1)[sharp] + width - 1
            depths += depth[depth >= 0].tolist() * every
    return int(np.quantile(depths, 0.9)) if len(depths) > count / 2 else None
