"""Matrix-free linear maps that know their shapes and adjoints."""

from csrecover.operators.adapters import as_operator
from csrecover.operators.base import Operator
from csrecover.operators.blur import Blur
from csrecover.operators.diagnostics import dot_test
from csrecover.operators.gaussian import Gaussian
from csrecover.operators.wavelet import Wavelet

__all__ = ["Blur", "Gaussian", "Operator", "Wavelet", "as_operator", "dot_test"]
