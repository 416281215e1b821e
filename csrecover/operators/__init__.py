"""Matrix-free linear maps that know their shapes and adjoints."""

from csrecover.operators.base import Operator, as_operator
from csrecover.operators.blur import Blur
from csrecover.operators.diagnostics import dot_test
from csrecover.operators.gaussian import Gaussian
from csrecover.operators.masks import line_mask, radial_mask, variable_density_mask
from csrecover.operators.nufft import NUFFT
from csrecover.operators.radon import Radon
from csrecover.operators.sampling import Blockwise, Fourier, Mask, ScrambledDCT, ScrambledHadamard
from csrecover.operators.sense import Sense
from csrecover.operators.wavelet import Wavelet

__all__ = [
    "Blockwise",
    "Blur",
    "Fourier",
    "Gaussian",
    "Mask",
    "NUFFT",
    "Operator",
    "Radon",
    "ScrambledDCT",
    "ScrambledHadamard",
    "Sense",
    "Wavelet",
    "as_operator",
    "dot_test",
    "line_mask",
    "radial_mask",
    "variable_density_mask",
]
