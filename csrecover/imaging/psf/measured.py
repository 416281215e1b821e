"""A PSF measured from a bead or a star: what may be wrong with it, and putting that right."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from csrecover._checks import Array, as_array
from csrecover.errors import InputError
from csrecover.imaging.layout import robust_deviation

_SIGNIFICANCE = 3  # deviations of the smoothed noise, above which a PSF's wings are kept
_MOST_RESAMPLED = 2**26  # values; a larger PSF can only come from wrong units


@dataclass(frozen=True)
class _PedestalTest:
    """A pedestal is as high inside the rim as on it, to within both of two tolerances."""

    depth: float = 1 / 8  # of each size: how far inside
    of_level: float = 0.25
    of_peak: float = 0.1
    least_peak: float = 0.2  # over the pedestal; a flatter PSF is a box
    least_share: float = 0.05  # of the sum; a smaller pedestal does little harm


@dataclass(frozen=True)
class _OffsetTest:
    """When a PSF counts as off its centre."""

    core: float = 0.05  # of the peak: what counts towards the centre of mass
    least_offset: float = 0.9  # pixels; half a pixel is unavoidable at an even size
    symmetry: float = 0.93  # the correlation of a spot with its reflection


_PEDESTAL, _OFFSET = _PedestalTest(), _OffsetTest()


def prepare_psf(image: ArrayLike) -> Array:
    """Turn a cut-out of one bead or star into a PSF.

    The background measured at the rim is subtracted, whatever does not stand out from the noise
    around the peak is set to 0, and the peak is put at the centre, to the nearest pixel.

    Parameters
    ----------
    image : array_like
        The bead or star, with a margin of background around it, in any number of dimensions.

    Returns
    -------
    ndarray
        A PSF with odd sizes and sum 1.

    Raises
    ------
    InputError
        If no peak stands out from the background.

    Examples
    --------
    >>> prepare_psf([7, 7, 7, 7, 7, 8, 9, 8, 7])
    array([0.25, 0.5 , 0.25])
    """
    from scipy import ndimage

    values = np.atleast_1d(as_array(image, "psf"))
    rim = _shell(values)
    values = values - np.median(rim)
    noise = robust_deviation(rim - np.median(rim))
    smooth = ndimage.gaussian_filter(values, 1, mode="constant")
    peak = np.unravel_index(smooth.argmax(), smooth.shape)
    # Smoothing leaves this much of the noise, so faint wings still stand out.
    threshold = _SIGNIFICANCE * noise * (2 * np.sqrt(np.pi)) ** (-values.ndim / 2)
    if smooth[peak] <= 2 * threshold:
        raise InputError("psf has no peak above the level at its rim; cut it out with a margin")

    def around_peak(region: Array) -> Array:
        labels = ndimage.label(region)[0]
        return labels == labels[peak]

    values = np.where(around_peak(smooth > threshold), values.clip(0), 0)
    core = around_peak(smooth > smooth[peak] / 2)
    centre = np.rint(ndimage.center_of_mass(values * core)).astype(int)
    offsets = np.argwhere(values) - centre
    reach = np.abs(offsets).max(axis=0)
    kernel = np.zeros(2 * reach + 1)
    kernel[*(offsets + reach).T] = values[values != 0]
    return kernel / kernel.sum()


def pedestal(psf: Array) -> float:
    """The share of a PSF of sum 1 that is a level background; 0 if there is none to speak of.

    A PSF that was cropped tightly is bright at its rim too, but still falling there.
    """
    side = np.sign(np.median(_shell(psf)))
    # The quartile nearer to 0 passes over the light that reaches parts of the rim.
    level, inner = (
        np.quantile(_shell(psf, depth), 0.5 - side / 4) for depth in (0, _PEDESTAL.depth)
    )
    height = psf.max() - level
    is_level = abs(inner - level) < min(
        _PEDESTAL.of_level * side * level, _PEDESTAL.of_peak * height
    )
    share = float(level * psf.size)
    has_peak = height > _PEDESTAL.least_peak * abs(level)
    return share if is_level and has_peak and abs(share) > _PEDESTAL.least_share else 0.0


def displacement(psf: Array) -> tuple[float, ...] | None:
    """How far a spot lies from the origin, if by a pixel or more.

    A lopsided PSF, such as a motion-blur kernel, has no centre to judge by. It counts only if its
    bright part lies wholly to one side.
    """
    from scipy import fft, ndimage

    excess = psf - max(np.median(_shell(psf)), 0)
    core = (excess - _OFFSET.core * excess.max()).clip(0)
    if not core.any():
        return None
    offset = np.round(ndimage.center_of_mass(core) - np.array(psf.shape) // 2, 1) + 0.0
    if np.abs(offset).max() < _OFFSET.least_offset:
        return None
    (box,) = ndimage.find_objects((core > 0).astype(np.uint8))
    aside = any(
        not span.start <= n // 2 < span.stop for span, n in zip(box, psf.shape, strict=True)
    )
    # Convolving a spot with itself lays it over its reflection about each point.
    grid = [2 * size for size in core[box].shape]
    overlap = fft.irfftn(fft.rfftn(core[box], grid) ** 2, grid).max()
    symmetric = overlap > _OFFSET.symmetry * np.square(core).sum()
    return tuple(offset.tolist()) if aside or symmetric else None


def _shell(values: Array, depth: float = 0) -> Array:
    """The values on the rim, or on the box that lies `depth` of each size further in."""
    thick = [size > 2 for size in values.shape]
    steps = [min(int(np.ceil(depth * size)), (size - 1) // 2) for size in values.shape]
    box = values[
        *(slice(step, size - step) for step, size in zip(steps, values.shape, strict=True))
    ]
    on_rim = np.ones(box.shape, bool)
    if any(thick):
        on_rim[*(slice(1, -1) if axis else slice(None) for axis in thick)] = False
    return box[on_rim]


def resampled(psf: Array, ratios: list[float]) -> Array:
    """On a grid whose steps are `ratios` times its own. Each new pixel has its area's light."""
    from scipy.interpolate import PchipInterpolator

    for axis, ratio in enumerate(ratios):
        if ratio != 1:
            size = psf.shape[axis]
            profile = np.moveaxis(psf, axis, 0).reshape(size, -1).sum(axis=1)
            # Models of an even size are centred between two samples, and not on `size // 2`.
            between = size % 2 == 0 and abs(profile @ np.arange(size) - (size - 1) / 2) < 0.25
            edges = np.arange(size + 1) - (size / 2 if between else size // 2 + 0.5)
            half = max(int(np.ceil(np.abs(edges).max() / ratio - 0.5 - 1e-6)), 0)
            if psf.size // size * half > _MOST_RESAMPLED:
                raise InputError(
                    f"its steps are {1 / ratio:.3g} times the data's; check their units"
                )
            light = PchipInterpolator(edges, np.insert(psf.cumsum(axis), 0, 0, axis), axis)
            wanted = (np.arange(-half, half + 2) - 0.5) * ratio
            psf = np.diff(light(wanted.clip(edges[0], edges[-1])), axis=axis)
    return psf / psf.sum()
