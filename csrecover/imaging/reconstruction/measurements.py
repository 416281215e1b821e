"""The data term of an image measured by any operator."""

import math
from collections.abc import Callable

import numpy as np

from csrecover._checks import Array
from csrecover.errors import InputError
from csrecover.operators import Blockwise, Operator

_LEAST_DAMPING = 1e-6  # keeps the data step finite when rows depend on each other
_CG_STEPS = 8  # at most, in each data step; they carry on from the last
_MOST_GRAM_ROWS = 2000  # up to here, diagonalising a matrix's AAᴴ is cheaper than iterating


class Measurements:
    """y = Ax, scaled so that A's rows have length 1 on average.

    `y` has a row for each channel that A measured on its own. The planes of x are the image's
    channels, followed by their imaginary parts if it is complex.
    """

    guess: Array

    def __init__(self, A: Operator, y: Array, shape: tuple[int, ...], channel_axis: int | None):
        self._A, self._shape, self._channel_axis = A, shape, channel_axis
        is_complex = A.dtype.kind == "c" or y.dtype.kind == "c"
        self._complex_image = is_complex and not A.real_input
        probe = np.random.default_rng(0).choice([-1.0, 1.0], A.shape[0])
        if len(probe) > 8:
            probe -= probe.mean()  # or the light common to all 0/1 patterns would swamp the rest
        back = A.rmatvec(probe)
        if not back.any():  # the rows are all alike
            probe[0] += 1
            back = A.rmatvec(probe)
        self.gain = math.sqrt(_dot(back, back) / _dot(probe, probe))
        if self.gain == 0:
            raise InputError("A is zero, so it measures nothing")
        # Rows that are orthonormal need not say so: one probe shows it.
        self._orthonormal = np.allclose(A.matvec(back) / self.gain**2, probe, atol=1e-4)
        self._inverse = None if self._orthonormal else _exact_inverse(A)
        self.y = y.astype(complex if is_complex else float) / self.gain
        self.hold_out(None)

    def test_rows(self) -> Array | None:
        """A random share of the rows, for cross-validation; None if they are too few."""
        rows = self._A.shape[0]
        if rows < 200:
            return None
        # Errors of a block camera's pattern repeat in every block, so hold it out of them all.
        by_pattern = isinstance(self._A, Blockwise) and self._A.out_shape[1] >= 12
        period = self._A.out_shape[1] if by_pattern else rows
        share = np.clip(500 / rows, 0.08, 0.25)
        return np.resize(np.random.default_rng(0).permutation(period) < share * period, rows)

    def hold_out(self, rows: Array | None) -> None:
        """Leave the rows where this is true out of the data step, to judge its results by."""
        self._used = None if rows is None else ~rows
        self._dual, self._correction = np.zeros_like(self.y), np.zeros_like(self.y)

    def image(self, x: Array) -> Array:
        """Planes in the caller's layout."""
        if self._complex_image:
            x = x[: len(x) // 2] + 1j * x[len(x) // 2 :]
        return x[0] if self._channel_axis is None else np.moveaxis(x, 0, self._channel_axis)

    def forward(self, x: Array) -> Array:
        parts = self.image(x).reshape(-1, len(self.y)).T
        return np.stack([self._A.matvec(part) for part in parts]) / self.gain

    def adjoint(self, residual: Array) -> Array:
        return self._planes([self._A.rmatvec(row) for row in residual / self.gain])

    def nearest(self, z: Array, coupling: float) -> Array:
        damping = max(coupling, _LEAST_DAMPING)
        residual = self._keep(self.y - self.forward(z))
        if self._orthonormal:
            change = self.adjoint(residual / (1 + damping))
        elif self._inverse is not None and self._used is None:
            rows = (residual * self.gain).reshape(-1, *self._A.out_shape)
            change = self._planes([self._inverse(row, damping * self.gain**2) for row in rows])
        else:
            change = self.adjoint(self._solve_dual(residual, damping))
        return z + change.astype(np.float32)

    def _solve_dual(self, residual: Array, damping: float) -> Array:
        """(AAᴴ + damping·I)⁻¹·residual by conjugate gradients."""
        # The best multiple of the last answer is a start that can do no harm.
        dual, product = self._dual, self._correction + damping * self._dual
        factor = _dot(dual, residual) / (_dot(dual, product) or 1)
        dual, left = factor * dual, residual - factor * product
        direction, size = left, _dot(left, left)
        for _ in range(_CG_STEPS):
            if size <= 1e-4 * _dot(residual, residual):
                break
            product = self._keep(self.forward(self.adjoint(direction))) + damping * direction
            step = size / _dot(direction, product)
            dual, left = dual + step * direction, left - step * product
            previous, size = size, _dot(left, left)
            direction = left + size / previous * direction
        self._dual, self._correction = dual, residual - left - damping * dual
        return dual

    def _keep(self, values: Array) -> Array:
        return values if self._used is None else values * self._used

    def _planes(self, parts: list[Array]) -> Array:
        image = np.stack(parts, axis=-1).reshape(self._shape)
        x = image[None] if self._channel_axis is None else np.moveaxis(image, self._channel_axis, 0)
        return np.concatenate([x.real, x.imag]) if self._complex_image else x.real


def _exact_inverse(A: Operator) -> Callable[[Array, float], Array] | None:
    """(y, damping) ↦ (AᴴA + damping·I)⁻¹Aᴴy, where A's structure makes that cheap."""
    if not isinstance(A.matrix, np.ndarray) or A.shape[0] > _MOST_GRAM_ROWS:
        return getattr(A, "_damped_inverse", None)
    values, vectors = np.linalg.eigh(A.matrix @ A.matrix.conj().T)
    return lambda y, damping: A.adjoint(
        vectors @ ((y.conj() @ vectors).conj() / (values + damping))
    )


def _dot(a: Array, b: Array) -> float:
    return float((a.conj() * b).real.sum())
