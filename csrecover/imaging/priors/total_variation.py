"""Isotropic total variation (Rudin, Osher and Fatemi, 1992), with the channels coupled."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from csrecover._checks import Array
from csrecover._progress import Progress
from csrecover.imaging.data.term import LeastSquares
from csrecover.imaging.priors.base import Denoiser, Effort, Prior, Projection, Spacing, Strength
from csrecover.imaging.units import Units


@dataclass(frozen=True)
class _PrimalDual:
    """The steps of Chambolle and Pock's (2011) algorithm, for an image whose range is about 1."""

    share: float = 0.5  # of a penalty's weight, since an edge costs more here than in wavelets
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


class TotalVariation(Prior):
    name = "tv"
    is_convex = minimises_within_bounds = is_roughness = True

    def denoiser(
        self, shape: tuple[int, ...], units: Units, origin: Sequence[int], effort: Effort
    ) -> Denoiser:
        """For a slowly changing image: each call carries on from the last one's dual variable."""
        spacing, field = self.spacing, np.zeros((len(self.spacing), *shape), np.float32)

        def denoise(image: Array, deviation: float) -> Array:
            nonlocal field
            weight = _ASCENT.weight * deviation
            for _ in range(_ASCENT.steps):
                ascent = (image / weight + divergence(field, spacing)) / _gradient_bound(spacing)
                field = _limited(field + open_gradient(_ASCENT.step_size * ascent, spacing))
            return image + weight * divergence(field, spacing)

        return denoise

    def minimise(
        self,
        data: LeastSquares,
        x: Array,
        strength: Strength,
        progress: Progress,
        project: Projection | None = None,
    ) -> Array:
        """By primal-dual steps. A weight of 0 fits the data exactly; bounds hold in the limit."""
        rule, spacing = _PRIMAL_DUAL, self.spacing
        field, ahead = np.zeros((len(spacing), *x.shape), np.float32), x
        primal, weight = rule.primal_step, rule.share * strength.weight
        share, excess = 1.0 if project is None else rule.gradient_share, np.zeros_like(x)
        for step in range(rule.most_steps):
            field += open_gradient(ahead / (primal * _gradient_bound(spacing) / share), spacing)
            field = _limited(field)
            moved = x + primal * divergence(field, spacing)
            if project is not None:
                excess += ahead
                excess -= project(excess)
                moved -= (1 - share) * excess
            previous, x = x, data.nearest(moved, weight / primal)
            change = x - previous
            ahead = x + change
            if step > rule.least_steps and np.square(change).mean() < rule.tolerance**2:
                break
            progress(step / rule.most_steps)
        progress(1.0)
        return x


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


def _limited(field: Array) -> Array:
    """Each pixel's vector, over directions and channels, cut to length 1."""
    return field * (1 / np.maximum(np.sqrt(np.einsum("ij...,ij...->...", field, field)), 1))


def open_gradient(x: Array, spacing: Spacing) -> Array:
    """The gradient without the differences that wrap round."""
    field = gradient(x, spacing)
    for axis, part in enumerate(field, start=1):
        part.swapaxes(0, axis)[-1] = 0
    return field


def _gradient_bound(spacing: Spacing) -> float:
    return sum(4 / step**2 for step in spacing)
