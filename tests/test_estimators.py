import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from sklearn import linear_model
from sklearn.utils.estimator_checks import parametrize_with_checks

from csrecover.estimators import Lasso, LassoCV

RNG = np.random.default_rng(0)
X = RNG.normal(2, 1, (60, 25)) * (RNG.random((60, 25)) < 0.6)
Y, WEIGHTS = X[:, :4] @ [3, -2, 1, 1] + RNG.normal(5, 1, 60), RNG.random(60)
EXACT = {"tol": 1e-12, "max_iter": 100_000}


@parametrize_with_checks([Lasso(alpha=0.01), LassoCV(alphas=10, cv=3)])
def test_scikit_learns_own_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize("form", [np.array, sparse.csr_array])
@pytest.mark.parametrize("weights", [None, WEIGHTS], ids=["even", "weighted"])
@pytest.mark.parametrize("options", [{}, {"positive": True}, {"fit_intercept": False}], ids=str)
def test_both_agree_with_scikit_learns(form, weights, options):
    for ours, theirs in (
        (Lasso(0.1, **options), linear_model.Lasso(0.1, **options, **EXACT)),
        (
            LassoCV(alphas=[0.01, 1, 0.1, 0.3], **options),
            linear_model.LassoCV(alphas=[0.01, 1, 0.1, 0.3], **options, **EXACT),
        ),
    ):
        ours.fit(form(X), Y, weights), theirs.fit(X, Y, weights)
        assert np.allclose(ours.coef_, theirs.coef_, atol=1e-4)
        assert np.allclose(ours.predict(form(X)), theirs.predict(X), atol=1e-3)
    assert np.allclose(ours.mse_path_, theirs.mse_path_, rtol=1e-3)


def test_the_grid_and_the_names_are_scikit_learns():
    table = pd.DataFrame(X).add_prefix("gene")
    ours, theirs = LassoCV().fit(table, Y), linear_model.LassoCV(**EXACT).fit(table, Y)
    assert np.allclose(ours.alphas_, theirs.alphas_) and ours.alpha_ == pytest.approx(theirs.alpha_)
    assert ours.feature_names_in_.tolist() == table.columns.tolist()
