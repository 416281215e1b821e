"""How the denoiser's level falls, and how strongly each data step is tied to its result.

Levels are shares of the image's range.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from csrecover._checks import Array
from csrecover.imaging.reconstruction.measurements import Measurements

LAST_LEVEL = 0.006
LEVEL_PER_NOISE = 0.35  # the last level, where the noise that reaches the image sets it
MOMENTUM = 0.8
_COUPLING = 0.15  # where the noise equals the level
_EARLY_CAUTION = 3.5  # noise that once rises above the denoiser's threshold stays in the image
# The noise that a data step may let into the image, as a share of the level. Orthonormal rows
# spread it evenly, which the denoiser bears better.
_MOST_PASSED = {True: 0.85, False: 0.6}
_LEAST_PASSED = 0.52  # below this, the data can be followed more closely


def coupling(noise: Any, level: Any) -> Any:
    return _COUPLING * (noise / level) ** 2


class Schedule(NamedTuple):
    first_level: float
    steps: int
    rough_steps: int = 16
    ends_on_data: bool = False
    trusts_rough_pass: bool = False  # for the noise, even where cross-validation would do better
    counts_outliers: bool = False  # as noise, since the model errs in a few rows and not in all

    def plan(self, data: Measurements, noise: float, weight: float) -> tuple[Array, Array]:
        """The levels and the couplings."""
        last = math.sqrt(weight) * max(LAST_LEVEL, LEVEL_PER_NOISE * noise / data.strength)
        levels = np.geomspace(max(self.first_level, 2 * last), last, self.steps)
        couplings = coupling(noise, levels) * np.geomspace(_EARLY_CAUTION, 1, self.steps)
        if noise:
            passed = noise * data.noise_gain(float(couplings[-1])) / last
            couplings *= max(passed / _MOST_PASSED[data.orthonormal], 1) ** 2
            if not data.orthonormal:
                couplings *= np.clip((passed / _LEAST_PASSED) ** 1.5, 0.55, 1)
        return levels, couplings


THOROUGH = Schedule(0.15, 78)
# Scans sample low frequencies densely, so the rough image is close.
FOR_MRI = Schedule(0.035, 18, 10, ends_on_data=True, trusts_rough_pass=True)
FOR_CT = Schedule(0.04, 48, counts_outliers=True)
