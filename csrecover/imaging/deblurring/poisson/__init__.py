"""Deblurring under photon noise.

The unknown is u = 2√x, in photons. That keeps x non-negative, gives the noise a deviation of about
1 at every brightness, and scales the steps as Richardson–Lucy does. Arrays have their channels
first, and NaN where a pixel is missing.
"""
