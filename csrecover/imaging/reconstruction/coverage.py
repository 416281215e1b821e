"""Whether an operator sees the coarse layout of a picture."""

import numpy as np

from csrecover.imaging.data.measurements import Measurements
from csrecover.imaging.data.term import root_mean_square

_CELLS = 8  # along each axis of the coarse patterns
_UNSEEN = 0.01  # of the stronger responses to them


def misses_coarse_patterns(data: Measurements) -> bool:
    """Whether some coarse Walsh pattern gives no reading, as in a random set of such patterns.

    Small blocks cannot tell how much of it the picture holds, but total variation can.
    """
    ones = data.ones().astype(np.float32)
    if any(size % _CELLS for size in ones.shape[1:]):
        return False
    from scipy.linalg import hadamard

    down, across = (hadamard(_CELLS).repeat(size // _CELLS, axis=1) for size in ones.shape[1:])
    responses = [
        root_mean_square(data.forward(ones * np.outer(a, b))) for a in down for b in across
    ]
    return bool(min(responses[1:]) < _UNSEEN * np.quantile(responses, 0.9))
