"""Image reconstruction: compressive imaging with any operator, and inpainting."""

from csrecover.imaging.reconstruction.images import inpaint, reconstruct

__all__ = ["inpaint", "reconstruct"]
