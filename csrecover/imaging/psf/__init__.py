"""Point spread functions, from a simple shape or from an instrument's optics."""

from csrecover.imaging.psf.optics import microscope, moffat
from csrecover.imaging.psf.shapes import box, defocus, disk, gaussian, motion

__all__ = ["box", "defocus", "disk", "gaussian", "microscope", "moffat", "motion"]
