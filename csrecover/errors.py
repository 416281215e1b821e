"""The package's own error and warning."""

import contextlib
from collections.abc import Iterator


class InputError(ValueError):
    """An argument or a file cannot be used.

    The message names the argument or file, what was found, and what is accepted. This is a
    subclass of ``ValueError``.

    Examples
    --------
    >>> import csrecover as cs
    >>> try:
    ...     cs.recover([[1.0]], [1.0], mu=-1)
    ... except cs.InputError as error:
    ...     print(error)
    mu must be a finite number >= 0, found -1
    """


class ConvergenceWarning(UserWarning):
    """A solve ended without meeting its stopping rule.

    The result is still returned. Its ``success`` is false, and its ``reason`` says why.

    Examples
    --------
    >>> import warnings
    >>> import csrecover as cs
    >>> with warnings.catch_warnings(action="ignore", category=cs.ConvergenceWarning):
    ...     result = cs.root(lambda x: x - 1, [0.0], max_iter=0)
    >>> result.success
    False
    """


@contextlib.contextmanager
def naming(source: object) -> Iterator[None]:
    """Put the name of what was at fault before the message of an InputError, if it has one."""
    try:
        yield
    except InputError as error:
        if source == "":
            raise
        raise InputError(f"{source}: {error}") from None
