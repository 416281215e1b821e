"""How the solvers' hot loops are compiled. Import this only from modules loaded on first use."""

import contextlib
from collections.abc import Callable
from typing import Any, TypeVar

import numba

Function = TypeVar("Function", bound=Callable[..., Any])
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "nsz"},  # sums may be reordered, so that they vectorise; NaN stays NaN
    "no_cfunc_wrapper": True,
}


def kernel(function: Function) -> Function:
    """Compile and cache a loop."""
    loop = numba.njit(**_OPTIONS)(function)
    try:
        from csrecover._jit_cache import cache_for

        loop._cache = cache_for(function)
    except Exception:  # numba's private classes have changed, so its own cache must do
        with contextlib.suppress(RuntimeError, OSError):
            loop = numba.njit(cache=True, **_OPTIONS)(function)
    return loop


def inner(function: Function) -> Function:
    """Compile a part of a loop, which Python cannot call. It is cached with its callers.

    It cannot make arrays, and so need not count references to them.
    """
    own = {"no_cpython_wrapper": True, "forceinline": True, "_nrt": False}
    return numba.njit(**own, **_OPTIONS)(function)
