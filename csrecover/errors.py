"""The package's own error and warning."""

import contextlib
from collections.abc import Iterator


class InputError(ValueError):
    """An argument or a file cannot be used. The message says what was found and what would do."""


class ConvergenceWarning(UserWarning):
    """A solve ended without meeting its stopping rule."""


@contextlib.contextmanager
def naming(source: object) -> Iterator[None]:
    """Put the name of what was at fault before the message of an InputError."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
