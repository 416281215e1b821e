"""The public record of how an image was deconvolved."""

from dataclasses import dataclass, field

from csrecover._checks import Array
from csrecover.imaging.priors import PriorChoice


@dataclass(frozen=True)
class DeblurSettings:
    """The settings with which an image was deconvolved, whether given or chosen from the data.

    Attributes
    ----------
    prior : str or callable
        The prior that was used.
    noise : float or None
        The standard deviation allowed for, in the image's units, and in linear light if
        ``linear`` is true. None under Poisson noise, and for a lensless camera unless it was given.
    gain : float or None
        The image's units per photon. None under Gaussian noise.
    weight : float
        The factor on the strength of the prior.
    saturation : float or None
        The level at which the sensor clipped, in the units of ``noise``. None if it did not.
    boundary : str
        The boundary condition.
    spacing : tuple of float
        The distance between samples along each axis, relative to the least.
    linear : bool
        Whether the sRGB curve was undone first.
    psf_error : float
        The relative kernel error that was allowed for.
    distrusted : float
        The share of the pixels that were treated as outliers: hot, blank or saturated, or so near
        a strong edge that the kernel error took nine tenths of their weight.
    psf_kind : str
        ``"given"``, or what was found: ``"stars"``, ``"shake"``, ``"varying shake"``, a shape
        such as ``"disk:4"``, ``"none"`` if the picture is sharp at least in part, or
        ``"unknown"`` if no PSF explains it. With the last two, the picture is left as it is.
    psf : ndarray
        The PSF, or a grid of them with the axes (row, column, y, x).
    background_kind : str or None
        What was taken off: ``"given"``, a plane or gently curved ``"sky"``, or ``"haze"``.
    background : float or None
        Its mean level, in the image's units. Of a large image, that in the sampled parts.
    seen : str or None
        What the picture looked like, if the PSF was estimated: ``"sharp"``, ``"partly blurred"``
        or ``"blurred"``.
    noise_model : str
        ``"gaussian"`` or ``"poisson"``, as given or as read from the data.
    """

    prior: PriorChoice
    noise: float | None
    gain: float | None
    weight: float
    saturation: float | None
    boundary: str
    spacing: tuple[float, ...]
    linear: bool
    psf_error: float
    distrusted: float
    psf_kind: str
    psf: Array = field(compare=False, repr=False)
    background_kind: str | None = None
    background: float | None = None
    seen: str | None = None
    noise_model: str = "gaussian"
