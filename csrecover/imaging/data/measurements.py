"""The data term of an image measured by any operator."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from csrecover._checks import Array
from csrecover.errors import InputError
from csrecover.imaging.data.conjugate_directions import ConjugateDirections
from csrecover.imaging.data.term import dot
from csrecover.operators import Blockwise, Operator
from csrecover.operators.base import solves_exactly


@dataclass(frozen=True)
class _Numerics:
    """How the data step is solved, by what a random probe shows of A."""

    least_damping: float = 1e-6  # keeps the data step finite when rows depend on each other
    # Of a typical eigenvalue. With less, exact steps would amplify noise too faint to be measured.
    least_exact_damping: float = 3e-5
    uncentred_rows: int = 8  # a probe this short keeps its mean, or little of it might be left
    orthonormal_error: float = 1e-4  # in AAᴴ·probe, of entries ±1; allows for single precision
    # Single precision is enough beside a denoiser, but not for the squares of extreme units.
    single_gains: tuple[float, float] = (1e-6, 1e6)


@dataclass(frozen=True)
class _HoldOut:
    """How many measurements cross-validation holds out: enough to judge by, and few to miss."""

    least_rows: int = 200  # of A; with fewer, none are held out
    wanted_rows: int = 500
    shares: tuple[float, float] = (0.08, 0.25)  # the least and the most, of all rows
    least_patterns: int = 12  # of a block camera, for whole patterns to be held out


_NUMERICS, _HOLD_OUT = _Numerics(), _HoldOut()


class Measurements:
    """y = Ax, scaled so that A's rows have length 1 on average.

    `y` has a row for each channel that A measured on its own. The planes of x are the image's
    channels, followed by their imaginary parts if it is complex.
    """

    least_decrease = 0.1  # share of a data step's objective; a step that removes less is the last
    least_noise = 0.0  # that an estimate may give, in the caller's units of y
    last_residual: Array  # y − Ax after the last iterative data step, in the held-out rows too

    def __init__(self, A: Operator, y: Array, shape: tuple[int, ...], channel_axis: int | None):
        self._A, self.shape, self._channel_axis = A, shape, channel_axis
        is_complex = A.dtype.kind == "c" or y.dtype.kind == "c"
        self.is_complex = is_complex and not A.real_input
        probe, back = _probe(A)
        self.gain = math.sqrt(dot(back, back) / dot(probe, probe))
        if self.gain == 0:
            raise InputError("A is zero, so it measures nothing")
        # Rows that are orthonormal need not say so: one probe shows it.
        returned = A.matvec(back) / self.gain**2
        orthonormal = np.allclose(returned, probe, atol=_NUMERICS.orthonormal_error)
        self._is_exact = solves_exactly(A)
        least, most = _NUMERICS.single_gains
        is_single = A.keeps_single and least < self.gain < most
        self._real = np.dtype(np.float32 if is_single else float)
        self.y = y.astype(complex if is_complex else float) / self.gain
        self._iterative = None
        if not orthonormal:
            probe = np.tile(probe, (len(y), 1)).astype(self._real)
            self._iterative = ConjugateDirections(
                self, self.ones(), probe + 0j if is_complex else probe, self.least_decrease
            )
        self.hold_out(None)

    @property
    def orthonormal(self) -> bool:
        return self._iterative is None

    @property
    def singular_value(self) -> float:
        """A typical singular value of the scaled A: by this, noise is weaker in the image."""
        return 1.0 if self._iterative is None else math.sqrt(self._iterative.typical_eigenvalue)

    @property
    def solve_damped(self) -> Callable[[Array, float], Array] | None:
        is_quick = self._is_exact and self._A.matrix is None  # a matrix's costs several products
        return self._solve_exactly if is_quick and not self.orthonormal else None

    def ones(self) -> Array:
        """Planes that are 1 everywhere."""
        return np.ones(self.planes(np.zeros(self.shape)).shape)

    def rescale(self, factor: float) -> None:
        """Divide y, which is then near enough to 1 for the precision that A works in."""
        kind = np.result_type(self._real, np.complex64 if self.y.dtype.kind == "c" else self._real)
        self.y = (self.y / factor).astype(kind)

    def validation_rows(self) -> Array | None:
        """A random share of the rows, for cross-validation; None if they are too few."""
        rows = self._A.shape[0]
        if rows < _HOLD_OUT.least_rows:
            return None
        # Errors of a block camera's pattern repeat in every block, so hold it out of them all.
        by_pattern = (
            isinstance(self._A, Blockwise) and self._A.out_shape[1] >= _HOLD_OUT.least_patterns
        )
        period = self._A.out_shape[1] if by_pattern else rows
        share = np.clip(_HOLD_OUT.wanted_rows / rows, *_HOLD_OUT.shares)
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
        """The data step: the x that minimises ‖Ax − y‖² + coupling·‖x − z‖²."""
        return z + self._correction(self.y - self.forward(z), coupling)

    def _correction(self, residual: Array, coupling: float) -> Array:
        damping = max(coupling, _NUMERICS.least_damping)
        if self._is_exact and self._used is None:
            least = _NUMERICS.least_exact_damping * self.singular_value**2 * (not self.orthonormal)
            change = self._solve_exactly(residual, max(damping, least))
        elif self._iterative is None:
            kept = residual if self._used is None else residual * self._used
            change = self.adjoint(kept / (1 + damping))
        else:
            change, self.last_residual = self._iterative.solve(residual, damping, self._used)
        return change.astype(np.float32)

    def _solve_exactly(self, residual: Array, damping: float) -> Array:
        rows, damping = residual * self.gain, damping * self.gain**2
        return self._gather([self._A.solve_damped(row, damping) for row in rows])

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


def _probe(A: Operator) -> tuple[Array, Array]:
    """Random signs, one for each row of A, and their back-projection."""
    probe = np.random.default_rng(0).choice([-1.0, 1.0], A.shape[0])
    if len(probe) > _NUMERICS.uncentred_rows:
        probe -= probe.mean()  # or the light common to all 0/1 patterns would swamp the rest
    back = A.rmatvec(probe)
    if not back.any():  # the rows are all alike
        probe[0] += 1
        back = A.rmatvec(probe)
    return probe, back
