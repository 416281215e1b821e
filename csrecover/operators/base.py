"""The operator base class, and what it composes with: itself, matrices and foreign operators."""

import math
import sys
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from csrecover._checks import Array, as_array, as_number, as_shape, refuse_masked
from csrecover._missing import with_mask
from csrecover.errors import InputError
from csrecover.operators import damped
from csrecover.operators.norms import estimate_norm


class Operator:
    """A matrix-free linear map from arrays of one shape to arrays of another.

    ``A @ x`` applies it to a shaped or flat array, or to each column of a matrix. ``A @ B``
    composes it with an operator, ``2 * A`` scales it, and ``A.H`` is its adjoint. SciPy's ``lsqr``
    takes it as it is.

    A subclass implements ``_forward`` and ``_adjoint`` on shaped arrays, without changing them. It
    may override ``_normal``, ``_norm_bound`` and ``_solve_damped(y, damping)`` where it knows
    better. The solvers take a ``_solve_damped`` of its own to be exact and cheap, and rely on it.

    Parameters
    ----------
    in_shape : int or tuple of int
        The shape of x.
    out_shape : int or tuple of int
        The shape of Ax.
    dtype : dtype, default float64
        A complex type if the map gives complex values. A real map is applied to the real and
        imaginary parts of a complex array in turn.

    Attributes
    ----------
    shape : tuple of int
        The shape (m, n) of the equivalent matrix.
    orthonormal_rows : bool
        Whether A·Aᴴ = I is known to hold.
    real_input : bool
        Whether a complex map takes only real x. Its adjoint then keeps the real part.
    keeps_single : bool
        Whether float32 and complex64 arrays are worked on as they are, and not as doubles.
    matrix : ndarray, sparse matrix or None
        The matrix, if one is stored.

    Examples
    --------
    >>> import csrecover as cs
    >>> class Reverse(cs.operators.Operator):
    ...     def _forward(self, x): return x[::-1]
    ...     def _adjoint(self, y): return y[::-1]
    >>> 2 * Reverse(3, 3) @ [1, 2, 3]
    array([6., 4., 2.])
    """

    __array_ufunc__ = None  # makes NumPy hand `array @ operator` to __rmatmul__

    orthonormal_rows = False  # A·Aᴴ = I
    real_input = False  # complex values from real x only; the adjoint then keeps the real part
    keeps_single = False  # float32 and complex64 are worked on as they are, not as doubles
    matrix: Any = None  # the dense or sparse matrix, if one is stored
    _known_bound: float | None = None

    def __init__(self, in_shape: Any, out_shape: Any, dtype: DTypeLike = np.float64) -> None:
        self.in_shape = as_shape(in_shape, "in_shape")
        self.out_shape = as_shape(out_shape, "out_shape")
        self.dtype = np.dtype(dtype)
        self.shape = (math.prod(self.out_shape), math.prod(self.in_shape))

    def _forward(self, x: Array) -> Array:
        raise NotImplementedError

    def _adjoint(self, y: Array) -> Array:
        raise NotImplementedError

    def _normal(self, x: Array) -> Array:
        return self._adjoint(self._forward(x))

    def _norm_bound(self) -> float:
        if self.orthonormal_rows:
            return 1.0
        return estimate_norm(self.normal, self.shape[1], self._takes_complex)

    def _solve_damped(self, y: Array, damping: float) -> Array:
        if level := self._row_spectrum.level or self._column_spectrum.level:
            return self._adjoint(y) / (level + damping)
        if damped.is_small(self.matrix):
            return self._diagonalised_gram.solve(self.adjoint, y, damping).reshape(self.in_shape)
        return damped.solve_iteratively(self.normal, self._adjoint(y), damping)

    def _damped_resolution(self, x: Array, damping: float) -> Array:
        """(AᴴA + damping·I)⁻¹AᴴAx, which is what `solve_damped` gives back of x from Ax."""
        return self._solve_damped(self._forward(x), damping)

    def _solves_exactly(self) -> bool:
        """Whether `solve_damped` needs no iteration."""
        return type(self)._solve_damped is not Operator._solve_damped or self._has_general_formula()

    def _has_general_formula(self) -> bool:
        return damped.is_small(self.matrix) or bool(
            self._row_spectrum.level or self._column_spectrum.level
        )

    def _on_real_input(self) -> "Operator":
        """The same map for real x alone, with complex values."""
        return self if self.real_input else _RealInput(self)

    @property
    def _takes_complex(self) -> bool:
        return self.dtype.kind == "c" and not self.real_input

    @cached_property
    def _row_spectrum(self) -> damped.Spectrum:
        """Of AAᴴ. Orthogonal rows need not be declared, as other libraries' never are."""
        (m, n), is_complex = self.shape, self.dtype.kind == "c"
        if self.orthonormal_rows:
            return damped.Spectrum(1.0, 1.0)
        if m > n:
            return damped.UNEVEN
        return damped.probe_spectrum(lambda y: self.forward(self.adjoint(y)), m, is_complex)

    @cached_property
    def _column_spectrum(self) -> damped.Spectrum:
        """Of AᴴA."""
        m, n = self.shape
        if m < n:
            return damped.UNEVEN
        if m == n and not self.real_input:
            return self._row_spectrum
        return damped.probe_spectrum(self.normal, n, self._takes_complex)

    @cached_property
    def _diagonalised_gram(self) -> damped.Gram:
        return damped.Gram(self.matrix)

    def forward(self, x: ArrayLike) -> Array:
        """Apply the operator.

        Parameters
        ----------
        x : array_like
            An array of ``in_shape``, or the same values as a flat vector.

        Returns
        -------
        ndarray
            Ax, of ``out_shape``.
        """
        return self._apply(self._forward, x, self.in_shape)

    def adjoint(self, y: ArrayLike) -> Array:
        """Apply the adjoint, which is the conjugate transpose.

        Parameters
        ----------
        y : array_like
            An array of ``out_shape``, or the same values as a flat vector.

        Returns
        -------
        ndarray
            Aᴴy, of ``in_shape``.
        """
        return self._apply(self._adjoint, y, self.out_shape)

    def normal(self, x: ArrayLike) -> Array:
        """Apply the normal operator AᴴA, which is often cheaper than the two products.

        Parameters
        ----------
        x : array_like
            An array of ``in_shape``, or the same values as a flat vector.

        Returns
        -------
        ndarray
            AᴴAx, of ``in_shape``.
        """
        return self._apply(self._normal, x, self.in_shape)

    def solve_damped(self, y: ArrayLike, damping: float) -> Array:
        """Solve the damped (Tikhonov) least-squares problem, min ‖Ax − y‖² + damping·‖x‖².

        The solution is exact for a periodic blur, for orthonormal rows or columns, for masks and
        blocks, and for a stored matrix with at most 2,000 rows or columns. It stays exact when such
        an operator is scaled, or composed with an orthonormal basis. Otherwise it is found by
        conjugate gradients, to a relative residual of 1e-10.

        Parameters
        ----------
        y : array_like
            An array of ``out_shape``, or the same values as a flat vector.
        damping : float
            The weight of ‖x‖², in the units of AᴴA. 0 gives the least-squares x of least norm.

        Returns
        -------
        ndarray
            (AᴴA + damping·I)⁻¹Aᴴy, of ``in_shape``.

        Raises
        ------
        InputError
            If `damping` is negative or not finite.

        Warns
        -----
        ConvergenceWarning
            If conjugate gradients did not converge.

        Examples
        --------
        >>> import csrecover as cs
        >>> cs.operators.Mask([1, 0, 1]).solve_damped([4, 6], 1)
        array([2., 0., 3.])
        """
        damping = as_number(damping, "damping")
        return self._apply(lambda y: self._solve_damped(y, damping), y, self.out_shape)

    def norm_bound(self) -> float:
        """Give an upper bound on the spectral norm ‖A‖₂. It is computed once.

        Returns
        -------
        float
            A bound from the operator's structure if there is one. Otherwise it is the result of 30
            Lanczos steps plus 2 %, which is an estimate and not a proof.
        """
        if self._known_bound is None:
            self._known_bound = float(self._norm_bound())
        return self._known_bound

    def matvec(self, x: ArrayLike) -> Array:
        """Apply the operator, and flatten the result as SciPy's solvers expect.

        Parameters
        ----------
        x : array_like
            An array of ``in_shape``, or the same values as a flat vector.

        Returns
        -------
        ndarray
            Ax, as a flat vector.
        """
        return self.forward(x).ravel()

    def rmatvec(self, y: ArrayLike) -> Array:
        """Apply the adjoint, and flatten the result as SciPy's solvers expect.

        Parameters
        ----------
        y : array_like
            An array of ``out_shape``, or the same values as a flat vector.

        Returns
        -------
        ndarray
            Aᴴy, as a flat vector.
        """
        return self.adjoint(y).ravel()

    @property
    def H(self) -> "Operator":
        """The adjoint, as an operator."""
        return _Adjoint(self)

    def __matmul__(self, other: Any) -> Any:
        """Compose with an operator, or apply to an array: shaped, flat or many columns."""
        if hasattr(other, "matvec") or is_sparse(other) or is_sigpy(other):
            return _Product(self, as_operator(other))
        x = _unmasked(other)
        if x.shape == self.in_shape:
            return self.forward(x)
        if x.ndim == 2 and x.shape[0] == self.shape[1]:
            return np.stack([self.matvec(column) for column in x.T], axis=1)
        return self.matvec(x)

    def __rmatmul__(self, other: Any) -> "Operator":
        return _Product(as_operator(other), self)

    def __mul__(self, factor: complex) -> "Operator":
        if not isinstance(factor, int | float | complex | np.number):
            return NotImplemented
        return _Multiple(self, factor)

    __rmul__ = __mul__

    def __repr__(self) -> str:
        return f"<{type(self).__name__.lstrip('_')} {self.in_shape} -> {self.out_shape}>"

    def _apply(
        self, action: Callable[[Array], Array], values: ArrayLike, shape: tuple[int, ...]
    ) -> Array:
        x = _unmasked(values)
        size = math.prod(shape)
        if x.shape != shape and x.shape not in ((size,), (size, 1)):
            raise InputError(
                f"{self!r} was given an array of shape {x.shape}; it takes {shape} or ({size},)"
            )
        is_complex = x.dtype.kind == "c"
        is_single = self.keeps_single and x.dtype.char in "fF"
        x = x.astype(("dD", "fF")[is_single][is_complex], copy=False).reshape(shape)
        if is_complex and self.dtype.kind != "c":
            return action(x.real.copy()) + 1j * action(x.imag.copy())
        return action(x)


def resolution(A: Operator, x: Array, damping: float) -> Array:
    """`A.solve_damped(A @ x, damping)`, which under a blur takes half the transforms."""
    return A._apply(lambda x: A._damped_resolution(x, damping), x, A.in_shape)


def solves_exactly(A: Operator) -> bool:
    return A._solves_exactly()


def spectrum(A: Operator) -> damped.Spectrum:
    """Of the smaller of AAᴴ and AᴴA."""
    return A._row_spectrum if A.shape[0] <= A.shape[1] else A._column_spectrum


def on_real_input(A: Operator) -> Operator:
    return A._on_real_input()


class _Adjoint(Operator):
    def __init__(self, inner: Operator) -> None:
        super().__init__(inner.out_shape, inner.in_shape, inner.dtype)
        self.inner, self.keeps_single = inner, inner.keeps_single

    def _forward(self, x: Array) -> Array:
        return self.inner._adjoint(x)

    def _adjoint(self, y: Array) -> Array:
        return self.inner._forward(y)

    def _norm_bound(self) -> float:
        return self.inner.norm_bound()

    def _solve_damped(self, y: Array, damping: float) -> Array:
        if self._has_general_formula() or not (damping and self._solves_exactly()):
            return super()._solve_damped(y, damping)
        return self.inner.forward(y - resolution(self.inner, y, damping)) / damping

    def _solves_exactly(self) -> bool:
        return self._has_general_formula() or (
            not self.inner.real_input and self.inner._solves_exactly()
        )

    @property
    def H(self) -> Operator:
        return self.inner


class _Product(Operator):
    def __init__(self, left: Operator, right: Operator) -> None:
        either_flat = 1 in (len(left.in_shape), len(right.out_shape))
        if left.shape[1] != right.shape[0] or not (either_flat or left.in_shape == right.out_shape):
            raise InputError(
                f"cannot compose {left!r} with {right!r}: "
                f"the first takes shape {left.in_shape}, the second gives {right.out_shape}"
            )
        super().__init__(right.in_shape, left.out_shape, np.result_type(left.dtype, right.dtype))
        self.left, self.right = left, right
        self.keeps_single = left.keeps_single and right.keeps_single
        self.orthonormal_rows = left.orthonormal_rows and right.orthonormal_rows
        self.real_input = right.real_input or (left.real_input and right.dtype.kind != "c")

    def _forward(self, x: Array) -> Array:
        return self.left.forward(self._for_left(x))

    def _adjoint(self, y: Array) -> Array:
        return self._from_left(self.left.adjoint(y))

    def _normal(self, x: Array) -> Array:
        return self._from_left(self.left.normal(self._for_left(x)))

    def _norm_bound(self) -> float:
        return self.left.norm_bound() * self.right.norm_bound()

    def _solve_damped(self, y: Array, damping: float) -> Array:
        if level := self._basis_level:
            return self._from_left(self.left.solve_damped(y, damping / level)) / level
        if level := self._isometry_level:
            back = self.left.adjoint(y).reshape(self.right.out_shape)
            return self.right.solve_damped(back, damping / level) / level
        return super()._solve_damped(y, damping)

    def _damped_resolution(self, x: Array, damping: float) -> Array:
        if not (level := self._basis_level):
            return super()._damped_resolution(x, damping)
        resolved = self._from_left(resolution(self.left, self._for_left(x), damping / level))
        return resolved if level == 1 else resolved / level

    def _solves_exactly(self) -> bool:
        return bool(self._basis_level or self._isometry_level) or self._has_general_formula()

    def _on_real_input(self) -> Operator:
        if self.right.dtype.kind == "c":
            return super()._on_real_input()
        return _Product(self.left._on_real_input(), self.right)

    @cached_property
    def _basis_level(self) -> float:
        """c, if the right factor R has RRᴴ = c·I and the left one solves exactly; otherwise 0."""
        return self.right._row_spectrum.level if self._can_leave_to(self.left) else 0.0

    @cached_property
    def _isometry_level(self) -> float:
        """c, if the left factor L has LᴴL = c·I and the right one solves exactly; otherwise 0."""
        return self.left._column_spectrum.level if self._can_leave_to(self.right) else 0.0

    def _can_leave_to(self, factor: Operator) -> bool:
        drops_part = self.left.real_input and self.right.dtype.kind == "c"
        return not drops_part and factor._solves_exactly()

    def _for_left(self, x: Array) -> Array:
        return self.right.forward(x).reshape(self.left.in_shape)

    def _from_left(self, y: Array) -> Array:
        return self.right.adjoint(y.reshape(self.right.out_shape))


class _Multiple(Operator):
    def __init__(self, inner: Operator, factor: complex) -> None:
        super().__init__(inner.in_shape, inner.out_shape, np.result_type(inner.dtype, factor))
        self.inner, self.factor = inner, factor
        self.real_input, self.keeps_single = inner.real_input, inner.keeps_single

    def _forward(self, x: Array) -> Array:
        return self.factor * self.inner.forward(x)

    def _adjoint(self, y: Array) -> Array:
        return self.inner.adjoint(np.conj(self.factor) * y)

    def _normal(self, x: Array) -> Array:
        return abs(self.factor) ** 2 * self.inner.normal(x)

    def _norm_bound(self) -> float:
        return abs(self.factor) * self.inner.norm_bound()

    def _solve_damped(self, y: Array, damping: float) -> Array:
        if not self.factor:
            return self._adjoint(y)
        return self.inner.solve_damped(y / self.factor, damping / abs(self.factor) ** 2)

    def _damped_resolution(self, x: Array, damping: float) -> Array:
        return resolution(self.inner, x, damping / abs(self.factor) ** 2) if self.factor else 0 * x

    def _solves_exactly(self) -> bool:
        return self.inner._solves_exactly()

    def _on_real_input(self) -> Operator:
        return _Multiple(self.inner._on_real_input(), self.factor)


class _RealInput(Operator):
    """As a real map, it is the operator's real part stacked on its imaginary part."""

    real_input = True

    def __init__(self, inner: Operator) -> None:
        super().__init__(inner.in_shape, inner.out_shape, complex)
        self.inner, self.keeps_single = inner, inner.keeps_single

    def _forward(self, x: Array) -> Array:
        return self.inner.forward(x.real) + 0j

    def _adjoint(self, y: Array) -> Array:
        return self.inner.adjoint(y if self.inner.dtype.kind == "c" else y.real).real

    def _solve_damped(self, y: Array, damping: float) -> Array:
        if self.inner.dtype.kind != "c":
            return self.inner.solve_damped(y.real, damping)
        if self._stacked is None:
            return super()._solve_damped(y, damping)
        return self._stacked.solve_damped(np.r_[y.real.ravel(), y.imag.ravel()], damping)

    def _solves_exactly(self) -> bool:
        if self.inner.dtype.kind != "c":
            return self.inner._solves_exactly()
        return self._stacked is not None or self._has_general_formula()

    @cached_property
    def _stacked(self) -> Operator | None:
        return stacked_parts(self.inner) if damped.is_small(self.inner.matrix) else None


def stacked_parts(A: Operator) -> Operator:
    """A stored matrix's real part above its imaginary part, which is the map of a real x."""
    stack = sys.modules["scipy.sparse"].vstack if is_sparse(A.matrix) else np.vstack
    matrix = as_operator(stack([A.matrix.real, A.matrix.imag]), check_finite=False).matrix
    return _Matrix(matrix, A.in_shape)


def as_operator(A: Any, name: str = "A", *, check_finite: bool = True) -> Operator:
    """Wrap a matrix, or another library's linear operator, as an ``Operator``.

    Parameters
    ----------
    A : array_like, sparse matrix or operator
        A 2-D array, a SciPy sparse matrix, a SciPy or PyLops ``LinearOperator``, or a SigPy
        ``Linop``. A float64 array in C or Fortran order is not copied.
    name : str, default "A"
        What error messages call it.
    check_finite : bool, default True
        Whether to look through a dense array for NaN and infinity.

    Returns
    -------
    Operator
        The wrapped map, or `A` itself if it is an ``Operator`` already.

    Raises
    ------
    InputError
        If a matrix is not 2-D, is empty, or is not finite.

    Examples
    --------
    >>> import csrecover as cs
    >>> cs.operators.as_operator([[1, 2], [3, 4]]).H @ [1, 0]
    array([1., 2.])
    """
    if isinstance(A, Operator):
        return A
    if hasattr(A, "matvec") and hasattr(A, "shape"):
        return _Foreign(A, name)
    if is_sigpy(A):
        return _SigPy(A)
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


def _unmasked(values: Any) -> Array:
    if type(values) is not np.ndarray:
        refuse_masked(values := with_mask(values), "an operator's argument")
    return np.asarray(values)


def is_sparse(value: Any) -> bool:
    # Nobody holds a sparse matrix without having imported scipy.sparse, which is slow to load.
    module = sys.modules.get("scipy.sparse")
    return module is not None and module.issparse(value)


def is_sigpy(value: Any) -> bool:
    return all(hasattr(value, name) for name in ("ishape", "oshape", "apply"))


class _Matrix(Operator):
    def __init__(self, matrix: Any, in_shape: Any = None) -> None:
        super().__init__(in_shape or matrix.shape[1], matrix.shape[0], matrix.dtype)
        self.matrix = matrix
        self._transpose = matrix.T

    def _forward(self, x: Array) -> Array:
        return self.matrix @ x.ravel()

    def _adjoint(self, y: Array) -> Array:
        if self.dtype.kind == "c":  # conjugating the vectors spares a copy of the matrix
            return (self._transpose @ y.conj()).conj().reshape(self.in_shape)
        return (self._transpose @ y).reshape(self.in_shape)


class _Foreign(Operator):
    """A SciPy or PyLops operator, or anything else with `matvec`, `rmatvec` and `shape`."""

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


class _SigPy(Operator):
    keeps_single = True

    def __init__(self, inner: Any) -> None:
        # It states no type, so a product has to show it.
        probe = np.random.default_rng(0).standard_normal(inner.ishape).astype(complex)
        is_complex = bool(np.imag(inner.apply(probe)).any())
        super().__init__(inner.ishape, inner.oshape, complex if is_complex else float)
        self.inner = inner

    def _forward(self, x: Array) -> Array:
        return self._through(self.inner, x)

    def _adjoint(self, y: Array) -> Array:
        return self._through(self.inner.H, y)

    def _through(self, linop: Any, x: Array) -> Array:
        result = np.array(linop.apply(x.astype(np.result_type(x, np.complex64))))
        return result if self.dtype.kind == "c" else result.real
