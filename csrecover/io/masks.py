"""A mask as the command line gives it."""

from csrecover._checks import Array
from csrecover.errors import InputError
from csrecover.io.formats.images import JPEG_SUFFIXES
from csrecover.io.stacks import read_plain


def read_mask(name: str, invert: bool, *, soft: tuple[str, ...] = JPEG_SUFFIXES) -> Array:
    """True at the good pixels, which are the non-zero ones.

    In the `soft` formats, where black is not quite black, they are those above half the brightest.
    """
    levels = read_plain(name, prefer=("mask",))
    good = (levels > levels.max() / 2 if name.lower().endswith(soft) else levels != 0) != invert
    if good.mean() < 0.01 and good.sum() < 10:
        fix = "leave out --invert-mask" if invert else "add --invert-mask"
        raise InputError(
            f"{name}: this mask keeps only {good.sum():,} of {good.size:,} pixels; "
            f"if it marks the {'good' if invert else 'bad'} ones, {fix}"
        )
    return good
