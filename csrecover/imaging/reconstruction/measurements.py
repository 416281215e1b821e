"""The data term of an image measured by any operator."""

import math
from collections.abc import Callable

import numpy as np

from csrecover._checks import Array
from csrecover.errors import InputError
from csrecover.imaging.data_term import dot
from csrecover.imaging.reconstruction.descent import Descent
from csrecover.operators import Blockwise, Operator

_LEAST_DAMPING = 1e-6  # keeps the data step finite when rows depend on each other
_MOST_GRAM_ROWS = 2000  # up to here, diagonalising a matrix's AAᴴ is cheaper than iterating


class Measurements:
    """y = Ax, scaled so that A's rows have length 1 on average.

    `y` has a row for each channel that A measured on its own. The planes of x are the image's
    channels, followed by their imaginary parts if it is complex.
    """

    guess: Array
    left: Array  # y − Ax after the last iterative data step, in the held-out rows too

    def __init__(self, A: Operator, y: Array, shape: tuple[int, ...], channel_axis: int | None):
        self._A, self.shape, self._channel_axis = A, shape, channel_axis
        is_complex = A.dtype.kind == "c" or y.dtype.kind == "c"
        self.is_complex = is_complex and not A.real_input
        probe = np.random.default_rng(0).choice([-1.0, 1.0], A.shape[0])
        if len(probe) > 8:
            probe -= probe.mean()  # or the light common to all 0/1 patterns would swamp the rest
        back = A.rmatvec(probe)
        if not back.any():  # the rows are all alike
            probe[0] += 1
            back = A.rmatvec(probe)
        self.gain = math.sqrt(dot(back, back) / dot(probe, probe))
        if self.gain == 0:
            raise InputError("A is zero, so it measures nothing")
        # Rows that are orthonormal need not say so: one probe shows it.
        orthonormal = np.allclose(A.matvec(back) / self.gain**2, probe, atol=1e-4)
        self._inverse = None if orthonormal else _exact_inverse(A)
        # Single precision is enough beside a denoiser, but not for the squares of extreme units.
        is_single = A.keeps_single and 1e-6 < self.gain < 1e6
        self._real = np.dtype(np.float32 if is_single else float)
        self.y = y.astype(complex if is_complex else float) / self.gain
        self._descent = None
        if not orthonormal:
            probe = np.tile(probe, (len(y), 1)).astype(self._real)
            self._descent = Descent(self, self.ones(), probe + 0j if is_complex else probe)
        self.hold_out(None)

    @property
    def orthonormal(self) -> bool:
        return self._descent is None

    @property
    def strength(self) -> float:
        """A typical singular value of the scaled A: by this, noise is weaker in the image."""
        return 1.0 if self._descent is None else math.sqrt(self._descent.typical)

    def ones(self) -> Array:
        """Planes that are 1 everywhere."""
        return np.ones(self.planes(np.zeros(self.shape)).shape)

    def rescale(self, factor: float) -> None:
        """Divide y, which is then near enough to 1 for the precision that A works in."""
        kind = np.result_type(self._real, np.complex64 if self.y.dtype.kind == "c" else self._real)
        self.y = (self.y / factor).astype(kind)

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

    def image(self, x: Array) -> Array:
        """Planes in the caller's layout."""
        if self.is_complex:
            x = x[: len(x) // 2] + 1j * x[len(x) // 2 :]
        return x[0] if self._channel_axis is None else np.moveaxis(x, 0, self._channel_axis)

    def forward(self, x: Array) -> Array:
        parts = self.image(x.astype(self._real, copy=False)).reshape(-1, len(self.y)).T
        return np.stack([self._A.matvec(part) for part in parts]) / self.gain

    def adjoint(self, residual: Array) -> Array:
        return self._gather([self._A.rmatvec(row) for row in residual / self.gain])

    def nearest(self, z: Array, coupling: float) -> Array:
        return z + self._correction(self.y - self.forward(z), coupling)

    def _correction(self, residual: Array, coupling: float) -> Array:
        damping = max(coupling, _LEAST_DAMPING)
        if self._descent is None:
            kept = residual if self._used is None else residual * self._used
            change = self.adjoint(kept / (1 + damping))
        elif self._inverse is not None and self._used is None:
            rows = (residual * self.gain).reshape(-1, *self._A.out_shape)
            change = self._gather([self._inverse(row, damping * self.gain**2) for row in rows])
        else:
            change, self.left = self._descent.solve(residual, damping, self._used)
        return change.astype(np.float32)

    def noise_gain(self, coupling: float) -> float:
        """The deviation that a data step puts in the image, for noise of deviation 1 in y."""
        rng = np.random.default_rng(0)
        noise = rng.choice([-1, 1], self.y.shape).astype(self.y.dtype)
        if noise.dtype.kind == "c":
            noise *= rng.choice([1, 1j], noise.shape)
        change = self._correction(noise, coupling)
        return math.sqrt(dot(change, change) / change.size)

    def _gather(self, parts: list[Array]) -> Array:
        return self.planes(np.stack(parts, axis=-1).reshape(self.shape))

    def planes(self, image: Array) -> Array:
        """The reverse of `image`."""
        x = image[None] if self._channel_axis is None else np.moveaxis(image, self._channel_axis, 0)
        return np.concatenate([x.real, x.imag]) if self.is_complex else x.real


def _exact_inverse(A: Operator) -> Callable[[Array, float], Array] | None:
    """(y, damping) ↦ (AᴴA + damping·I)⁻¹Aᴴy, where A's structure makes that cheap."""
    if not isinstance(A.matrix, np.ndarray) or A.shape[0] > _MOST_GRAM_ROWS:
        return getattr(A, "_damped_inverse", None)
    values, vectors = np.linalg.eigh(A.matrix @ A.matrix.conj().T)
    return lambda y, damping: A.adjoint(
        vectors @ ((y.conj() @ vectors).conj() / (values + damping))
    )
