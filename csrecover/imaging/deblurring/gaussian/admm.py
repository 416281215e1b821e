"""Total-variation deconvolution by ADMM, with an unknown boundary (Almeida and Figueiredo, 2013).

It is a prior of its own, and the start of the others.
"""

import numpy as np

from csrecover._checks import Array
from csrecover._threads import by_rows
from csrecover.imaging.data_term import Progress
from csrecover.imaging.deblurring.gaussian import _steps
from csrecover.imaging.deblurring.gaussian.convolution import BlurredData, as_rows
from csrecover.imaging.fourier import laplacian
from csrecover.imaging.priors.total_variation import Spacing

# The penalty parameters set only how fast ADMM converges.
_GRADIENT_PENALTY = 12.0  # on the split gradient, per unit of weight
_DATA_PENALTY = 0.3  # on the split canvas, per root of that penalty
_FLOOR_PENALTY = 0.5  # on the split copy of x, per unit of that penalty
_REWEIGHTING_PERIOD = 3  # steps between updates of the outlier weights, which cost two transforms


def deconvolve(
    data: BlurredData, weight: float, spacing: Spacing, steps: int, progress: Progress
) -> Array:
    """Minimise misfit + weight·TV by ADMM.

    The gradient and the blurred canvas are split off, and so is x itself if it has a floor. Each
    split is kept as one array, the sum of its variable and its scaled multiplier.
    """
    penalty, is_uniform = _GRADIENT_PENALTY * weight, data.is_uniform
    data_penalty = 1.0 if is_uniform else min(_DATA_PENALTY * penalty**0.5, 1.0)
    floor_penalty = 0.0 if data.floor is None else _FLOOR_PENALTY
    roughness = laplacian(data.shape, spacing) + floor_penalty
    denominator = as_rows((data_penalty * data.power + penalty * roughness)[None])[0]
    responses = as_rows(data.transfer[None])[0], penalty / denominator, data_penalty / denominator
    ahead, behind = _neighbouring_rows(data.shape, -1), _neighbouring_rows(data.shape, 1)
    inverse_steps, radius = 1 / np.array(spacing, np.float32), np.float32(1 / _GRADIENT_PENALTY)

    x, y, state = data.guess, as_rows(data.guess), as_rows(data.state)
    field, share = np.zeros((len(spacing), *y.shape), np.float32), np.zeros_like(y[0])
    prior_term, canvas, above = np.empty_like(x), y.copy(), y.copy() if floor_penalty else None
    data_share = np.full_like(share, 1 / (1 + data_penalty))
    target, spectrum = data.spectrum(x), None
    unchanging = target.copy() if is_uniform else None
    for step in range(steps):
        relaxation = _steps.RELAXATION if step else np.float32(1)
        by_rows(
            _steps.update_gradient_split,
            as_rows(x),
            field,
            share,
            ahead,
            inverse_steps,
            radius,
            relaxation,
        )
        by_rows(
            _steps.gradient_split_target, as_rows(prior_term), field, share, behind, inverse_steps
        )
        if above is not None:
            by_rows(
                _steps.add_floor_target,
                as_rows(prior_term),
                as_rows(x),
                above,
                np.float32(data.floor),
                np.float32(floor_penalty),
            )
        spectrum = data.spectrum(prior_term, spectrum)
        by_rows(_steps.solve_spectrum, as_rows(spectrum), as_rows(target), *responses)
        x = data.image(spectrum, x if step else None)
        progress((step + 1) / steps)
        if unchanging is not None:
            target[...] = unchanging
            continue
        if step == steps - 1:
            break
        blurred = data.image(target, prior_term)
        if data.psf_error and step % _REWEIGHTING_PERIOD == _REWEIGHTING_PERIOD - 1:
            weights = data.weights(x, blurred).reshape(share.shape)
            data_share = weights / (weights + np.float32(data_penalty))
        by_rows(_steps.update_data_split, as_rows(blurred), canvas, y, state, data_share)
        target = data.spectrum(blurred, target)
    return x


def _neighbouring_rows(shape: tuple[int, ...], shift: int) -> Array:
    """Each row's periodic neighbour along each axis but the last."""
    rows = np.arange(np.prod(shape[:-1], dtype=int)).reshape(shape[:-1])
    neighbours = [np.roll(rows, shift, axis) for axis in range(rows.ndim)]
    return np.array(neighbours, np.intp).reshape(-1, rows.size)
