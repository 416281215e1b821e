"""Collecting warnings in one thread, while others may do the same.

`warnings.catch_warnings` saves and restores the whole process's state. Two threads that overlap
restore it in the wrong order, after which every warning vanishes. Here the first thread to come
saves it, and the last to leave restores it.
"""

import contextlib
import contextvars
import re
import threading
import warnings
from collections.abc import Iterator
from typing import Any

_COLLECTED: contextvars.ContextVar[list[Any] | None] = contextvars.ContextVar("list", default=None)


class _Diversion:
    def __init__(self) -> None:
        self._lock, self._users, self._saved = threading.Lock(), 0, contextlib.ExitStack()

    def __enter__(self) -> None:
        with self._lock:
            self._users += 1
            if self._users == 1:
                self._saved.enter_context(warnings.catch_warnings())
                self._show, warnings.showwarning = warnings.showwarning, self._divert
                warnings.simplefilter("always", UserWarning)

    def __exit__(self, *_: Any) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._saved.close()

    def _divert(self, message: Any, *details: Any, **more: Any) -> None:
        if (collected := _COLLECTED.get()) is None:
            self._show(message, *details, **more)
        elif str(message) not in map(str, collected):
            collected.append(message)


_DIVERSION = _Diversion()


@contextlib.contextmanager
def collecting() -> Iterator[list[Warning]]:
    """The different warnings that this thread issues in the block. They go nowhere else."""
    collected: list[Warning] = []
    token = _COLLECTED.set(collected)
    try:
        with _DIVERSION:
            yield collected
    finally:
        _COLLECTED.reset(token)


@contextlib.contextmanager
def ignoring(category: type[Warning], pattern: str = "") -> Iterator[None]:
    """Drop this thread's warnings of a `category` whose text matches, and pass the others on."""
    caught: list[Warning] = []
    try:
        with collecting() as caught:
            yield
    finally:
        for warning in caught:
            if not (isinstance(warning, category) and re.match(pattern, str(warning))):
                warnings.warn(warning, stacklevel=3)
