"""What the projection loop asks of a method, and what it tells it."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from csrecover._checks import Array


@dataclass(frozen=True)
class Step:
    """One iteration: from `start` along `direction` to `trial`, then projected to `end`.

    The arrays are flat and the loop reuses them, so copy any that you keep. A method may write
    its next direction over `direction`, and must leave the rest alone. `memory` is the method's
    own, and lasts for the solve.
    """

    index: int
    start: Array
    trial: Array
    end: Array
    f_start: Array
    f_trial: Array
    f_end: Array
    direction: Array
    memory: dict[str, Any]


class Method:
    """A projection method. Only `direction` is needed; the rest have the usual defaults."""

    beta: float = 0.5  # the line search shrinks its step by this factor
    sigma: float = 0.01  # and asks for this much descent
    stops_at_trial = True  # whether a trial point within tol ends the solve

    def direction(self, step: Step) -> Array:
        """The next search direction. If it is not finite or not downhill, −F is used."""
        raise NotImplementedError

    def step_sizes(self, memory: dict[str, Any]) -> Iterator[float]:
        """The shrinking steps that the line search tries."""
        return (self.beta**i for i in itertools.count())

    def descent(self, t: float, direction_norm: float, f_trial_norm: float) -> float:
        """The least value of −F(x + t·d)ᵀd at which step t is taken."""
        return self.sigma * t * direction_norm * direction_norm

    def projects(self, index: int) -> bool:
        """Whether this iteration projects onto the hyperplane, or just moves to the trial point."""
        return True
