"""Deblurring under photon noise.

The unknown is u = 2√x, in photons. That keeps x non-negative, gives the noise a deviation of about
1 at every brightness, and scales the steps as Richardson–Lucy does. Arrays have their channels
first, and NaN where a pixel is missing.
"""

from csrecover.imaging.poisson.solver import PoissonSettings as PoissonSettings
from csrecover.imaging.poisson.solver import restore_poisson as restore_poisson
from csrecover.imaging.poisson.tuning import choose_poisson_settings as choose_poisson_settings
