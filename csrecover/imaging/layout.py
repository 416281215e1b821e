"""Small tools for the solvers' arrays, which have their channels first."""

import numpy as np

from csrecover._checks import Array

MAD_TO_DEVIATION = 1.4826  # for a normal distribution
# Brightness and two colour differences, as orthonormal rows.
OPPONENT_COLOURS = np.array([[1, 1, 1], [1, 0, -1], [1, -2, 1]]) / np.sqrt([[3], [2], [6]])
_RANGE_QUANTILES = (0.001, 0.999)  # leave out hot pixels and small highlights
_FEW_GAPS = 0.05  # of the pixels; beyond it, a distance transform of them all is quicker
_MOST_EXTREME = 20  # the whole range over the span; in a star field, the extremes are the subject


def principal_colours(planes: Array) -> Array:
    """An orthogonal matrix that decorrelates the channels, the strongest mixture first."""
    if len(planes) == 3:  # for RGB a fixed one does as well, and is the same in every tile
        return OPPONENT_COLOURS.astype(np.float32)
    flat = planes.reshape(len(planes), -1)
    sample = flat[:, :: max(flat.shape[1] // 2**16, 1)].astype(float)
    sample -= sample.mean(axis=1, keepdims=True)
    return np.linalg.eigh(sample @ sample.T)[1].T[::-1].astype(np.float32)


def mix_channels(matrix: Array, planes: Array) -> Array:
    return planes if len(planes) == 1 else np.einsum("ij,j...->i...", matrix, planes)


def robust_deviation(values: Array) -> float:
    """The standard deviation of normal values about 0, whatever a few outliers do."""
    return float(MAD_TO_DEVIATION * np.median(np.abs(values)))


def usable_deviations(deviations: Array) -> Array:
    """Those that say how noisy a value is: neither 0, which is exact, nor infinite or NaN."""
    return deviations[(deviations > 0) & (deviations < np.inf)]


def fill_missing(planes: Array) -> Array:
    """Each NaN replaced by its channel's nearest number: a start for the solvers."""
    if not (missing := np.isnan(planes)).any():
        return planes
    filled, last = planes.copy(), None
    for plane, gaps in zip(filled, missing, strict=True):
        if gaps.all():
            plane[...] = 0
        elif gaps.any():
            if last is None or not np.array_equal(gaps, last):
                last, (places, sources) = gaps, _nearest_known(gaps)
            plane.put(places, plane.take(sources))
    return filled


def _nearest_known(gaps: Array) -> tuple[Array, Array]:
    """The flat index of each gap, and of the nearest pixel that is none."""
    from scipy import ndimage

    places = np.flatnonzero(gaps)
    at = np.array(np.unravel_index(places, gaps.shape))
    sources, left = places.copy(), np.arange(len(places))
    # Of few gaps, most have a neighbour, and the rest lie close together.
    if len(places) < _FEW_GAPS * gaps.size:
        steps = np.indices((3,) * gaps.ndim).reshape(gaps.ndim, -1).T - 1
        # Ties fall as they do in SciPy's distance transform.
        for step in steps[np.lexsort((*steps.T, np.abs(steps).sum(axis=1)))][1:]:
            sources[left] = np.ravel_multi_index(
                (*at[:, left] + step[:, None],), gaps.shape, "clip"
            )
            if not len(left := left[gaps.take(sources[left])]):
                return places, sources
        at = at[:, left]
    corner = np.maximum(at.min(axis=1, keepdims=True) - 2, 0)
    box = tuple(map(slice, corner[:, 0], at.max(axis=1) + 3))
    nearest = ndimage.distance_transform_edt(gaps[box], return_distances=False, return_indices=True)
    sources[left] = np.ravel_multi_index((*nearest[:, *at - corner] + corner,), gaps.shape)
    return places, sources


def places_of(mask: Array) -> Array:
    """As `np.nonzero`, which is several times slower if there is more than one axis."""
    return np.array(np.unravel_index(np.flatnonzero(mask), mask.shape))


def running(extreme: np.ufunc, values: Array, edge: int, first_axis: int = 0) -> Array:
    """The `np.minimum` or `np.maximum` in a window of odd `edge` about each pixel.

    Shifts that double each time take a fraction of the time of SciPy's filters.
    """
    for axis in range(first_axis, values.ndim):
        ends = [(edge // 2 * (own == axis),) * 2 for own in range(values.ndim)]
        values, width = np.pad(values, ends, "edge").swapaxes(0, axis), 1
        while step := min(width, edge - width):
            values, width = extreme(values[step:], values[:-step]), width + step
        values = values.swapaxes(0, axis)
    return values


def dilated(mask: Array, edge: int, first_axis: int = 0) -> Array:
    return running(np.maximum, mask, edge, first_axis) if mask.any() else mask


def intensity_range(values: Array) -> tuple[float, float]:
    """The dark level and the span of the values, leaving out a few extremes."""
    if not values.size:
        return 0.0, 1.0
    low, high = np.quantile(values[:: max(values.size // 2**15, 1) | 1], _RANGE_QUANTILES)
    return float(low), float(max(high - low, np.ptp(values) / _MOST_EXTREME) or abs(low) or 1)


def gradient_magnitude(image: Array) -> Array:
    """The length of the gradient along the last two axes."""
    down, across = np.diff(image, axis=-2)[..., 1:], np.diff(image, axis=-1)[..., 1:, :]
    return np.sqrt(down * down + across * across)


def busiest_part(pictures: list[Array], edges: list[int]) -> Array:
    """Of channels-first pictures, the crop of this size whose gradients are strongest."""
    from scipy import ndimage

    best, most = pictures[0], -1.0
    for picture in pictures:
        sizes = np.minimum(edges, picture.shape[1:])
        coarse = ndimage.uniform_filter(fill_missing(picture).mean(axis=0), 4)[::4, ::4]
        energy = ndimage.uniform_filter(
            np.pad(gradient_magnitude(coarse) ** 2, (0, 1)), sizes // 4 + 1, mode="constant"
        )
        if energy.max() > most:
            most = energy.max()
            centre = 4 * np.array(np.unravel_index(energy.argmax(), energy.shape))
            starts = np.clip(centre - sizes // 2, 0, picture.shape[1:] - sizes)
            best = picture[:, *map(slice, starts, starts + sizes)]
    return best
