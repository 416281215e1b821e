"""Total-variation deconvolution by ADMM, with an unknown boundary (Almeida and Figueiredo, 2013).

It is a prior of its own, and the start of the others.
"""

from functools import partial
from typing import Any

import numpy as np

from csrecover._checks import Array
from csrecover._progress import Progress
from csrecover._threads import pointwise
from csrecover.imaging.data.blurred import BlurredData, as_rows
from csrecover.imaging.kernels import admm_steps
from csrecover.imaging.kernels.fourier import laplacian
from csrecover.imaging.priors import Spacing

# The penalty parameters set only how fast ADMM converges.
_GRADIENT_PENALTY = 12.0  # on the split gradient, per unit of weight
_DATA_PENALTY = 0.3  # on the split canvas, per root of that penalty
_BOUNDS_PENALTY = 0.5  # on the split copy of x, per unit of that penalty
_REWEIGHTING_PERIOD = 3  # steps between updates of the outlier weights, which cost two transforms


def deconvolve(
    data: BlurredData,
    weight: float,
    spacing: Spacing,
    steps: int,
    progress: Progress,
    enough: int = 0,
) -> Array:
    """Minimise misfit + weight·TV. It ends after `enough` steps if no highlight rises far."""
    admm, stages, is_uniform = _Admm(data, weight, spacing), data.stages, data.is_uniform
    stages.by_bands(admm.start)
    for step in range(steps):
        stages.by_bands(
            partial(admm.split_gradient, admm_steps.RELAXATION if step else np.float32(1))
        )
        stages.by_bands(admm.transform_prior_term)
        stages.by_strips(admm.solve)
        if is_uniform or step == steps - 1:
            stages.by_bands(admm.take_x)
        elif data.psf_error and step % _REWEIGHTING_PERIOD == _REWEIGHTING_PERIOD - 1:
            stages.by_bands(admm.take_both)
            admm.reweight()
            stages.by_bands(admm.split_data)
        else:
            stages.by_bands(admm.take_both_and_split_data)
        if step + 1 == enough < steps and not data.has_highlights(admm.x):
            progress(1.0)
            break
        progress((step + 1) / steps)
    return admm.x.reshape(data.guess.shape)


class _Admm:
    """The state, and the parts of a step, each on the rows or columns from `first` to `last`.

    The gradient and the blurred canvas are split off, and so is x itself if it has bounds. Each
    split is kept as one array, the sum of its variable and its scaled multiplier.
    """

    def __init__(self, data: BlurredData, weight: float, spacing: Spacing) -> None:
        self._data, self._stages, self._is_uniform = data, data.stages, data.is_uniform
        penalty = _GRADIENT_PENALTY * weight
        data_penalty = 1.0 if self._is_uniform else min(_DATA_PENALTY * penalty**0.5, 1.0)
        roughness = laplacian(data.shape, spacing) + (data.limits is not None) * _BOUNDS_PENALTY
        inverse = data.stages.laid_out(1 / (data_penalty * data.power + penalty * roughness))
        self._responses = data.response, inverse, np.float32(penalty), np.float32(data_penalty)
        self._ahead, self._behind = (_neighbouring_rows(data.shape, shift) for shift in (-1, 1))
        self._inverse_steps = 1 / np.array(spacing, np.float32)

        self._y, self._state = y, _ = as_rows(data.guess), as_rows(data.state)
        self.x, self._work, self._canvas = (np.empty_like(y) for _ in range(3))
        self._bounded = None if data.limits is None else np.empty_like(y)
        self._limits = [
            as_rows(limit) if np.ndim(limit) else np.full((1, 1, y.shape[-1]), limit)
            for limit in data.limits or ()
        ]
        self._field = np.zeros((len(spacing), *y.shape), np.float32)
        self._share = np.zeros_like(y[0])
        self._weigh(np.ones_like(y[:1]))
        self._spectrum, self._target = (data.stages.room(len(y)) for _ in range(2))
        if self._is_uniform:  # the target never changes, and its blur is not needed
            self._unchanging = data.stages.spectrum(y)

    def start(self, first: int, last: int) -> None:
        for own in (self.x, self._canvas, self._bounded):
            if own is not None:
                own[:, first:last] = self._y[:, first:last]
        if not self._is_uniform:
            self._stages.from_rows(first, last, self._y, self._target)

    def split_gradient(self, relaxation: Any, first: int, last: int) -> None:
        gradient = self._field, self._share, self._ahead, self._inverse_steps
        radius = np.float32(1 / _GRADIENT_PENALTY)
        admm_steps.update_gradient_split(first, last, self.x, *gradient, radius, relaxation)

    def transform_prior_term(self, first: int, last: int) -> None:
        gradient = self._field, self._share, self._behind, self._inverse_steps
        admm_steps.gradient_split_target(first, last, self._work, *gradient)
        if self._bounded is not None:
            (lower, upper), strength = self._limits, np.float32(_BOUNDS_PENALTY)
            bounds = self._bounded, lower, upper, strength
            admm_steps.add_bounds_target(first, last, self._work, self.x, *bounds)
        self._stages.from_rows(first, last, self._work, self._spectrum)

    def solve(self, first: int, last: int) -> None:
        """For x, and for its blur, which takes the target's place."""
        changing = (self._spectrum,) if self._is_uniform else (self._spectrum, self._target)
        target = self._unchanging if self._is_uniform else self._target
        for spectra in changing:
            self._stages.columns(first, last, spectra)
        admm_steps.solve_spectrum(
            first, last, self._spectrum, target, self._target, *self._responses
        )
        for spectra in changing:
            self._stages.columns(first, last, spectra, is_inverse=True)

    def take_x(self, first: int, last: int) -> None:
        self._stages.to_rows(first, last, self._spectrum, self.x)

    def take_both(self, first: int, last: int) -> None:
        self.take_x(first, last)
        self._stages.to_rows(first, last, self._target, self._work)

    def reweight(self) -> None:
        self._weigh(self._data.weights(self.x, self._work).reshape(1, *self._share.shape))

    def _weigh(self, weights: Array) -> None:
        if self._data.precisions is not None:
            weights = weights * as_rows(self._data.precisions)
        penalty = self._responses[-1]
        self._data_share = pointwise(lambda own: own / (own + penalty), np.float32, weights)

    def split_data(self, first: int, last: int) -> None:
        data = self._canvas, self._y, self._state, self._data_share
        admm_steps.update_data_split(first, last, self._work, *data)
        self._stages.from_rows(first, last, self._work, self._target)

    def take_both_and_split_data(self, first: int, last: int) -> None:
        self.take_both(first, last)
        self.split_data(first, last)


def _neighbouring_rows(shape: tuple[int, ...], shift: int) -> Array:
    """Each row's periodic neighbour along each axis but the last."""
    rows = np.arange(np.prod(shape[:-1], dtype=int)).reshape(shape[:-1])
    neighbours = [np.roll(rows, shift, axis) for axis in range(rows.ndim)]
    return np.array(neighbours, np.intp).reshape(-1, rows.size)
