"""The package's own error and warning."""


class InputError(ValueError):
    """An argument or a file cannot be used. The message says what was found and what would do."""


class ConvergenceWarning(UserWarning):
    """A solve ended without meeting its stopping rule."""
