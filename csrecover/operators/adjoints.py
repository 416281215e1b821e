"""Whether an operator's adjoint is right."""

import math
from typing import Any

import numpy as np

from csrecover.errors import InputError
from csrecover.operators.base import Operator, as_operator
from csrecover.operators.norms import random_vector, real_dot

_WRONG_ADJOINT = 1e-4  # relative mismatch, set well above the rounding of single precision


def dot_test(A: Any, *, rtol: float = 1e-6, rng: Any = 0) -> bool:
    """Test an operator's adjoint: whether ⟨Ax, y⟩ = ⟨x, Aᴴy⟩ for random x and y.

    Parameters
    ----------
    A : array_like, sparse matrix or operator
        Anything that ``as_operator`` takes.
    rtol : float, default 1e-6
        The largest mismatch that passes, relative to the usual size of the inner products. An
        operator that works in single precision may need 1e-4.
    rng : int or numpy.random.Generator, default 0
        The source of the random vectors.

    Returns
    -------
    bool
        Whether the test was passed.

    Examples
    --------
    >>> import numpy as np
    >>> import csrecover as cs
    >>> cs.operators.dot_test(np.arange(6).reshape(2, 3))
    True
    """
    return adjoint_error(as_operator(A), np.random.default_rng(rng)) <= rtol


def check_adjoint(A: Operator, name: str = "A") -> None:
    """Refuse an operator that gives NaN or has a wrong adjoint. Single precision passes."""
    if A.matrix is not None:
        return
    error = adjoint_error(A, np.random.default_rng(0))
    if not math.isfinite(error):
        raise InputError(f"{name} gives NaN or infinity for finite input; it must stay finite")
    if error > _WRONG_ADJOINT:
        raise InputError(
            f"the adjoint of {name} is wrong: <Ax, y> and <x, A^H y> differ by {error:.2g} "
            "of their size; rmatvec must be the conjugate transpose of matvec"
        )


def adjoint_error(A: Operator, rng: np.random.Generator) -> float:
    """The mismatch of the dot test, relative to the usual size of its inner products."""
    is_complex = A.dtype.kind == "c"
    x = random_vector(rng, A.shape[1], is_complex and not A.real_input)
    y = random_vector(rng, A.shape[0], is_complex)
    with np.errstate(all="ignore"):
        forward, backward = A.matvec(x), A.rmatvec(y)
        # A second pair, y = Ax, shows a wrong scale however small the random products happen to be.
        energy, round_trip = real_dot(forward, forward), real_dot(x, A.rmatvec(forward))
        size = np.linalg.norm(forward) + np.linalg.norm(backward)
        if size == 0:
            return 0.0
        mismatch = abs(real_dot(forward, y) - real_dot(x, backward)) / size
        return float(np.maximum(mismatch, abs(energy - round_trip) / energy if energy else 1.0))
