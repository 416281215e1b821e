"""A mask as the command line gives it."""

import numpy as np

from csrecover._checks import Array
from csrecover.errors import InputError
from csrecover.io.registry import suffixes_where
from csrecover.io.stacks import read_grey

_LOSSY = suffixes_where(lambda format: format.is_lossy)
_PAINTED_OPACITY = 1 / 8  # of alpha's range; low, so that a brush's soft edge counts as painted
# A mask that keeps less than this share of the pixels, and fewer than this number, is a mistake.
_LEAST_SHARE, _LEAST_PIXELS = 0.01, 10


def read_mask(name: str, invert: bool, *, soft: tuple[str, ...] = _LOSSY) -> Array:
    """True at the good pixels, which are the non-zero ones. What the mask leaves open is not good.

    In the `soft` formats, where black is not quite black, they are those above half the brightest.
    """
    stack = read_grey(name, prefer=("mask",))
    levels, is_soft = np.nan_to_num(stack.values), name.lower().endswith(soft)
    good = (levels > levels.max() / 2 if is_soft else levels != 0) != invert
    good &= ~np.isnan(stack.values)
    if stack.picture and stack.picture.alpha is not None and np.ptp(alpha := stack.picture.alpha):
        painted = alpha > alpha.min() + np.ptp(alpha) * _PAINTED_OPACITY
        if np.ptp(levels[painted]) < stack.white / 2:  # in one colour, which so says nothing
            return painted if painted.mean() > 0.5 else ~painted
        good |= ~painted
    if good.mean() < _LEAST_SHARE and good.sum() < _LEAST_PIXELS:
        fix = "leave out --invert-mask" if invert else "add --invert-mask"
        raise InputError(
            f"{name}: this mask keeps only {good.sum():,} of {good.size:,} pixels; "
            f"if it marks the {'good' if invert else 'bad'} ones, {fix}"
        )
    return good
