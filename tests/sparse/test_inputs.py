"""A real x from complex data, and values that carry labels."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, sparse
from scipy.sparse.linalg import aslinearoperator

import csrecover as cs

FORMS = [np.asarray, sparse.csr_array, aslinearoperator]


def fourier_samples(count=12):
    rng, truth = np.random.default_rng(0), np.zeros(128)
    truth[rng.choice(128, 5, replace=False)] = rng.uniform(1, 2, 5)
    rows = rng.choice(np.arange(1, 64), count, replace=False)
    return np.fft.fft(np.eye(128), norm="ortho")[rows], truth


@pytest.mark.parametrize("form", FORMS)
def test_bounds_give_the_linear_programs_real_x(form):
    A, truth = fourier_samples()
    y = A @ truth
    program = optimize.linprog(np.ones(128), A_eq=np.r_[A.real, A.imag], b_eq=np.r_[y.real, y.imag])
    x = cs.recover(form(A), y, noise=0, bounds=(0, None)).x
    assert x.dtype == float and np.allclose(x, program.x, atol=1e-4)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("method", ["auto", "fista", "hsg-v"])
def test_real_is_the_lasso_on_stacked_parts(form, method):
    A, truth = fourier_samples(30)
    y = A @ truth + 0.02 * np.random.default_rng(1).normal(size=(30, 2)) @ [1, 1j]
    expected = cs.recover(np.r_[A.real, A.imag], np.r_[y.real, y.imag], 0.02)
    result = cs.recover(form(A), y, 0.02, real=True, method=method)
    assert result.x.dtype == float and result.fun == pytest.approx(expected.fun, rel=2e-6)


@pytest.mark.parametrize("form", FORMS)
def test_real_with_noise_or_a_complex_intercept(form):
    A, truth = fourier_samples(30)
    x = cs.recover(form(A), A @ truth, noise=0.05, real=True).x
    assert np.linalg.norm(A @ (truth - x)) == pytest.approx(0.05 * 30**0.5, rel=2e-3)
    result = cs.recover(form(A), A @ truth + (3 - 2j), 1e-3, real=True, intercept=True)
    assert np.allclose(result.x, truth, atol=0.02) and abs(result.intercept - (3 - 2j)) < 0.01


NAMES = ["treatment"] * 2 + ["site"] * 4 + ["age"] * 6
WEIGHTS = {"treatment": 0.0, "site": 1.0, "age": 5.0}


def table():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(120, 12))
    return X, X[:, :5] @ [2, -1, 0.2, 0.1, 1] + 0.3 * rng.normal(size=120)


@pytest.mark.parametrize("form", [dict, pd.Series])
@pytest.mark.parametrize("rename", [str, lambda name: len(name)])
def test_each_named_group_gets_its_own_weight(form, rename):
    A, y = table()
    weights = form({rename(name): weight for name, weight in WEIGHTS.items()})
    x = cs.recover(A, y, 60, groups=[rename(name) for name in NAMES], weights=weights).x
    pull = A.T @ (y - A @ x)  # the optimality conditions, group by group
    assert np.allclose(pull[:2], 0, atol=1e-3) and not x[6:].any()
    assert np.allclose(pull[2:6], 60 * x[2:6] / np.linalg.norm(x[2:6]), rtol=1e-3)


def test_doubtful_group_weights_are_named():
    A, y = table()
    with pytest.warns(UserWarning, match="sorted order") as caught:
        cs.recover(A, y, 60, groups=NAMES, weights=[0, 1, 5])
    assert caught[0].filename == __file__
    with pytest.raises(cs.InputError, match="labelled.*sex.*groups are.*age"):
        cs.recover(A, y, 60, groups=NAMES, weights=pd.Series({"site": 1, "sex": 2, "age": 3}))


def test_a_series_follows_the_columns_of_a_data_frame():
    A, y = table()
    frame = pd.DataFrame(A, columns=list("abcdefghijkl"))
    ramp = np.linspace(0.1, 3, 12)

    def shuffled(values):
        return pd.Series(values, frame.columns).iloc[::-1]

    for plain, labelled in [
        ({"weights": ramp}, {"weights": shuffled(ramp)}),
        ({"bounds": (None, ramp)}, {"bounds": (None, shuffled(ramp))}),
        ({"groups": NAMES}, {"groups": shuffled(NAMES)}),
    ]:
        assert np.allclose(cs.recover(frame, y, 20, **labelled).x, cs.recover(A, y, 20, **plain).x)
