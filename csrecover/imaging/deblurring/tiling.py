"""The tiles that a deconvolution needs: their halo, and the memory that each takes."""

import numpy as np

from csrecover._checks import Array
from csrecover.imaging.deblurring.options import DeblurOptions
from csrecover.imaging.frames import Frame
from csrecover.imaging.kernels.fourier import is_mirror_symmetric
from csrecover.imaging.priors import as_prior
from csrecover.imaging.tiles.tiling import Footprint, Tiling, cut_into_tiles

_SUPPORT_LOSS = 1e-3  # the share of a PSF's mass, along an axis, that lies outside its support
_PRIOR_REACH, _RINGING_REACH = 16, 32  # pixels over which a tile's border affects the result


def plan_tiles(frame: Frame, psf: Array, options: DeblurOptions) -> Tiling:
    """Tiles with an edge of `options.tile`, or else the fewest that each fit `options.memory`."""
    if options.for_psf(psf, frame.shape).boundary == "zero":  # each pixel sees the whole scene
        return Tiling(frame.shape, frame.shape, (0, 0))
    each = as_prior(options.prior, psf.ndim).bytes_per_value
    ringing = _RINGING_REACH if psf.ndim < 3 else 0  # in a volume it would cost too much
    halo = tuple(2 * r + min(2 * r, ringing) + _PRIOR_REACH for r in support_radii(psf))
    # Mirrored data are the blur of a mirrored scene only if the PSF is its own mirror image.
    mirrors = is_mirror_symmetric(psf)
    boundary = options.boundary
    beyond = boundary if boundary == "periodic" or (boundary == "reflect" and mirrors) else "none"
    footprint = Footprint(each, halo, psf.shape, beyond)
    return cut_into_tiles(frame, footprint, options.tile, options.memory)


def support_radii(psf: Array) -> list[int]:
    """How far the PSF reaches from its origin along each axis, empty margins apart."""
    radii = []
    for axis, size in enumerate(psf.shape):
        profile = np.moveaxis(np.abs(psf), axis, 0).reshape(size, -1).sum(axis=1)
        within = np.cumsum(np.bincount(np.abs(np.arange(size) - size // 2), profile))
        radii.append(int(np.searchsorted(within, (1 - _SUPPORT_LOSS) * within[-1])))
    return radii
