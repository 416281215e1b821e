"""Deconvolution.

`options` holds what the caller asked for, and `jobs` chooses a `Deconvolver` for one image, which
is applied tile by tile. `gaussian` and `poisson` hold the solver for each kind of noise.
"""

from csrecover.imaging.deblurring.arrays import deblur

__all__ = ["deblur"]
