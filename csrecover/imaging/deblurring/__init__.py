"""Deconvolution.

`options` holds what the caller asked for, `choice` picks a `Deconvolver` for one image, and `jobs`
applies it tile by tile. `gaussian` and `poisson` hold the solver for each kind of noise.
"""

from csrecover.imaging.deblurring.arrays import deblur

__all__ = ["deblur"]
