"""Undoing a blur: `options` are the caller's, a `job` has the settings chosen for one image,
and `tiles` applies it piece by piece. `gaussian` and `poisson` solve a piece under each noise."""

from csrecover.imaging.deblurring.arrays import deblur

__all__ = ["deblur"]
