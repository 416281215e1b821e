"""How strongly to regularise, for a given noise level, blur and kernel error.

Noise levels are shares of the image's range. The constants were tuned by hand on seven pictures
under ten blurs, and those for kernel error on real photographs too.
"""

import math
from dataclasses import dataclass

import numpy as np

from csrecover.imaging.data.blurred import BlurredData


@dataclass(frozen=True)
class TotalVariation:
    """The weight is factor · noise^noise_power · (the blur's noise gain)^⅓."""

    factor: float = 3
    noise_power: float = 1.5
    steps: int = 30  # of ADMM: enough for pixels that were not seen to settle
    # As the start of another prior, fewer steps serve.
    periodic_steps: int = 4
    narrow_border_steps: int = 12
    inexact_steps: tuple[int, int] = (9, 21)  # under a narrow and a wide kernel that is in error
    # The later steps mostly settle the border, which is a small part of a large picture.
    large: int = 10**6  # pixels
    large_steps: int = 16
    narrow_kernel: int = 17  # pixels
    low_noise: float = 0.004  # below it, even a narrow border's error stands out


@dataclass(frozen=True)
class NonLocal:
    """The schedule of half-quadratic splitting. The result is not sensitive to these."""

    # The last noise level is factor · noise^noise_power · (the blur's noise gain)^blur_power.
    factor: float = 0.0274
    noise_power: float = 0.2
    blur_power: float = 0.05
    low_noise: float = 0.002  # below it the level falls faster, so that exact data stay exact
    least_share: float = 0.24  # of the noise: the least level, which holds under heavy noise
    steps: int = 12
    inexact_steps: int = 9  # under a kernel with errors, more gain only hundredths of a decibel
    level_range: float = 10  # the first level over the last
    momentum: float = 0.5
    matching_period: int = 2  # turns of a filter between two searches for similar blocks
    # The penalty parameter is a multiple of (noise / level)².
    least_coupling: float = 0.125
    extra_coupling: float = 0.25  # added if all frequencies amplify the noise
    critical_power: float = 0.4  # the blur's power at which they do so most, in the same unit


@dataclass(frozen=True)
class KernelError:
    """What changes when the kernel is only approximately right."""

    least: float = 0.01  # from this relative error on, the picture is taken for a camera's
    usual: float = 0.04  # the error of a usual estimate of a camera's kernel
    large: float = 0.1
    extra_noise: float = 0.4  # at a large error: other priors would take for detail what TV ignores
    extra_level: float = 0.5  # of the denoiser's, at the usual error
    tv_share: float = 4  # of the TV result in the final one, per unit of error
    most_tv_share: float = 0.6
    softness: float = 0.05  # the side weights of a final three-tap filter, at the usual error
    wide_area: float = 50  # pixels that a kernel must cover for all of that softness


@dataclass(frozen=True)
class Retry:
    """The second attempt after a result that rings, and the stronger one if it rings badly."""

    factor: float = 2  # on the noise and on the kernel error
    least_psf_error: float = 0.1
    strong_factor: float = 3
    strong_least_noise: float = 0.03
    strong_psf_error: float = 0.2


TOTAL_VARIATION, NON_LOCAL = TotalVariation(), NonLocal()
KERNEL_ERROR, RETRY = KernelError(), Retry()


def total_variation_weight(data: BlurredData, noise: float) -> float:
    weight = TOTAL_VARIATION.factor * noise**TOTAL_VARIATION.noise_power
    # Channels share one gradient length, which grows as the root of their number.
    return weight * data.noise_gain ** (1 / 3) * math.sqrt(len(data.guess))


def total_variation_steps(data: BlurredData, noise: float, is_final: bool) -> tuple[int, int]:
    """Their number, and how many are enough unless the saturated pixels hide much light."""
    rule = TOTAL_VARIATION
    is_narrow = max(data.psf_shape) <= rule.narrow_kernel
    if is_final or data.has_gaps or data.is_constrained:
        steps = rule.steps
    elif data.is_uniform:
        steps = rule.periodic_steps
    else:
        steps = rule.narrow_border_steps if is_narrow and noise > rule.low_noise else rule.steps
    most = enough = 2 * steps if data.is_saturated else steps  # highlights have far to climb
    if data.floor is not None and not is_final:  # more would only fit the kernel error
        enough = rule.inexact_steps[0 if is_narrow else 1]
        enough = min(enough, rule.large_steps) if data.guess[0].size > rule.large else enough
        enough = rule.steps if data.has_gaps else enough
    return most if data.is_saturated else enough, enough


def last_denoiser_level(data: BlurredData, noise: float) -> float:
    rule = NON_LOCAL
    level = rule.factor * noise**rule.noise_power * min(noise / rule.low_noise, 1) ** 0.5
    level = max(level, rule.least_share * noise) * data.noise_gain**rule.blur_power
    return level * (1 + KERNEL_ERROR.extra_level * _inexactness(data))


def coupling(data: BlurredData, ratio: float) -> float:
    """The penalty parameter of a data step, for this ratio of the noise to the denoiser's level.

    A small one is best, until the step amplifies more noise than the denoiser can remove. It does
    so at the frequencies whose power is near the parameter, so the more of those, the larger.
    """
    some = data.power.ravel()[:: data.power.size // 2**14 | 1]
    relative = some / (NON_LOCAL.critical_power * ratio**2)
    amplified = float(np.mean(4 * relative / (1 + relative) ** 2))
    return (NON_LOCAL.least_coupling + NON_LOCAL.extra_coupling * amplified) * ratio**2


def kernel_error_factor(data: BlurredData) -> float:
    """The factor on the noise for priors other than TV. All channels share a kernel's error."""
    extra = KERNEL_ERROR.extra_noise * min(data.psf_error / KERNEL_ERROR.large, 1)
    return (1 + extra) * len(data.guess) ** (0.5 * _inexactness(data))


def edge_softness(data: BlurredData) -> float:
    """Kernel error leaves an edge's place uncertain, so it is not made harder than a lens's."""
    area = 1 / data.noise_gain
    return KERNEL_ERROR.softness * _inexactness(data) ** 2 * min(area / KERNEL_ERROR.wide_area, 1)


def _inexactness(data: BlurredData) -> float:
    """From 0 for an exact kernel, to 1 for the usual estimate of a camera's."""
    return min(data.psf_error / KERNEL_ERROR.usual, 1)
