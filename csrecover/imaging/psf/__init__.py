"""Point-spread functions: by shape, by optics, from a bead or star, and from the photograph."""

from csrecover.imaging.psf.optics import microscope, moffat
from csrecover.imaging.psf.shapes import box, disk, gaussian, motion

__all__ = ["box", "disk", "gaussian", "microscope", "moffat", "motion"]
