"""The data step for an operator with no cheap inverse, by preconditioned conjugate directions."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from csrecover._checks import Array
from csrecover.imaging.data.term import LeastSquares, by_parts, dot


@dataclass(frozen=True)
class _Stopping:
    """A data step need not be exact: it is warm-started, and a denoising follows it."""

    max_steps: int = 8  # each costs one product with A and one with its adjoint
    tolerance: float = 1e-4  # share of the first objective at which the fit counts as exact


@dataclass(frozen=True)
class _Preconditioning:
    """The spectrum of AᴴA is estimated from one random probe, so it is noisy."""

    smoothing: float = 1.5  # frequency bins; the deviation of the Gaussian that averages it
    floor: float = 1e-4  # share of a typical eigenvalue; bounds the gain where A measures nothing
    power_floor: float = 1e-12  # share of the peak power; keeps the ratio of two spectra finite


_STOPPING, _PRECONDITIONING = _Stopping(), _Preconditioning()
_TINY = 1e-30  # counts as 0, with a margin above the smallest number of single precision


class _Direction(NamedTuple):
    image: Array
    mapped: Array  # A·image


class _Search:
    """One minimisation of ‖Ad − r‖² + damping·‖d‖², by exact line searches from d = 0."""

    def __init__(self, zeros: Array, residual: Array, damping: float, used: Array | None) -> None:
        self.change, self.residual = zeros, residual.copy()  # d, and r − Ad
        self._damping, self._used = damping, used
        self._taken: list[tuple[_Direction, Array, float]] = []

    def masked(self, rows: Array) -> Array:
        """With 0 in the rows that are held out."""
        return rows if self._used is None else by_parts(rows, self._used)

    def advance(self, image: Array, mapped: Array) -> float:
        """Minimise along a direction, once it is made conjugate. Returns the objective's decrease.

        It is made conjugate to the first two directions, the warm start, and to the latest.
        """
        damping = self._damping
        for other, other_masked, curvature in self._taken[:2] + self._taken[2:][-1:]:
            overlap = (dot(other_masked, mapped) + damping * dot(other.image, image)) / curvature
            image, mapped = image - overlap * other.image, mapped - overlap * other.mapped
        masked = self.masked(mapped)
        curvature = dot(masked, mapped) + damping * dot(image, image)
        if curvature < _TINY:
            return 0.0
        slope = dot(masked, self.residual) - damping * dot(image, self.change)
        self.change += slope / curvature * image
        self.residual -= slope / curvature * mapped
        self._taken.append((_Direction(image, mapped), masked, curvature))
        return slope**2 / curvature


class ConjugateDirections:
    """Minimises ‖Ad − r‖² + damping·‖d‖² again and again, for a slowly changing r.

    Each solve starts from the best combination of the last answer and a constant image. That
    deflates the one huge eigenvalue of patterns that are all positive. The preconditioner is
    circulant, and is estimated from a random probe: for projections it comes out as the ramp
    filter, and for a k-space trajectory as the density compensation.
    """

    def __init__(self, A: LeastSquares, ones: Array, probe: Array, least_decrease: float) -> None:
        self._A, self._least_decrease = A, least_decrease
        self._last: _Direction | None = None
        ones = ones.astype(np.float32)
        self._constant = _Direction(ones, A.forward(ones))
        self._axes = tuple(range(1, ones.ndim))

        once = self._deflated_adjoint(probe)
        twice = self._deflated_adjoint(A.forward(once))
        # The probe has passed through A, so these weigh only the eigenvalues that are not 0.
        self.typical_eigenvalue = math.sqrt(dot(twice, twice) / (dot(once, once) or 1)) or 1.0
        self._spectrum = self._transfer_function(once, twice)

    def solve(self, residual: Array, damping: float, used: Array | None) -> tuple[Array, Array]:
        """d, and r − Ad. Only the rows in `used` count."""
        search = _Search(np.zeros_like(self._constant.image), residual, damping, used)
        objective = first = dot(search.masked(residual), residual)
        for direction in filter(None, (self._constant, self._last)):
            objective -= search.advance(*direction)
        for _ in range(_STOPPING.max_steps):
            if objective <= _STOPPING.tolerance * first:
                break
            back_projected = self._A.adjoint(search.masked(search.residual)).astype(np.float32)
            image = self._preconditioned(back_projected - damping * search.change, damping)
            decrease = search.advance(image, self._A.forward(image))
            if decrease < self._least_decrease * objective:
                break
            objective -= decrease
        self._last = _Direction(search.change, residual - search.residual)
        return search.change, search.residual

    def _preconditioned(self, descent: Array, damping: float) -> Array:
        spectrum = fft.rfftn(descent, axes=self._axes)
        spectrum *= 1 / (self._spectrum + damping)
        return fft.irfftn(spectrum, descent.shape[1:], self._axes, overwrite_x=True)

    def _deflated_adjoint(self, rows: Array) -> Array:
        """Aᴴ·rows, without the part of them that a constant image explains."""
        constant = self._constant.mapped
        share = dot(constant, rows) / (dot(constant, constant) or 1)
        return self._A.adjoint(rows - share * constant)

    def _transfer_function(self, image: Array, response: Array) -> Array:
        """The gain of AᴴA at each frequency, from its response to a random image."""
        before, after = self._power_spectrum(image), self._power_spectrum(response)
        gain = np.sqrt(after / (before + _PRECONDITIONING.power_floor * before.max() + _TINY))
        floor = _PRECONDITIONING.floor * self.typical_eigenvalue
        return (gain[..., : before.shape[-1] // 2 + 1] + floor).astype(np.float32)

    def _power_spectrum(self, x: Array) -> Array:
        power = np.square(np.abs(fft.fftn(x.astype(float), axes=self._axes))).sum(axis=0)
        return ndimage.gaussian_filter(power, _PRECONDITIONING.smoothing, mode="wrap")
