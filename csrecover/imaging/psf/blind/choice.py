"""One decision: the candidate kernel with the highest expected gain, if that is worth having."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from csrecover._checks import Array
from csrecover._progress import Progress, part_of
from csrecover._threads import run_all, thread_count
from csrecover._warnings import warn
from csrecover.imaging.psf.blind.candidates import Kernel, candidates
from csrecover.imaging.psf.blind.features import KernelFeatures, measure
from csrecover.imaging.psf.blind.gain_model import Outlook, outlook
from csrecover.imaging.psf.blind.sharpness import Sharpness
from csrecover.imaging.psf.blind.views import View

SURELY_SHARP = 0.3  # of `Sharpness.best`; above it, no kernel is sought
# A shake has many numbers to fit, so a shape whose evidence is this near to its own goes first,
# if it has this share of the highest expected gain, or an ample one.
_OCCAM, _OCCAM_SHARE, _AMPLE_GAIN = 0.6, 0.5, 0.7
_SEARCH_SHARE = 0.85  # of the time
SHARP, PARTLY_BLURRED, BLURRED = "sharp", "partly blurred", "blurred"


@dataclass(frozen=True)
class _Looks:
    """What an untouched picture is called. This changes only what is said of it.

    The first three are values of `Sharpness`, read off the real pairs.
    """

    sharp_part: float = 0.16  # of the best blocks; few pictures that are blurred all over reach it
    sharp_throughout: float = 0.075  # of the typical blocks
    blurred: float = 0.055  # likewise; between these two, a soft scene and a slight blur look alike
    upside: float = 0.5  # of `Outlook`: a kernel so promising shows blur, though it is not safe


_LOOKS = _Looks()


class Ranked(NamedTuple):
    kernel: Kernel
    outlook: Outlook


class Found(NamedTuple):
    psf: Array
    kind: str  # "none", "unknown", "stars", "shake", "varying shake", or a shape's `--psf`
    seen: str = BLURRED
    ranking: tuple[Ranked, ...] = ()  # of the candidates, if they were sought


def ranked(view: View, size: int | None, blur: str, progress: Progress) -> list[Ranked]:
    """The candidates, the best first."""
    kernels = candidates(view, size, blur, part_of(progress, 0, _SEARCH_SHARE))
    features = run_all(lambda one: measure(view, one), zip(kernels), thread_count())
    outlooks = [*map(outlook, features)]
    progress(1.0)
    return [Ranked(kernels[at], outlooks[at]) for at in order(features, outlooks, blur != "auto")]


def order(
    features: list[KernelFeatures], outlooks: list[Outlook], is_blurred: bool = False
) -> list[int]:
    """The kernels' places, the best first. Safe ones lead, and among them the likeliest shape.

    If the user says that the picture `is_blurred`, doing nothing is no choice. Doubtful kernels
    then rank by what they may gain, since the safest would be one that changes nothing.
    """
    evidence = [one.fine + one.middle for one in features]
    shakes = [own for own, one in zip(evidence, features, strict=True) if one.is_shake]

    def key(at: int) -> tuple[bool, bool, float]:
        gain, upside, preference, _ = outlooks[at]
        if not outlooks[at].is_safe:
            return False, False, upside + preference if is_blurred else gain
        is_simpler = not features[at].is_shake and evidence[at] >= max(shakes, default=0) - _OCCAM
        is_simpler &= gain >= min(_OCCAM_SHARE * max(one.gain for one in outlooks), _AMPLE_GAIN)
        return True, is_simpler, evidence[at] if is_simpler else gain + preference

    return sorted(range(len(features)), key=key, reverse=True)


def choose(
    view: View, sharpness: Sharpness, size: int | None, blur: str, progress: Progress
) -> Found:
    """No kernel unless one is likely to help, or the user has said what `blur` the picture has."""
    if blur == "auto" and sharpness.best >= SURELY_SHARP:
        return _untouched(sharpness, 0)
    found = ranked(view, size, blur, progress)
    kernel, expected = found[0]
    if not expected.is_safe:
        if blur == "auto":
            upside = max(one.outlook.upside for one in found)
            return _untouched(sharpness, upside)._replace(ranking=tuple(found))
        warn(
            f"no kernel clearly explains the picture as {blur} blur; the likeliest is used, but "
            "the result may be worse than the input. `csrecover candidates` shows the others",
            stacklevel=2,
        )
    return Found(kernel.psf, kernel.kind, ranking=tuple(found))


def _untouched(sharpness: Sharpness, upside: float) -> Found:
    """No kernel, and what the picture looks like."""
    is_soft = sharpness.typical < _LOOKS.sharp_throughout
    if is_soft and sharpness.best >= _LOOKS.sharp_part:
        return Found(np.ones((1, 1)), "none", PARTLY_BLURRED)
    if sharpness.typical < _LOOKS.blurred or (is_soft and upside >= _LOOKS.upside):
        return unknown("it looks blurred, but no kernel is likely to help", _NEXT_STEPS)
    return Found(np.ones((1, 1)), "none", SHARP)


_NEXT_STEPS = (
    "to use the likeliest anyway, give --blur motion or --blur defocus, or compare them with "
    "`csrecover candidates`"
)


def unknown(cause: str, advice: str = "give the PSF") -> Found:
    warn(f"no PSF was found, as {cause}, so the picture is left as it is; {advice}", stacklevel=2)
    return Found(np.ones((1, 1)), "unknown")
