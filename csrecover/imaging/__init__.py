"""Deblurring and reconstruction of pictures."""
