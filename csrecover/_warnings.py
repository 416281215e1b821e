"""The package's warnings, which a thread can collect while others do the same.

`warnings.catch_warnings` would change the whole process's filters. Here they are never touched.
Our own warnings go through `warn`, which hands them to a collector before any filter sees them.
Those of other libraries obey the user's filters, and are collected in place of being shown.
"""

import contextlib
import contextvars
import re
import warnings
from collections.abc import Iterator
from typing import Any

_COLLECTED: contextvars.ContextVar[list[Warning] | None]
_COLLECTED = contextvars.ContextVar("collected", default=None)


def warn(
    message: str | Warning, category: type[Warning] = UserWarning, stacklevel: int = 1
) -> None:
    """As `warnings.warn`, unless this thread is collecting."""
    warning = message if isinstance(message, Warning) else category(message)
    if not _collect(warning):
        warnings.warn(warning, stacklevel=stacklevel + 1)


@contextlib.contextmanager
def collecting() -> Iterator[list[Warning]]:
    """The different warnings that this thread issues in the block. They go nowhere else."""
    collected: list[Warning] = []
    token = _COLLECTED.set(collected)
    try:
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
                warn(warning, stacklevel=3)


def _collect(warning: Warning) -> bool:
    """Whether this thread is collecting, and so has taken the warning."""
    collected = _COLLECTED.get()
    if collected is not None and str(warning) not in map(str, collected):
        collected.append(warning)
    return collected is not None


def _divert_other_libraries() -> None:
    """Stand before `warnings.showwarning`, which stays the user's to set, save and restore.

    Under a Python without this hook, other libraries' warnings would simply be shown.
    """
    show: Any = getattr(warnings, "_showwarnmsg", None)

    def collect_or_show(record: Any) -> None:
        if not _collect(record.message):
            show(record)

    if show:
        warnings._showwarnmsg = collect_or_show  # type: ignore[attr-defined]


_divert_other_libraries()
