"""The noise level of measurements, by hold-out cross-validation.

A fit of leverage h shrinks a row's variance σ² by 1 − h, or swells it by 1/(1 − h) if the row is
held out. So the geometric mean of the two kinds of residual is σ, whatever each row's leverage.
That needs a prior of the right strength, unless many rows are redundant and have little leverage.
"""

import math

import numpy as np

from csrecover._checks import Array
from csrecover._progress import Progress
from csrecover.imaging.data.measurements import Measurements
from csrecover.imaging.data.term import root_mean_square
from csrecover.imaging.priors import Denoiser
from csrecover.imaging.reconstruction.schedule import (
    LAST_LEVEL,
    LEVEL_PER_NOISE,
    MOMENTUM,
    Schedule,
    coupling,
)
from csrecover.imaging.solve import as_steps, iterates


def cross_validate(
    data: Measurements,
    denoise: Denoiser,
    x: Array,
    held_out: Array,
    schedule: Schedule,
    progress: Progress,
) -> tuple[float, Array]:
    """The noise level and residual where a weakening prior predicts the held-out rows best."""
    shares = np.geomspace(0.1, 0.0015, schedule.validation_steps)
    levels = np.maximum(shares, LAST_LEVEL)
    couplings = coupling(shares * data.singular_value / LEVEL_PER_NOISE, levels)
    if not data.orthonormal:  # even a weak coupling holds back what an exact fit would amplify
        couplings[-3:] = 0
    least, best, noise, closest = math.inf, 0.0, 0.0, data.y
    steps = as_steps(levels, couplings)
    for step, estimate in enumerate(iterates(data, denoise, x, steps, MOMENTUM), 1):
        residual = data.residual(estimate)
        errors = np.abs(residual[:, held_out]).mean(axis=0)
        if errors.mean() < least:
            least, best, closest = errors.mean(), errors, residual
            noise, _ = noise_from_residual(residual, held_out, schedule)
        progress(step / len(levels))
    excess = errors - best
    standard_error = excess.std() / math.sqrt(len(excess))
    if excess.mean() <= max(0.01 * least, 0.5 * standard_error):
        return 0.0, closest  # fitting the data exactly does no harm
    # Much is lost by allowing for noise that is not there.
    return noise * float(excess.mean() / max(excess.mean(), 2.5 * standard_error)) ** 2, closest


def noise_from_residual(
    residual: Array, held_out: Array, schedule: Schedule
) -> tuple[float, float]:
    """The noise level, and the error of the held-out rows."""
    spread = root_mean_square if schedule.counts_outliers else typical_size
    held_out_error = spread(residual[:, held_out])
    return math.sqrt(held_out_error * spread(residual[:, ~held_out])), held_out_error


def typical_size(residual: Array) -> float:
    """The deviation of Gaussian noise with the same mean logarithm, apart from exact zeros."""
    sizes = np.abs(residual[residual != 0])
    if not sizes.size:
        return 0.0
    typical = math.exp(np.log(sizes).mean() + np.euler_gamma / 2)
    return typical if np.iscomplexobj(residual) else math.sqrt(2) * typical
