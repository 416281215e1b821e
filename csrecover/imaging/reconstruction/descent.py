"""The data step for an operator with no cheap inverse, in few products."""

import math
from typing import NamedTuple, Protocol

import numpy as np
from scipy import fft, ndimage

from csrecover._checks import Array
from csrecover.imaging.data_term import dot

_MOST_STEPS = 8
_LEAST_GAIN = 0.1  # a step that takes less than this share off the objective is the last


class Products(Protocol):
    def forward(self, x: Array) -> Array: ...

    def adjoint(self, residual: Array) -> Array: ...


class _Direction(NamedTuple):
    image: Array
    seen: Array  # A·image


class Descent:
    """Preconditioned conjugate directions on ‖Ad − r‖² + damping·‖d‖², for a slowly changing r.

    Each solve starts from the best mixture of the last answer and a flat image. That removes the
    one huge eigenvalue of patterns that are all positive. The preconditioner is a convolution,
    found by a probe: the ramp filter for projections, the density weights for a trajectory.
    """

    def __init__(self, A: Products, ones: Array, probe: Array) -> None:
        self._A = A
        self._last: _Direction | None = None
        ones = ones.astype(np.float32)
        self._flat = _Direction(ones, A.forward(ones))
        self._axes = tuple(range(1, ones.ndim))

        def echo(seen: Array) -> Array:
            flat = self._flat.seen
            return A.adjoint(seen - dot(flat, seen) / (dot(flat, flat) or 1) * flat)

        once = echo(probe)
        twice = echo(A.forward(once))
        # The probe has passed through A, so these weigh the eigenvalues that are not 0.
        self.typical = math.sqrt(dot(twice, twice) / (dot(once, once) or 1)) or 1.0
        before, after = self._power(once), self._power(twice)
        spectrum = np.sqrt(after / (before + 1e-12 * before.max() + 1e-30))
        spectrum = spectrum[..., : before.shape[-1] // 2 + 1] + 1e-4 * self.typical
        self._spectrum = spectrum.astype(np.float32)

    def solve(self, residual: Array, damping: float, used: Array | None) -> tuple[Array, Array]:
        """d, and r − Ad. Only the rows in `used` count."""

        def counted(seen: Array) -> Array:
            return seen if used is None else seen * used

        change, left = np.zeros_like(self._flat.image), residual.copy()
        taken: list[tuple[_Direction, Array, float]] = []

        def advance(image: Array, seen: Array) -> float:
            """Go to the lowest point along a direction made conjugate; return the fall."""
            nonlocal change, left
            for other, other_seen, curvature in taken[:2] + taken[2:][-1:]:
                overlap = (dot(other_seen, seen) + damping * dot(other.image, image)) / curvature
                image, seen = image - overlap * other.image, seen - overlap * other.seen
            kept = counted(seen)
            curvature = dot(kept, seen) + damping * dot(image, image)
            if curvature < 1e-30:
                return 0.0
            slope = dot(kept, left) - damping * dot(image, change)
            change += slope / curvature * image
            left -= slope / curvature * seen
            taken.append((_Direction(image, seen), kept, curvature))
            return slope**2 / curvature

        objective = first = dot(counted(residual), residual)
        for direction in filter(None, (self._flat, self._last)):
            objective -= advance(*direction)
        for _ in range(_MOST_STEPS):
            if objective <= 1e-4 * first:
                break
            pull = self._A.adjoint(counted(left)).astype(np.float32) - damping * change
            spectrum = fft.rfftn(pull, axes=self._axes)
            spectrum *= 1 / (self._spectrum + damping)
            image = fft.irfftn(spectrum, pull.shape[1:], self._axes, overwrite_x=True)
            fall = advance(image, self._A.forward(image))
            if fall < _LEAST_GAIN * objective:
                break
            objective -= fall
        self._last = _Direction(change, residual - left)
        return change, left

    def _power(self, x: Array) -> Array:
        power = np.square(np.abs(fft.fftn(x.astype(float), axes=self._axes))).sum(axis=0)
        return ndimage.gaussian_filter(power, 1.5, mode="wrap")
