"""Work of one kind, of which only the newest matters."""

import threading
from collections.abc import Callable
from typing import TypeVar

from csrecover._progress import Progress

Outcome = TypeVar("Outcome")


class Superseded(BaseException):
    """The work was cancelled, or newer work came. No reader may take this for a damaged file."""


class Lane:
    """Runs one piece of work at a time. Each stops at its next report of progress, if replaced."""

    def __init__(self) -> None:
        self.done = 0.0  # the share of the newest work
        self._turn, self._newest = threading.Lock(), object()

    def cancel(self) -> object:
        """Replace all earlier work. The result is the ticket of the work that may follow."""
        self._newest, self.done = (ticket := object()), 0.0
        return ticket

    def run(self, ticket: object, work: Callable[[Progress], Outcome]) -> Outcome:
        def report(done: float) -> None:
            if ticket is not self._newest:
                raise Superseded
            self.done = max(self.done, done)

        with self._turn:
            report(0)
            return work(report)

    def close(self) -> None:
        """Cancel, and wait until nothing runs."""
        self.cancel()
        with self._turn:
            pass
