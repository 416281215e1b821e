"""How the denoiser's level falls, and how strongly each data step is tied to its result.

Levels are shares of the image's range.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from csrecover._checks import Array

LAST_LEVEL = 0.006
LEVEL_PER_NOISE = 0.35  # the last level, where the noise that reaches the image sets it
MOMENTUM = 0.8
_COUPLING = 0.15  # where the noise equals the level
_EARLY_CAUTION = 3.5  # noise that once rises above the denoiser's threshold stays in the image


def coupling(noise: Any, level: Any) -> Any:
    return _COUPLING * (noise / level) ** 2


class Schedule(NamedTuple):
    first_level: float
    steps: int
    ends_on_data: bool = False

    def plan(self, noise: float, strength: float, weight: float) -> tuple[Array, Array]:
        """The levels and the couplings, for an operator of typical singular value `strength`."""
        last = math.sqrt(weight) * max(LAST_LEVEL, LEVEL_PER_NOISE * noise / strength)
        levels = np.geomspace(max(self.first_level, 2 * last), last, self.steps)
        return levels, coupling(noise, levels) * np.geomspace(_EARLY_CAUTION, 1, self.steps)


THOROUGH = Schedule(0.15, 78)
# Scans sample low frequencies densely, so the rough image is close.
FOR_MRI = Schedule(0.06, 36, ends_on_data=True)
FOR_CT = Schedule(0.06, 36)
