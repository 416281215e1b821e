"""What a search for a PSF is given, checked. The search itself is imported only if it is run."""

from typing import Any

from csrecover._checks import as_count, channel_axis_of
from csrecover.errors import InputError
from csrecover.imaging.frames import Frame, as_sliceable

BLURS = ("auto", "motion", "defocus", "stars")
LEAST_EDGE = 48  # pixels


def as_search(
    image: Any, size: Any, region: Any, mask: Any, channel_axis: int | None
) -> tuple[Frame, int | None, tuple[int, ...] | None]:
    """The picture, the largest kernel and the region, checked."""
    array = as_sliceable(image, "image")
    mask = None if mask is None else as_sliceable(mask, "mask")
    size = None if size is None else as_count(size, "size", least=3)
    region = None if region is None else as_region(region, "region")
    return as_picture(array, channel_axis, mask), size, region


def as_picture(array: Any, channel_axis: int | None, mask: Any) -> Frame:
    if array.ndim - (channel_axis_of(array.shape, channel_axis) is not None) != 2:
        raise InputError(
            f"a PSF is found only in a picture, and this has shape {array.shape}; for a stack or a "
            "signal give psf: a measured one, cs.psf.microscope(...) or cs.psf.gaussian(...)"
        )
    return Frame.of(array, 2, channel_axis, mask)


def as_region(value: Any, name: str) -> tuple[int, ...]:
    try:
        left, top, width, height = map(float, value.split(",")) if isinstance(value, str) else value
    except (TypeError, ValueError):
        raise InputError(
            f"{name} must be left,top,width,height in pixels; found {value!r}"
        ) from None
    corner = (as_count(at, f"the corner of {name}", least=0) for at in (left, top))
    return *corner, *(
        as_count(n, f"each size of {name}", least=LEAST_EDGE) for n in (width, height)
    )
