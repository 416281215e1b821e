"""Images from measurements by any operator, and from some of their pixels."""

from csrecover.imaging.reconstruction.images import inpaint, reconstruct

__all__ = ["inpaint", "reconstruct"]
