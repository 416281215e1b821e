"""The schedules of plug-and-play: the denoiser's falling noise level, and the coupling.

The coupling is the penalty parameter of half-quadratic splitting: the weight of ‖x − z‖² that ties
a data step to the denoiser's result z. Levels are shares of the image's range.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from csrecover.imaging.data.measurements import Measurements
from csrecover.imaging.solve import SplittingStep, as_steps

LAST_LEVEL = 0.006  # the denoiser's last level, for exact data
LEVEL_PER_NOISE = 0.35  # for noisy data, the last level over the noise that reaches the image
_NOISY_LEVEL = 0.008  # a last level from which the noise, and not the prior, limits the resolution
MOMENTUM = 0.8  # share of the last change by which each iterate is extrapolated


@dataclass(frozen=True)
class _Coupling:
    """The coupling is proportional to (noise / level)², as for a Gaussian prior about z."""

    scale: float = 0.15  # the coupling where the noise equals the level
    # A factor at the first step, which falls to 1 at the last. Noise that once rises above the
    # denoiser's threshold stays in the image.
    early_factor: float = 3.5
    # The noise that a data step may pass into the image, as a share of the level. Orthonormal rows
    # spread it evenly, which the denoiser bears better.
    most_passed: float = 0.6
    most_passed_orthonormal: float = 0.85
    # If less than this share passes, the data can be followed more closely: the coupling shrinks
    # by a power of the shortfall, to no less than a given factor.
    least_passed: float = 0.52
    relaxation_power: float = 1.5
    least_relaxation: float = 0.55


_COUPLING = _Coupling()


def coupling(noise: Any, level: Any) -> Any:
    return _COUPLING.scale * (noise / level) ** 2


@dataclass(frozen=True)
class Schedule:
    """What differs among the applications of the solver."""

    first_level: float
    steps: int
    initial_steps: int = 16  # of the initial TV estimate, where A's rows are not orthonormal
    momentum: float = MOMENTUM
    projected_steps: int = 40  # the same where they are, and a step costs only two products
    validation_steps: int = 40  # of the cross-validation of the noise level, where that is needed
    stiffness: float = 1  # a factor on the coupling
    validates_by_tv: bool = False  # whatever the prior is, since its own denoiser is too costly
    ends_on_data: bool = False  # whether a last data step restores consistency with noisy data
    trusts_initial_noise: bool = False  # even where cross-validation would estimate it better
    counts_outliers: bool = False  # as noise, since the model errs in a few rows and not in all
    # The image edges from which a noisy scan is denoised at a further, coarser scale. Projections
    # pass mostly coarse noise into the image, which small blocks would keep as texture.
    coarser_from: tuple[int, ...] = ()

    def scales(self, last_level: float, edge: int) -> int:
        """At how many scales the denoiser works."""
        is_noisy = last_level > _NOISY_LEVEL
        return 1 + is_noisy * sum(edge >= least for least in self.coarser_from)

    def plan(self, data: Measurements, noise: float, weight: float) -> list[SplittingStep]:
        last = math.sqrt(weight) * max(LAST_LEVEL, LEVEL_PER_NOISE * noise / data.singular_value)
        levels = np.geomspace(max(self.first_level, 2 * last), last, self.steps)
        couplings = coupling(noise, levels) * np.geomspace(_COUPLING.early_factor, 1, self.steps)
        if noise:
            passed = noise * data.noise_gain(float(couplings[-1])) / last
            most = _COUPLING.most_passed_orthonormal if data.orthonormal else _COUPLING.most_passed
            couplings *= max(passed / most, 1) ** 2
            if not data.orthonormal:
                relaxation = (passed / _COUPLING.least_passed) ** _COUPLING.relaxation_power
                couplings *= np.clip(relaxation, _COUPLING.least_relaxation, 1)
        return as_steps(levels, self.stiffness * couplings)


GENERAL = Schedule(first_level=0.15, steps=78)
FOR_VOLUMES = replace(GENERAL, validates_by_tv=True, validation_steps=20)
# The bands of a still scene share their edges, so nothing has to be followed from plane to plane.
FOR_BANDS = replace(
    FOR_VOLUMES, first_level=0.08, steps=16, momentum=0.85, trusts_initial_noise=True
)
# Scans sample low frequencies densely, so the initial estimate is close and fewer steps are needed.
FOR_MRI = Schedule(
    first_level=0.035, steps=18, initial_steps=10, ends_on_data=True, trusts_initial_noise=True
)
# Neighbouring frames fill each other's gaps, so the estimates settle sooner.
FOR_DYNAMIC_MRI = replace(FOR_MRI, steps=13, projected_steps=20, validation_steps=10)
FOR_SPARSE_CT = Schedule(first_level=0.04, steps=48, counts_outliers=True, coarser_from=(96, 500))
# Close views leave no wide gaps for momentum to cross, and it would only overshoot.
FOR_DENSE_CT = replace(FOR_SPARSE_CT, steps=15, initial_steps=8, momentum=0.5)
# A blur is as dense. It passes most frequencies so weakly that their noise builds up from step to
# step, beyond what a probe of one step shows.
FOR_WIDE_BLUR = Schedule(first_level=0.04, steps=30, momentum=0.5, stiffness=3)
