"""``Lasso`` and ``LassoCV`` with scikit-learn's interface, from the ``[sklearn]`` extra.

Both minimise ‖y − Xw − b‖²/(2·samples) + alpha·‖w‖₁ by ``recover_path``, so ``alpha`` is its
``mu`` divided by the number of samples.
"""

from typing import Any, Self

import numpy as np
from scipy import sparse

from csrecover._checks import Array, as_count, as_number, require
from csrecover._warnings import ignoring, warn
from csrecover.errors import ConvergenceWarning, InputError
from csrecover.sparse.recovery import recover_path

require("sklearn", "sklearn", "csrecover.estimators")
from sklearn import base, exceptions, model_selection  # noqa: E402
from sklearn.utils import validation  # noqa: E402

__all__ = ["Lasso", "LassoCV"]

_LOOSEST_GAP = 1e-6  # relative; a looser `tol` only decides when to warn
_LEAST_ALPHA = 1e-15  # the top of the grid when no feature correlates with y, as it cannot be 0
_GRID_LENGTH = 100  # alphas, as in scikit-learn


class _Linear(base.RegressorMixin, base.BaseEstimator):
    fit_intercept: bool
    positive: bool
    tol: float
    max_iter: int

    def predict(self, X: Any) -> Array:
        """Predict with the fitted linear model.

        Parameters
        ----------
        X : array_like or sparse matrix, shape (samples, features)
            The samples.

        Returns
        -------
        ndarray, shape (samples,) or (samples, targets)
            The predictions, Xw + b.
        """
        validation.check_is_fitted(self)
        X = validation.validate_data(self, X, accept_sparse=["csr", "csc", "coo"], reset=False)
        return X @ self.coef_.T + self.intercept_

    @property
    def sparse_coef_(self) -> Any:
        """The fitted coefficients, as a sparse matrix."""
        return sparse.csr_matrix(self.coef_)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse, tags.target_tags.multi_output = True, isinstance(self, Lasso)
        return tags

    def _checked(self, X: Any, y: Any, weights: Any) -> tuple[Any, Array, Array]:
        X, y = validation.validate_data(
            self,
            X,
            y,
            accept_sparse="csc",
            dtype=[np.float64, np.float32],
            y_numeric=True,
            multi_output=isinstance(self, Lasso),
        )
        weights = validation._check_sample_weight(weights, X, ensure_non_negative=True)
        if not weights.any():
            raise InputError("sample weights must hold a number that is not zero")
        return X, y.astype(float), weights.astype(float)

    def _path(
        self, X: Any, y: Array, weights: Array, alphas: Array, start: Array | None = None
    ) -> tuple[Array, Array, list[Any]]:
        """For one target: the coefficients and the intercept at each alpha, and the results."""
        n = X.shape[1]
        means, mean = _means(X, y, weights) if self.fit_intercept else (np.zeros(n), 0.0)
        if np.ptp(weights):
            A, b, options = self._weighted(X, y - mean, weights, means, start)
        else:
            A, b, options = X, y, {"intercept": self.fit_intercept, "x0": start}
        lower = np.r_[np.zeros(n), np.full(A.shape[1] - n, -np.inf)]
        with ignoring(ConvergenceWarning):
            results = recover_path(
                A,
                b,
                len(y) * alphas,
                tol=min(self.tol, _LOOSEST_GAP),
                max_iter=self.max_iter,
                bounds=(lower, None) if self.positive else None,
                **options,
            )
        for result in (result for result in results if not result.gap <= self.tol):
            warn(result.message, exceptions.ConvergenceWarning, stacklevel=3)
        coefficients = np.array([result.x[:n] for result in results])
        return coefficients, mean - coefficients @ means, results

    def _weighted(
        self, X: Any, centred_y: Array, weights: Array, means: Array, start: Array | None
    ) -> tuple[Any, Array, dict[str, Any]]:
        """Weighted least squares as the plain kind: its matrix, its data and its options."""
        roots = np.sqrt(weights / weights.mean())
        A = sparse.diags(roots) @ (X if sparse.issparse(X) else X - means)
        options: dict[str, Any] = {"x0": start}
        if sparse.issparse(X) and self.fit_intercept:  # an unpenalised column keeps it sparse
            A = sparse.hstack([A, roots[:, None]], "csc")
            options = {"weights": np.r_[np.ones(X.shape[1]), 0]}
        return A, roots * centred_y, options

    def _fit(self, X: Any, y: Array, weights: Array, alpha: float, starts: Any = None) -> Self:
        targets = y.reshape(len(y), -1).T
        can_start = starts is not None and np.size(starts) == len(targets) * X.shape[1]
        starts = np.atleast_2d(starts) if can_start else [None] * len(targets)
        fits = [
            self._path(X, target, weights, np.array([alpha]), start)
            for target, start in zip(targets, starts, strict=True)
        ]
        coefficients, intercepts, results = ([fit[k][0] for fit in fits] for k in range(3))
        single = 0 if len(targets) == 1 else slice(None)
        self.coef_ = np.array(coefficients, X.dtype)[single]
        self.intercept_ = np.array(intercepts, X.dtype)[0 if y.ndim == 1 else slice(None)]
        self.n_iter_ = [max(result.nit, 1) for result in results][single]
        self.dual_gap_ = np.array([result.gap * result.fun / len(y) for result in results])[single]
        return self


def _means(X: Any, y: Array, weights: Array) -> tuple[Array, float]:
    shares = weights / weights.sum()
    return X.T @ shares.astype(X.dtype), float(y @ shares)


class Lasso(_Linear):
    """The Lasso at one value of alpha, in place of scikit-learn's estimator of that name.

    The Lasso [1]_ minimises ‖y − Xw − b‖²/(2·samples) + alpha·‖w‖₁.

    Parameters
    ----------
    alpha : float, default 1.0
        The weight of the penalty, in the units of X times y.
    fit_intercept : bool, default True
        Whether to fit the unpenalised constant b.
    max_iter : int, default 1000
        The most iterations of a solve, each of which is one pass over X.
    tol : float, default 1e-4
        The duality gap, as a share of the objective, above which there is a warning. A solve aims
        at this or at 1e-6, whichever is less.
    warm_start : bool, default False
        Whether a fit starts from the coefficients of the last one.
    positive : bool, default False
        Whether to keep the coefficients non-negative.
    precompute, copy_X, random_state, selection : optional
        Accepted as in scikit-learn, and ignored. X is never changed.

    Attributes
    ----------
    coef_ : ndarray, shape (features,) or (targets, features)
        The coefficients w.
    intercept_ : float or ndarray
        The constant b.
    n_iter_ : int or list of int
        The iterations of the solve.
    dual_gap_ : float or ndarray
        Its duality gap, in the units of the objective.

    References
    ----------
    .. [1] R. Tibshirani, "Regression shrinkage and selection via the lasso", 1996.

    Examples
    --------
    >>> from csrecover.estimators import Lasso
    >>> Lasso(alpha=0.1).fit([[0, 0], [1, 0], [2, 0]], [0, 1, 2]).coef_.round(2)
    array([0.85, 0.  ])
    """

    def __init__(
        self,
        alpha: float = 1.0,
        *,
        fit_intercept: bool = True,
        precompute: Any = False,
        copy_X: bool = True,
        max_iter: int = 1000,
        tol: float = 1e-4,
        warm_start: bool = False,
        positive: bool = False,
        random_state: Any = None,
        selection: str = "cyclic",
    ) -> None:
        self.alpha, self.fit_intercept, self.positive = alpha, fit_intercept, positive
        self.max_iter, self.tol, self.warm_start = max_iter, tol, warm_start
        self.precompute, self.copy_X = precompute, copy_X
        self.random_state, self.selection = random_state, selection

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit the coefficients.

        Parameters
        ----------
        X : array_like or sparse matrix, shape (samples, features)
            The design matrix. Its columns are not rescaled.
        y : array_like, shape (samples,) or (samples, targets)
            The response.
        sample_weight : array_like, shape (samples,), optional
            A non-negative weight for each sample.

        Returns
        -------
        self
            The fitted estimator.

        Warns
        -----
        sklearn.exceptions.ConvergenceWarning
            If a solve ends with a duality gap above ``tol``.
        """
        start = getattr(self, "coef_", None) if self.warm_start else None
        return self._fit(*self._checked(X, y, sample_weight), as_number(self.alpha, "alpha"), start)


class LassoCV(_Linear):
    """The Lasso with alpha chosen by cross-validation, in place of scikit-learn's estimator.

    Each fold solves the Lasso [1]_ along its whole regularisation path, with warm starts [2]_. The
    alpha with the least mean squared error on the held-out samples is then fitted to all the data.

    Parameters
    ----------
    eps : float, default 1e-3
        The smallest alpha of the grid, as a share of the one at which the first feature joins.
    n_alphas : int, optional
        The length of the grid, under scikit-learn's older name. It overrides a count in `alphas`.
    alphas : int or array_like, default 100
        The length of the geometric grid, or the values to try.
    cv : int, splitter or iterable, optional
        The number of folds, by default 5, or the splits as scikit-learn takes them.
    fit_intercept, max_iter, tol, positive : optional
        As in :class:`Lasso`.
    precompute, copy_X, verbose, n_jobs, random_state, selection : optional
        Accepted as in scikit-learn, and ignored. X is never changed.

    Attributes
    ----------
    alpha_ : float
        The chosen weight of the penalty.
    alphas_ : ndarray, shape (alphas,)
        The grid, from the largest value down.
    mse_path_ : ndarray, shape (alphas, folds)
        The mean squared error on each fold's held-out samples.
    coef_, intercept_, n_iter_, dual_gap_
        Those of :class:`Lasso`, for the final fit at the chosen alpha.

    References
    ----------
    .. [1] R. Tibshirani, "Regression shrinkage and selection via the lasso", 1996.
    .. [2] J. Friedman, T. Hastie and R. Tibshirani, "Regularization paths for generalized
       linear models via coordinate descent", 2010.

    Examples
    --------
    >>> import numpy as np
    >>> from csrecover.estimators import LassoCV
    >>> X = np.random.default_rng(0).normal(size=(40, 10))
    >>> model = LassoCV(cv=3).fit(X, 2 * X[:, 3])
    >>> np.flatnonzero(model.coef_.round(1)).tolist()
    [3]
    """

    def __init__(
        self,
        *,
        eps: float = 1e-3,
        n_alphas: int | None = None,
        alphas: Any = 100,
        fit_intercept: bool = True,
        precompute: Any = "auto",
        max_iter: int = 1000,
        tol: float = 1e-4,
        copy_X: bool = True,
        cv: Any = None,
        verbose: Any = False,
        n_jobs: int | None = None,
        positive: bool = False,
        random_state: Any = None,
        selection: str = "cyclic",
    ) -> None:
        self.eps, self.n_alphas, self.alphas, self.cv = eps, n_alphas, alphas, cv
        self.fit_intercept, self.positive = fit_intercept, positive
        self.max_iter, self.tol = max_iter, tol
        self.precompute, self.copy_X = precompute, copy_X
        self.verbose, self.n_jobs = verbose, n_jobs
        self.random_state, self.selection = random_state, selection

    def fit(self, X: Any, y: Any, sample_weight: Any = None, groups: Any = None) -> Self:
        """Choose alpha by cross-validation, and fit the coefficients to all the data at it.

        Parameters
        ----------
        X, y, sample_weight : array_like
            As in :meth:`Lasso.fit`, for one target. It warns in the same way.
        groups : array_like, shape (samples,), optional
            Each sample's group, for a splitter such as ``GroupKFold``.

        Returns
        -------
        self
            The fitted estimator.
        """
        X, y, weights = self._checked(X, y, sample_weight)
        self.alphas_, errors = self._grid(X, y, weights), []
        for train, test in model_selection.check_cv(self.cv).split(X, y, groups):
            coefficients, intercepts, _ = self._path(
                X[train], y[train], weights[train], self.alphas_
            )
            misfits = X[test] @ coefficients.T + intercepts - y[test, None]
            errors.append(np.average(misfits**2, axis=0, weights=weights[test]))
        self.mse_path_ = np.transpose(errors)
        self.alpha_ = float(self.alphas_[self.mse_path_.mean(axis=1).argmin()])
        return self._fit(X, y, weights, self.alpha_)

    def _grid(self, X: Any, y: Array, weights: Array) -> Array:
        if np.ndim(self.alphas):
            return np.sort(np.asarray(self.alphas, float))[::-1]
        residual = y - np.average(y, weights=weights) * self.fit_intercept
        correlations = X.T @ (residual * weights / weights.sum())
        top = max((correlations if self.positive else np.abs(correlations)).max(), _LEAST_ALPHA)
        count = as_count(self.n_alphas or self.alphas or _GRID_LENGTH, "alphas")
        return np.geomspace(top, top * as_number(self.eps, "eps", positive=True), count)
