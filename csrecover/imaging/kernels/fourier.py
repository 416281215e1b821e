"""Fourier-domain tools for arrays on a periodic grid. Spectra are those of `rfftn`."""

import functools
import math
from collections.abc import Iterable

import numpy as np
from scipy import fft

from csrecover._checks import Array
from csrecover.operators.blur import wrap_psf

_LEAST_EDGE = 30  # of a picture whose spectrum is a whole vector wide


def transfer_function(psf: Array, shape: tuple[int, ...], spare: Array | None = None) -> Array:
    """The PSF's frequency response on a grid of `shape`, in single precision."""
    return spectrum_of(wrap_psf(psf.astype(np.float32), shape), len(shape), spare)


def spectrum_of(values: Array, ndim: int = 2, spare: Array | None = None) -> Array:
    """`rfftn` over the last `ndim` axes. It may be put in `spare`, an earlier result."""
    shape = values.shape[-ndim:]
    if values.dtype != np.float32 or not is_quick(shape):
        return fft.rfftn(values, axes=range(-ndim, 0))
    from csrecover.imaging.kernels import planar_fft

    planes = _contiguous(values).reshape(-1, *shape)
    return planar_fft.forward(planes, spare).reshape(*values.shape[:-1], -1)


def _contiguous(values: Array) -> Array:
    return values if values.flags.carray else values.copy()


def quick_shape(least: Iterable[int]) -> tuple[int, ...]:
    """A grid at least this large, on which transforms are quick."""
    return tuple(fft.next_fast_len(max(n, _LEAST_EDGE), True) for n in least)


@functools.lru_cache(64)
def is_quick(shape: tuple[int, ...]) -> bool:
    """Whether `planar_fft` can transform it."""
    return len(shape) == 2 and quick_shape(shape) == shape


def is_mirror_symmetric(psf: Array) -> bool:
    """Whether the PSF is its own mirror image along every axis."""
    return all(n % 2 and np.allclose(psf, np.flip(psf, axis)) for axis, n in enumerate(psf.shape))


def cosine_response(psf: Array, shape: tuple[int, ...]) -> Array:
    """A mirror-symmetric PSF's response at the frequencies of a DCT of `shape`."""
    return transfer_function(psf, tuple(2 * n for n in shape))[*map(slice, shape)].real.copy()


def inverse_in_place(spectrum: Array, shape: tuple[int, ...], spare: Array | None = None) -> Array:
    """`irfftn` over the last axes. It overwrites `spectrum`, and may put the result in `spare`."""
    if spectrum.dtype == np.complex64 and is_quick(tuple(shape)):
        from csrecover.imaging.kernels import planar_fft

        spectra = _contiguous(spectrum).reshape(-1, *spectrum.shape[-2:])
        return planar_fft.inverse(spectra, shape[1], spare).reshape(*spectrum.shape[:-1], -1)
    for axis in range(-len(shape), -1):
        spectrum = fft.ifft(spectrum, axis=axis, overwrite_x=True)
    return fft.irfft(spectrum, shape[-1])


def mean_of(response: Array, shape: tuple[int, ...]) -> float:
    """Of an even response over all frequencies: the middle value of its filter."""
    unmirrored = response[..., [0, -1] if shape[-1] % 2 == 0 else [0]]
    return float(2 * response.sum(dtype=float) - unmirrored.sum(dtype=float)) / math.prod(shape)


def rfft_frequencies(shape: tuple[int, ...]) -> tuple[Array, ...]:
    """The frequencies along each axis, in cycles per pixel, as an open mesh."""
    return np.ix_(*map(np.fft.fftfreq, shape[:-1]), np.fft.rfftfreq(shape[-1]))


def laplacian(shape: tuple[int, ...], spacing: tuple[float, ...]) -> Array:
    """The frequency response of minus the divergence of the gradient."""
    frequencies = rfft_frequencies(shape)
    terms = [(2 * np.sin(np.pi * f) / h) ** 2 for f, h in zip(frequencies, spacing, strict=True)]
    return functools.reduce(np.add, [term.astype(np.float32) for term in terms])


def dct_radii(shape: tuple[int, ...]) -> Array:
    """The frequency of each coefficient of a DCT, in cycles per pixel."""
    frequencies = np.ix_(*(np.arange(size) / (2 * size) for size in shape))
    return np.sqrt(sum(f**2 for f in frequencies))


def taper(shape: tuple[int, ...]) -> Array:
    """A Tukey window: 1 in the middle half of each axis, falling smoothly to its ends."""
    window = np.ones((), np.float32)
    for size in shape:
        inward = np.minimum(np.arange(size), np.arange(size)[::-1]) + 0.5
        rise = np.sin(np.pi / 2 * np.minimum(4 * inward / size, 1), dtype=np.float32) ** 2
        window = np.multiply.outer(window, rise)
    return window


def bridge_edges(image: Array, shape: tuple[int, ...]) -> Array:
    """Extend a channels-first image to `shape`, fading from each last row round to the first."""
    sizes = image.shape[1:]
    if sizes == tuple(shape):
        return image
    whole = np.empty((len(image), *shape), np.result_type(image, np.float32))
    whole[:, *map(slice, sizes)] = image
    for axis, (size, length) in enumerate(zip(sizes, shape, strict=True), start=1):
        lines = whole[:, *map(slice, (*shape[:axis], *sizes[axis:]))].swapaxes(0, axis)
        fade = np.linspace(0, np.pi / 2, length - size + 2, dtype=np.float32)[1:-1]
        fade = np.sin(fade.reshape(-1, *[1] * len(shape))) ** 2
        lines[size:] = lines[size - 1] + fade * (lines[0] - lines[size - 1])
    return whole
