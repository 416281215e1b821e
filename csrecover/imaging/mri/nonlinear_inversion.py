"""Joint estimation of an image and its coil maps, by nonlinear inversion (Uecker et al., 2008).

The unknowns are the image, followed by each map's spectrum divided by a weight that keeps the map
smooth. The iteratively regularised Gauss-Newton method relaxes a penalty on both.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import fft

from csrecover._checks import Array
from csrecover.imaging.data.term import dot
from csrecover.operators.damped import conjugate_gradients


@dataclass(frozen=True)
class _Inversion:
    data_norm: float = 100  # to which the data are scaled, so that the penalties suit any units
    # A map's spectrum is weighted by (1 + k² / smoothness_scale) ** −smoothness_order.
    smoothness_scale: float = 100  # in (cycles per field of view)²
    smoothness_order: int = 8
    newton_steps: int = 9  # stopping early regularises the fit
    penalty_ratio: float = 0.4  # of each Newton step's penalty to the last; the first is 1
    # A Newton step need not be exact, so its conjugate gradients stop early.
    inner_steps: int = 15
    inner_tolerance: float = 1e-3  # share of the first squared residual


_INVERSION = _Inversion()


def fitted_coil_images(gridded: Array, transfer: Array) -> Array:
    """Coil images that fit the data as one image times smooth maps, in arbitrary units.

    `gridded` is Aᴴy for each coil, and `transfer` is AᴴA as a convolution on a grid of twice the
    size (its Toeplitz embedding).
    """
    scale = _INVERSION.data_norm / math.sqrt(dot(gridded, gridded))
    gridded = (gridded * scale).astype(np.complex64)
    model = _CoilModel(gridded.shape[-1], transfer)
    start = np.zeros((len(gridded) + 1, *gridded.shape[1:]), np.complex64)
    start[0] = 1
    x = start.copy()
    for penalty in (_INVERSION.penalty_ratio ** np.arange(_INVERSION.newton_steps)).tolist():
        x = x + _newton_step(model, gridded, x, start, penalty)
    return x[0] * model.maps(x)


class _CoilModel:
    """The bilinear map from the unknowns to the coil images, and the sampling of those."""

    def __init__(self, size: int, transfer: Array) -> None:
        self._size, self._transfer = size, transfer.astype(np.float32)
        squares = fft.fftfreq(size, 1 / size) ** 2
        growth = 1 + np.add.outer(squares, squares) / _INVERSION.smoothness_scale
        self._weights = (growth**-_INVERSION.smoothness_order).astype(np.float32)

    def maps(self, x: Array) -> Array:
        return fft.ifft2(self._weights * x[1:], norm="ortho")

    def normal(self, images: Array) -> Array:
        """AᴴA of each coil's image."""
        spectra = fft.fft2(images, self._transfer.shape) * self._transfer
        return fft.ifft2(spectra)[:, : self._size, : self._size]

    def derivative(self, image: Array, maps: Array, change: Array) -> Array:
        return change[0] * maps + image * self.maps(change)

    def derivative_adjoint(self, image: Array, maps: Array, images: Array) -> Array:
        spectra = self._weights * fft.fft2(image.conj() * images, norm="ortho")
        return np.concatenate([(maps.conj() * images).sum(axis=0)[None], spectra])


def _newton_step(
    model: _CoilModel, gridded: Array, x: Array, start: Array, penalty: float
) -> Array:
    """Solve the problem linearised at x by conjugate gradients, with a penalty on x − start."""
    image, maps = x[0], model.maps(x)
    misfit = gridded - model.normal(image * maps)
    descent = model.derivative_adjoint(image, maps, misfit) + penalty * (start - x)

    def normal(change: Array) -> Array:
        images = model.normal(model.derivative(image, maps, change))
        return model.derivative_adjoint(image, maps, images)

    goal = math.sqrt(_INVERSION.inner_tolerance * dot(descent, descent))
    return conjugate_gradients(normal, descent, penalty, goal, _INVERSION.inner_steps)[0]
