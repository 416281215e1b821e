"""Arrays, sparse matrices and other libraries' operators, as operators of ours."""

import sys
from typing import Any

import numpy as np

from csrecover._checks import Array, as_array
from csrecover.errors import InputError
from csrecover.operators.base import Operator


def as_operator(A: Any, name: str = "A", *, check_finite: bool = True) -> Operator:
    """An `Operator` for an array, a SciPy sparse matrix, or a SciPy or PyLops `LinearOperator`.

    A float64 array in C or Fortran order is not copied. `name` is what errors call it.

    >>> as_operator([[1, 2], [3, 4]]).H @ [1, 0]
    array([1., 2.])
    """
    if isinstance(A, Operator):
        return A
    if hasattr(A, "matvec") and hasattr(A, "shape"):
        return _Foreign(A, name)
    sparse = is_sparse(A)
    if not sparse:
        A = as_array(A, name, allow_complex=True, finite=check_finite)
    if A.ndim != 2 or 0 in A.shape:
        raise InputError(f"{name} must be a 2-D matrix or an operator, found shape {A.shape}")
    if not sparse:
        return _Matrix(A if A.flags.forc else np.ascontiguousarray(A))
    A = A if A.format in ("csr", "csc") else A.tocsc()
    A = A.astype(np.complex128 if A.dtype.kind == "c" else np.float64, copy=False)
    if not np.isfinite(A.data).all():
        raise InputError(f"{name} holds NaN or infinity; only finite values are accepted")
    return _Matrix(A)


def is_sparse(value: Any) -> bool:
    # Nobody holds a sparse matrix without having imported scipy.sparse, which is slow to load.
    module = sys.modules.get("scipy.sparse")
    return module is not None and module.issparse(value)


class _Matrix(Operator):
    def __init__(self, matrix: Any) -> None:
        super().__init__(matrix.shape[1], matrix.shape[0], matrix.dtype)
        self.matrix = matrix
        self._transpose = matrix.T

    def _forward(self, x: Array) -> Array:
        return self.matrix @ x

    def _adjoint(self, y: Array) -> Array:
        if self.dtype.kind == "c":  # conjugating the vectors spares a copy of the matrix
            return (self._transpose @ y.conj()).conj()
        return self._transpose @ y


class _Foreign(Operator):
    def __init__(self, inner: Any, name: str) -> None:
        is_complex = np.dtype(getattr(inner, "dtype", None)).kind == "c"
        super().__init__(inner.shape[1], inner.shape[0], complex if is_complex else float)
        self.inner, self.name = inner, name
        self.real_input = is_complex and not getattr(inner, "clinear", True)

    def _forward(self, x: Array) -> Array:
        return self._own(self.inner.matvec(self._lend(x)))

    def _adjoint(self, y: Array) -> Array:
        try:
            x = self._own(self.inner.rmatvec(self._lend(y)))
        except (NotImplementedError, AttributeError) as error:
            raise InputError(f"{self.name} has no adjoint; give it an rmatvec") from error
        return x.real if self.real_input else x

    def _lend(self, x: Array) -> Array:
        """A copy in the operator's own type, in case it works in place."""
        return x.astype(np.result_type(x, self.dtype))

    def _own(self, result: Any) -> Array:
        """A copy, in case the operator reuses its output."""
        if np.iscomplexobj(result) and self.dtype.kind != "c":
            raise InputError(f"{self.name} gives complex values; declare it with dtype=complex")
        return np.array(result, dtype=self.dtype).ravel()
