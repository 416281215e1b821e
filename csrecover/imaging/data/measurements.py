"""The data term of an image measured by any operator."""

import copy
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np

from csrecover._checks import Array
from csrecover.errors import InputError
from csrecover.imaging.data.conjugate_directions import ConjugateDirections
from csrecover.imaging.data.readings import Readings, binding
from csrecover.imaging.data.term import by_parts, dot
from csrecover.imaging.data.weighted_rows import weighted_rows
from csrecover.operators import Blockwise, Operator
from csrecover.operators.base import on_real_input, solves_exactly


@dataclass(frozen=True)
class _Numerics:
    """How the data step is solved, by what a random probe shows of A."""

    least_damping: float = 1e-6  # keeps the data step finite when rows depend on each other
    # Of a typical eigenvalue. With less, exact steps would amplify noise too faint to be measured.
    least_exact_damping: float = 3e-5
    least_bounded_damping: float = 1e-3  # likewise; keeps the set of binding rows from flapping
    uncentred_rows: int = 8  # a probe this short keeps its mean, or little of it might be left
    orthonormal_error: float = 1e-4  # in AAᴴ·probe, of entries ±1; allows for single precision
    # Single precision is enough beside a denoiser, but not for the squares of extreme units.
    single_gains: tuple[float, float] = (1e-6, 1e6)
    # The share of a data step's objective below which a step is the last. The preconditioner knows
    # nothing of weights, so uneven ones need the second.
    least_decreases: tuple[float, float] = (0.1, 0.03)
    uneven_weights: float = 3  # the largest over the smallest


@dataclass(frozen=True)
class _HoldOut:
    """How many measurements cross-validation holds out: enough to judge by, and few to miss."""

    least_rows: int = 200  # of A; with fewer, none are held out
    wanted_rows: int = 500
    shares: tuple[float, float] = (0.08, 0.25)  # the least and the most, of all rows
    least_patterns: int = 12  # of a block camera, for whole patterns to be held out


_NUMERICS, _HOLD_OUT = _Numerics(), _HoldOut()


class Measurements:
    """y = Ax in the readings that are good, each times its weight.

    Both sides are scaled so that A's rows have length 1 on average. `y` has a row for each channel
    that A measured on its own, or one for all if there are weights. The planes of x are the image's
    channels, followed by their imaginary parts if it is complex.
    """

    least_noise = 0.0  # that an estimate may give, in the caller's units of y
    follows_weights = True  # whether uneven weights are worth a longer data step
    last_residual: Array  # y − Ax after the last iterative data step, in the held-out rows too

    def __init__(
        self,
        A: Operator,
        readings: Readings,
        shape: tuple[int, ...],
        channel_axis: int | None,
        real: bool = False,
    ) -> None:
        if real and A.dtype.kind == "c":
            A = on_real_input(A)
        elif real:
            readings = readings._replace(values=readings.values.real)
        self._model, self.shape, self._channel_axis = A, shape, channel_axis
        self.read(readings)

    def read(self, readings: Readings) -> None:
        """Start afresh, from these readings."""
        self.readings, A, (y, weights, _) = readings, self._model, readings
        self._kept = None if weights is None else weights > 0
        is_uneven = False
        if weights is not None:
            if not weights.any():
                raise InputError("no measurement is good: each is masked, or has infinite noise")
            A, own = weighted_rows(A, weights), self.among_rows(weights)
            y = self.among_rows(y) * own
            is_uneven = self.follows_weights and own.max() > _NUMERICS.uneven_weights * own.min()
        self._A = A
        self._left: Array | None = None  # y − Ax after the last step, which tells what binds
        self._sides = None if readings.sides is None else self.among_rows(readings.sides)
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
            least_decrease = _NUMERICS.least_decreases[bool(is_uneven)]
            self._iterative = ConjugateDirections(
                self, self.ones(), probe + 0j if is_complex else probe, least_decrease
            )
        self.hold_out(None)

    def among_rows(self, values: Array) -> Array:
        """From the layout of the readings to that of `y`."""
        return values if self._kept is None else values[self._kept][None]

    def among_readings(self, rows: Array) -> Array:
        """The reverse of `among_rows`, with 0 for the readings that are left out."""
        if self._kept is None:
            return rows
        values = np.zeros(self._kept.shape, rows.dtype)
        values[self._kept] = rows[0]
        return values

    def expected(self, x: Array) -> Array:
        """All the readings, as planes in the caller's units would give them."""
        parts = self.image(x).reshape(-1, len(self.readings.values)).T
        return np.stack([self._model.matvec(part) for part in parts])

    def residual(self, x: Array) -> Array:
        """y − Ax, in which a clipped value is only a bound."""
        residual = self.y - self.forward(x)
        return (
            residual if self._sides is None else by_parts(residual, binding(residual, self._sides))
        )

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
        A = self._model
        by_pattern = isinstance(A, Blockwise) and A.out_shape[1] >= _HOLD_OUT.least_patterns
        period = A.out_shape[1] if by_pattern else rows
        share = np.clip(_HOLD_OUT.wanted_rows / rows, *_HOLD_OUT.shares)
        chosen = np.random.default_rng(0).permutation(period) < share * period
        if by_pattern:
            return self.among_rows(np.resize(chosen, self.readings.values.shape))[0]
        return chosen

    def hold_out(self, rows: Array | None) -> None:
        """Leave the rows where this is true out of the data step, to judge its results by."""
        self._used = None if rows is None else ~rows

    def with_all_rows(self) -> Self:
        """A copy in which none is held out, and whose steps leave this one's warm start alone."""
        other = copy.copy(self)
        other._iterative, other._used = copy.copy(self._iterative), None
        return other

    @property
    def grid(self) -> tuple[int, ...]:
        """The shape in which one channel's readings lie."""
        return self._model.out_shape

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
        return z + self._step(self.y - self.forward(z), coupling)

    def _step(self, residual: Array, coupling: float) -> Array:
        """Clipped rows count while they bind: one step of an active-set method in each call."""
        if self._sides is None:
            return self._correction(residual, coupling)
        if self._iterative is None:  # the rows are independent, so this is exact
            return self._correction(by_parts(residual, binding(residual, self._sides)), coupling)
        active = binding(residual if self._left is None else self._left, self._sides)
        damping = max(coupling, _NUMERICS.least_bounded_damping * self.singular_value**2)
        used = active if self._used is None else active * self._used
        change, self._left = self._iterative.solve(residual, damping, used)
        self.last_residual = by_parts(self._left, binding(self._left, self._sides))
        return change.astype(np.float32)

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

    def amplification(self) -> float:
        """The noise that an exact fit puts in the image, over what orthogonal rows would."""
        unknowns = self.ones().size / (1 + self.is_complex)
        even = math.sqrt(min(self.y.size / unknowns, 1) / (1 + self.is_complex))
        return self.noise_gain(0) * self.singular_value / even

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
