import numpy as np
import pytest
from scipy import optimize, sparse
from scipy.sparse.linalg import aslinearoperator

import csrecover as cs
from csrecover.fixedpoint import Term, subgradient_projection


@pytest.mark.parametrize("seed", range(4))
def test_fused_lasso_against_the_linear_program(seed):
    rng = np.random.default_rng(seed)
    B = rng.standard_normal((20, 50))
    b = B @ (rng.uniform(-1, 1, 50) * (rng.random(50) < 0.2))
    L = np.r_[np.eye(50), np.diff(np.eye(50), axis=0)]
    optimum = optimize.linprog(
        np.r_[np.zeros(50), np.ones(99)],
        np.block([[L, -np.eye(99)], [-L, -np.eye(99)]]),
        np.zeros(198),
        np.c_[B, np.zeros((20, 99))],
        b,
        [(-1, 1)] * 50 + [(0, None)] * 99,
    ).fun
    with pytest.warns(cs.ConvergenceWarning):
        result = cs.fused_lasso(B, b, step=0.5, tol=0, max_iter=20_000)
    assert result.fun == pytest.approx(optimum, rel=0.01)
    assert np.linalg.norm(B @ result.x - b) <= 0.01 * np.linalg.norm(b)


def test_many_terms_with_a_sublevel_set():
    """The point nearest (3, 3) with x₀ ≤ 0.5 and x₁² ≤ 1."""
    disc = subgradient_projection(lambda z: z @ z - 1, lambda z: 2 * z)
    terms = [Term([[1, 0]], S=cs.sets.Box(None, 0.5)), Term([[0, 1]], S=disc)]
    result = cs.fssm([0, 0], terms, subgradient=lambda x: x - 3, step=1, tol=1e-6)
    assert np.allclose(result.x, [0.5, 1], atol=0.01)
    with pytest.raises(cs.InputError, match="gamma"):
        cs.fssm([0, 0], terms, gamma=0.6)


@pytest.mark.parametrize("method", ["fp1", "fp2"])
@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array, aslinearoperator])
@pytest.mark.parametrize("scale", [1e-9, 1, 1e9])
def test_linear_shrinkage_is_the_lasso(method, form, scale):
    rng = np.random.default_rng(0)
    A, y = rng.standard_normal((30, 60)), scale * rng.standard_normal(30)
    result = cs.sparse_root(
        lambda x: A @ x - y, lambda x: form(A), np.zeros(60), 2 * scale, method=method
    )
    assert np.allclose(result.x / scale, cs.recover(A, y, 2 * scale).x / scale, atol=1e-4)


@pytest.mark.parametrize("method", ["fp1", "fp2", "ds"])
def test_nonlinear_shrinkage_against_the_closed_form(method):
    """u = eˣ solves (u − 3)·u + mu = 0, and an entry with no pull stays at zero."""
    mu = 0 if method == "ds" else 0.5
    result = cs.sparse_root(
        lambda x: np.exp(x) - [3, 1], lambda x: np.diag(np.exp(x)), [0.5, 0.5], 0.5, method=method
    )
    assert np.allclose(result.x, [np.log(1.5 + np.sqrt(2.25 - mu)), 0], atol=1e-4)


def test_shrinkage_reports_nan():
    with pytest.warns(cs.ConvergenceWarning, match="NaN"):
        assert not cs.sparse_root(lambda x: x * np.nan, np.eye(2), [1, 1], 1).success
