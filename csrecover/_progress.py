"""Reporting how much of some work is done, as a fraction from 0 to 1."""

from collections.abc import Callable

Progress = Callable[[float], None]


def part_of(progress: Progress, start: float, end: float) -> Progress:
    """The reporter for a stage that takes the whole from `start` to `end`."""
    return lambda fraction: progress(start + fraction * (end - start))


def silent(fraction: float) -> None:
    """Report no progress."""
