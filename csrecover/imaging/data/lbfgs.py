"""Limited-memory BFGS in the array's own precision, for problems the size of an image."""

from collections import deque
from collections.abc import Callable

import numpy as np

from csrecover._checks import Array

Objective = Callable[[Array], tuple[float, Array]]

_HISTORY = 4  # pairs of vectors, each the size of the image
_ARMIJO, _BACKTRACK, _MOST_BACKTRACKS = 1e-4, 0.3, 12  # the line search's usual constants


def minimize(
    objective: Objective, x: Array, steps: int, on_step: Callable[[Array], object] | None = None
) -> Array:
    """Take up to `steps` steps from x. SciPy's would hold some 50 float64 copies of it."""
    value, gradient = objective(x)
    pairs: deque[tuple[Array, Array, float]] = deque(maxlen=_HISTORY)
    for _ in range(steps):
        direction = _direction(gradient, pairs)
        slope = _dot(gradient, direction)
        if not slope < 0:
            break
        for _ in range(_MOST_BACKTRACKS):
            trial = x + direction
            trial_value, trial_gradient = objective(trial)
            if trial_value <= value + _ARMIJO * slope:
                break
            direction *= _BACKTRACK
            slope *= _BACKTRACK
        else:
            break  # rounding hides any further descent
        change = trial_gradient - gradient
        if (curvature := _dot(direction, change)) > 0:
            pairs.append((direction, change, curvature))
        x, value, gradient = trial, trial_value, trial_gradient
        if on_step is not None:
            on_step(x)
    return x


def _direction(gradient: Array, pairs: deque[tuple[Array, Array, float]]) -> Array:
    direction, shares = -gradient, []
    for step, change, curvature in reversed(pairs):
        shares.append(_dot(step, direction) / curvature)
        direction -= shares[-1] * change
    if pairs:
        _, change, curvature = pairs[-1]
        direction *= curvature / _dot(change, change)
    for (step, change, curvature), share in zip(pairs, reversed(shares), strict=True):
        direction += (share - _dot(change, direction) / curvature) * step
    return direction


def _dot(a: Array, b: Array) -> float:
    return float(np.vdot(a, b))
