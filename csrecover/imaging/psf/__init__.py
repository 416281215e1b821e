"""Point-spread functions: by shape, and from a measured bead or star."""

from csrecover.imaging.psf.shapes import box, disk, gaussian, motion

__all__ = ["box", "disk", "gaussian", "motion"]
