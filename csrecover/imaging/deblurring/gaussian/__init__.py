"""Deblurring under Gaussian noise. Arrays have their channels first, and NaN where missing."""
