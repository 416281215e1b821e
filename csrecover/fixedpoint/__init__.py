"""Fixed-point methods: subgradient splitting (FSSM) and shrinkage for nonlinear systems."""

from csrecover.fixedpoint.maps import landweber, subgradient_projection
from csrecover.fixedpoint.shrinkage import sparse_root
from csrecover.fixedpoint.splitting import Term, fssm, fused_lasso

__all__ = ["Term", "fssm", "fused_lasso", "landweber", "sparse_root", "subgradient_projection"]
