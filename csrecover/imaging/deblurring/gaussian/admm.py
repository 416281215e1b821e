"""Deblurring with total variation: a prior of its own, and the start of the others."""

import numpy as np

from csrecover._checks import Array
from csrecover._threads import by_rows
from csrecover.imaging.data_term import Progress
from csrecover.imaging.deblurring.gaussian import _steps
from csrecover.imaging.deblurring.gaussian.convolution import BlurredData, as_rows
from csrecover.imaging.layout import laplacian
from csrecover.imaging.priors.total_variation import Spacing

# These set only how fast ADMM converges.
_PENALTY = 12.0  # on the split gradient, per unit of weight
_TRUST = 0.3  # on the split canvas, per root of that penalty
_FLOOR_HOLD = 0.5  # on the split copy of x, per unit of that penalty
_WEIGHING_PERIOD = 3


def deconvolve(
    data: BlurredData, weight: float, spacing: Spacing, steps: int, progress: Progress
) -> Array:
    """Minimise misfit + weight·TV by ADMM.

    The gradient and the blurred canvas are split off, and so is x itself if it has a floor. Each
    split is kept as one array, the sum of its variable and its scaled multiplier.
    """
    penalty, is_plain = _PENALTY * weight, data.is_plain
    trust = 1.0 if is_plain else min(_TRUST * penalty**0.5, 1.0)
    hold = 0.0 if data.floor is None else _FLOOR_HOLD
    denominator = as_rows(
        (trust * data.power + penalty * (laplacian(data.shape, spacing) + hold))[None]
    )[0]
    responses = as_rows(data.transfer[None])[0], penalty / denominator, trust / denominator
    rows = np.arange(np.prod(data.shape[:-1], dtype=int)).reshape(data.shape[:-1])
    ahead, behind = (
        np.array([np.roll(rows, shift, axis) for axis in range(rows.ndim)], np.intp).reshape(
            -1, rows.size
        )
        for shift in (-1, 1)
    )
    slopes, radius = 1 / np.array(spacing, np.float32), np.float32(1 / _PENALTY)

    x, y, state = data.guess, as_rows(data.guess), as_rows(data.state)
    field, share = np.zeros((len(spacing), *y.shape), np.float32), np.zeros_like(y[0])
    pull, canvas, above = np.empty_like(x), y.copy(), y.copy() if hold else None
    held = np.full_like(share, 1 / (1 + trust))
    target = data.spectrum(x)
    unchanging = target.copy() if is_plain else None
    for step in range(steps):
        relaxation = _steps.RELAXATION if step else np.float32(1)
        by_rows(_steps.advance_field, as_rows(x), field, share, ahead, slopes, radius, relaxation)
        by_rows(_steps.pull_of_field, as_rows(pull), field, share, behind, slopes)
        if above is not None:
            by_rows(
                _steps.pull_of_floor,
                as_rows(pull),
                as_rows(x),
                above,
                np.float32(data.floor),
                np.float32(hold),
            )
        spectrum = data.spectrum(pull)
        by_rows(_steps.solve_spectrum, as_rows(spectrum), as_rows(target), *responses)
        x = data.image(spectrum)
        progress((step + 1) / steps)
        if unchanging is not None:
            target[...] = unchanging
            continue
        if step == steps - 1:
            break
        blurred = data.image(target)
        if data.psf_error and step % _WEIGHING_PERIOD == _WEIGHING_PERIOD - 1:
            weights = data.weights(x, blurred).reshape(share.shape)
            held = weights / (weights + np.float32(trust))
        by_rows(_steps.advance_canvas, as_rows(blurred), canvas, y, state, held)
        target = data.spectrum(blurred)
    return x
