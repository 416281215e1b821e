"""How the solvers' hot loops are compiled. Import this only from modules loaded on first use."""

import contextlib
import functools
import logging
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import numba

from csrecover.errors import InputError

Function = TypeVar("Function", bound=Callable[..., Any])
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "nsz"},  # sums may be reordered, so that they vectorise; NaN stays NaN
    "no_cfunc_wrapper": True,
}
# These only save time, so a numba that lacks one does without it.
_PRIVATE_OPTIONS = ("_nrt", "forceinline", "no_cfunc_wrapper", "no_cpython_wrapper")
_TESTED_NUMBA = "0.68"  # the newest
_FIRST_RUN = "compiling csrecover's loops for this machine; a first run takes a little longer"
_EVERY_RUN = (
    "compiling csrecover's loops, as on every run, since they cannot be stored; "
    "set NUMBA_CACHE_DIR to a folder that only you can write to"
)
before_first_run: list[Callable[[], object]] = []  # called when the first loop is to be compiled


def kernel(function: Function, **options: Any) -> Function:
    """Compile and cache a loop."""
    options = _known(_OPTIONS | options)
    loop = numba.njit(**options)(function)
    try:
        from csrecover._jit_cache import cache_for

        loop._cache = cache_for(function, _announce)
    except Exception:  # numba's private classes have changed, so its own cache must do
        with contextlib.suppress(RuntimeError, OSError):
            loop = numba.njit(cache=True, **options)(function)
    if hasattr(loop, "compile"):  # it is a plain function under NUMBA_DISABLE_JIT
        loop.compile = relying_on_numba(f"the loop {function.__name__}")(loop.compile)
    return loop


def lean_kernel(function: Function) -> Function:
    """A `kernel` that makes no arrays. It counts no references to them, and compiles sooner."""
    return kernel(function, _nrt=False)


def shared_kernel(function: Function) -> Function:
    """A `lean_kernel` that other loops call `by_address`."""
    return kernel(function, _nrt=False, no_cfunc_wrapper=False)


def by_address(loop: Any, *example: Any) -> Any:
    """A loop as an argument for others. Called by name, it would be compiled again with each."""
    loop(*example)
    with relying_on_numba(f"the address of {loop.__name__}"):
        address = numba.types.CompileResultWAP(loop.overloads[tuple(map(numba.typeof, example))])
        address._numba_type_ = numba.types.FunctionType(address.signature())
    return address


def inner(function: Function) -> Function:
    """Compile a part of a loop, which Python cannot call. It is cached with its callers.

    It cannot make arrays, and so need not count references to them.
    """
    own = {"no_cpython_wrapper": True, "forceinline": True, "_nrt": False}
    return numba.njit(**_known(own | _OPTIONS))(function)


@contextlib.contextmanager
def relying_on_numba(purpose: str) -> Iterator[None]:
    """Turn a failure of numba's low-level parts, which change between releases, into advice."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        cause = f"{type(error).__name__}: {' '.join(str(error).split())[:200]}"
        raise InputError(
            f"numba {numba.__version__} cannot build {purpose} ({cause}). Its private parts have "
            f"probably changed; run pip install 'numba=={_TESTED_NUMBA}.*', which is tested"
        ) from error


def _known(options: dict[str, Any]) -> dict[str, Any]:
    try:
        unknown = set(_PRIVATE_OPTIONS) - set(dir(numba.core.cpu.CPUTargetOptions))
    except AttributeError:
        unknown = set(_PRIVATE_OPTIONS)
    return {name: value for name, value in options.items() if name not in unknown}


@functools.cache
def _announce(is_kept: bool) -> None:
    logging.getLogger("csrecover").warning(_FIRST_RUN if is_kept else _EVERY_RUN)
    while is_kept and before_first_run:
        before_first_run.pop()()
