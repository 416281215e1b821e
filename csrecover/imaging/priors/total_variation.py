"""Isotropic total variation (Rudin, Osher and Fatemi, 1992), with the channels coupled."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from csrecover._checks import Array
from csrecover._progress import Progress
from csrecover.imaging.data.term import DataTerm

Spacing = tuple[float, ...]


@dataclass(frozen=True)
class _PrimalDual:
    """The steps of Chambolle and Pock's (2011) algorithm, for an image whose range is about 1."""

    primal_step: float = 0.01  # about a typical gradient, which balances primal and dual progress
    gradient_share: float = 0.7  # of the dual step, if bounds need the rest
    least_steps: int = 20  # the dual variable starts at 0, so the first changes are small
    most_steps: int = 1000
    tolerance: float = 2e-5  # on the root mean square of a step


@dataclass(frozen=True)
class _DualAscent:
    """The projected gradient steps of the TV denoiser."""

    weight: float = 0.5  # of TV, per unit of the noise's deviation
    steps: int = 5  # in a call, since the next call carries on
    step_size: float = 1.9  # over the Lipschitz constant; it converges under 2


_PRIMAL_DUAL, _ASCENT = _PrimalDual(), _DualAscent()


def gradient(x: Array, spacing: Spacing) -> Array:
    """Periodic forward differences of a channels-first x, along a new first axis."""
    field = np.empty((len(spacing), *x.shape), x.dtype)
    for axis, (out, step) in enumerate(zip(field, spacing, strict=True), start=1):
        values, out = x.swapaxes(0, axis), out.swapaxes(0, axis)
        np.subtract(values[1:], values[:-1], out=out[:-1])
        np.subtract(values[0], values[-1], out=out[-1])
        if step != 1:
            out /= step
    return field


def divergence(field: Array, spacing: Spacing) -> Array:
    """Minus the adjoint of `gradient`."""
    total = np.zeros_like(field[0])
    for axis, (part, step) in enumerate(zip(field, spacing, strict=True), start=1):
        values = (part if step == 1 else part / step).swapaxes(0, axis)
        out = total.swapaxes(0, axis)
        out += values
        out[1:] -= values[:-1]
        out[0] -= values[-1]
    return total


def limit(field: Array, radius: float) -> Array:
    """Each pixel's vector, over directions and channels, cut to length `radius`."""
    return field * share_within(field, radius)


def share_within(field: Array, radius: float) -> Array:
    return radius / np.maximum(np.sqrt(np.einsum("ij...,ij...->...", field, field)), radius)


def minimise(
    data: DataTerm,
    x: Array,
    weight: float,
    spacing: Spacing,
    progress: Progress,
    confine: Callable[[Array], Array] | None = None,
) -> Array:
    """Minimise misfit + weight·TV from x by primal-dual steps. Weight 0 fits the data exactly.

    `confine` projects on bounds, which then hold in the limit.
    """
    field, ahead = np.zeros((len(spacing), *x.shape), np.float32), x
    primal, most = _PRIMAL_DUAL.primal_step, _PRIMAL_DUAL.most_steps
    share, excess = 1.0 if confine is None else _PRIMAL_DUAL.gradient_share, np.zeros_like(x)
    for step in range(most):
        field += open_gradient(ahead / (primal * _gradient_bound(spacing) / share), spacing)
        field = limit(field, 1.0)
        moved = x + primal * divergence(field, spacing)
        if confine is not None:
            excess += ahead
            excess -= confine(excess)
            moved -= (1 - share) * excess
        previous, x = x, data.nearest(moved, weight / primal)
        change = x - previous
        ahead = x + change
        if step > _PRIMAL_DUAL.least_steps and np.square(change).mean() < _PRIMAL_DUAL.tolerance**2:
            break
        progress(step / most)
    progress(1.0)
    return x


class Smoother:
    """A TV denoiser for a slowly changing image: each call carries on from the last one's dual."""

    def __init__(self, shape: tuple[int, ...], spacing: Spacing) -> None:
        self._field = np.zeros((len(spacing), *shape), np.float32)
        self._spacing = spacing

    def __call__(self, image: Array, deviation: float) -> Array:
        spacing, weight = self._spacing, _ASCENT.weight * deviation
        for _ in range(_ASCENT.steps):
            ascent = (image / weight + divergence(self._field, spacing)) / _gradient_bound(spacing)
            step = open_gradient(_ASCENT.step_size * ascent, spacing)
            self._field = limit(self._field + step, 1.0)
        return image + weight * divergence(self._field, spacing)


def open_gradient(x: Array, spacing: Spacing) -> Array:
    """The gradient without the differences that wrap round."""
    field = gradient(x, spacing)
    for axis, part in enumerate(field, start=1):
        part.swapaxes(0, axis)[-1] = 0
    return field


def _gradient_bound(spacing: Spacing) -> float:
    return sum(4 / step**2 for step in spacing)
