"""Raw regression tables, and the penalties that go with them."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, sparse
from scipy.sparse.linalg import aslinearoperator
from sklearn import linear_model

import csrecover as cs
from csrecover.sparse import batches

RNG = np.random.default_rng(0)
A = RNG.normal(1, 1, (50, 90)) * (RNG.random((50, 90)) < 0.7)
Y = A[:, :6] @ RNG.normal(size=(6, 3)) + RNG.normal(0, 0.1, (50, 3))
FORMS = [np.array, np.asfortranarray, sparse.csc_array, aslinearoperator]
EXACT = {"tol": 1e-12, "max_iter": 100_000}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("mu", [None, 3])
def test_a_constant_in_y_changes_only_the_intercept(form, mu):
    plain, raised = (cs.recover(form(A), Y + c, mu, intercept=True) for c in (0, 2e6))
    assert np.allclose(plain.x, raised.x, atol=1e-4)
    assert np.allclose(raised.intercept - plain.intercept, 2e6, rtol=0, atol=1e-3)


def test_a_free_column_is_fitted_before_mu_is_chosen():
    y, free = Y[:, 0] + 2000, {"weights": np.r_[np.ones(90), 0]}
    first = cs.recover_path(np.c_[A, np.ones(50)], y, **free)[0]
    assert first.mu == pytest.approx(np.abs((A - A.mean(axis=0)).T @ y).max())
    chosen = cs.recover(np.c_[A, np.ones(50)], y, **free)
    assert np.allclose(chosen.x[:90], cs.recover(A, y, intercept=True).x, atol=1e-3)


@pytest.mark.parametrize("unit", [1e3, 1e6])
def test_one_column_in_other_units(unit):
    table = np.random.default_rng(1).normal(size=(200, 11))
    y = table[:, :5] @ [1, 2, 0, 0, -1] + 0.1 * table[:, 10]
    table = table[:, :10] * np.r_[unit, np.ones(9)]
    assert np.std(y - table @ cs.recover(table, y).x) < 0.11


def test_boolean_and_nullable_columns():
    table = pd.get_dummies(pd.DataFrame({"size": A[:30, 0], "kind": list("abc") * 10}))
    table["count"] = pd.array(range(30), "Int64")
    y = 2 * table["size"] + table["kind_a"]
    assert np.array_equal(cs.recover(table, y, 0.1).x, cs.recover(table.astype(float), y, 0.1).x)
    table.loc[3, "count"] = pd.NA
    with pytest.raises(cs.InputError, match=r"NaN at index \(3, 4\)"):
        cs.recover(table, y, 0.1)


@pytest.mark.parametrize("order", "CF")
def test_single_precision_is_not_copied_and_its_gap_is_true(order):
    single = np.array(RNG.standard_normal((400, 8000), np.float32), order=order)
    y = single[:, :10].sum(axis=1) + 5
    cs.recover(single[:9].copy(order), y[:9], 1, intercept=True)  # loads the compiled code
    tracemalloc.start()
    result = cs.recover(single, y, 40, intercept=True, tol=1e-10)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < single.nbytes / 2
    assert result.fun == pytest.approx(
        cs.recover(single * np.ones(1), y, 40, intercept=True).fun, rel=1e-10
    )


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("intercept", [False, True])
@pytest.mark.parametrize(("l2", "joint"), [(0, False), (2, False), (0, True), (2, True)])
def test_against_scikit_learn(form, intercept, l2, joint):
    kind = linear_model.MultiTaskElasticNet if joint else linear_model.ElasticNet
    model = kind((3 + l2) / 50, l1_ratio=3 / (3 + l2), fit_intercept=intercept, **EXACT).fit(A, Y)
    result = cs.recover(form(A), Y, 3, l2=l2, joint=joint, intercept=intercept, tol=1e-11)
    assert np.allclose(result.x, model.coef_.T, atol=1e-4)
    assert not intercept or np.allclose(result.intercept, model.intercept_, atol=1e-4)


def test_closed_forms():
    shrunk = cs.recover(np.eye(4), [3, 0.6, 4, 0.8], 2, groups=["a", "b", "a", "b"])
    assert np.allclose(shrunk.x, [1.8, 0, 2.4, 0]) and shrunk.fun == pytest.approx(2.5 + 6)
    ridge = cs.recover(A, Y[:, 0], 0, l2=5, tol=1e-12).x
    assert np.allclose(ridge, np.linalg.solve(A.T @ A + 5 * np.eye(90), A.T @ Y[:, 0]), atol=1e-5)


@pytest.mark.parametrize("seed", range(100))
def test_success_bounds_the_excess_under_every_option(seed):
    rng = np.random.default_rng(seed)
    m, n, sides = *rng.integers(2, 30, 2), rng.choice([1, 1, 3])
    X = rng.normal(size=(m, n)) + rng.choice([0, 2]) * rng.normal(size=(m, 1))
    y = rng.normal(size=(m, sides)) + (1j * rng.normal(size=(m, sides)) if seed % 7 == 0 else 0)
    groups = rng.integers(n // 2 + 1, size=n) if rng.random() < 0.5 else np.arange(n)
    weights = rng.choice([1, 1, 1, 0, 3], n)[groups] if seed % 3 == 0 else np.ones(n)
    l2, intercept = rng.choice([0, 0, 0.01, 3]), rng.random() < 0.5
    mu = np.abs(X.T @ y).max() * 10 ** rng.uniform(-2, 0)
    options = {"weights": weights, "l2": l2, "intercept": intercept, "joint": True}
    options["groups"] = groups if np.ptp(np.diff(groups)) else None
    groups = np.arange(n) if options["groups"] is None else groups

    def objective(result):
        x = result.x.reshape(n, -1)
        misfit = y - X @ x - (result.intercept if intercept else 0)
        norms = (np.linalg.norm(weights[groups == g, None] * x[groups == g]) for g in set(groups))
        return (np.linalg.norm(misfit) ** 2 + l2 * np.linalg.norm(x) ** 2) / 2 + mu * sum(norms)

    loose = cs.recover(FORMS[seed % 4](X), y, mu, tol=1e-2, **options)
    fine = cs.recover(X, y, mu, tol=1e-8, method="fista" if seed % 2 else "auto", **options)
    assert loose.fun == pytest.approx(objective(loose), abs=1e-12)
    assert objective(loose) - objective(fine) <= loose.gap * loose.fun + 1e-12
    assert objective(fine) <= objective(loose) * (1 + 1e-8) + 1e-12


@pytest.mark.parametrize("options", [{"joint": True}, {"l2": 0.1}, {"groups": np.arange(90) // 3}])
def test_mu_is_chosen_under_each_penalty(options):
    result = cs.recover(A, Y, intercept=True, **options)
    assert np.abs(result.x[6:]).max() < 0.1 and np.std(Y - A @ result.x - result.intercept) < 0.15
    fitted = cs.recover(A, Y, noise=0.5, **options).x
    assert np.sqrt(np.mean((Y - A @ fitted) ** 2)) == pytest.approx(0.5, rel=0.01)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"groups": [1, 2]}, "each of x's 90"),
        ({"groups": np.arange(90) // 2, "weights": np.arange(90)}, "same within a group"),
        ({"joint": True, "bounds": (0, None)}, "bounds cannot"),
        ({"joint": True, "method": "hddm"}, "cannot take groups"),
        ({"l2": -1}, "l2 must"),
    ],
)
def test_bad_options(options, words):
    with pytest.raises(cs.InputError, match=words):
        cs.recover(A, Y, 1, **options)


@pytest.mark.parametrize("options", [{}, {"intercept": True, "l2": 1}])
def test_many_sides_in_batches_are_solved_as_each_alone(options, monkeypatch):
    monkeypatch.setattr(batches, "_LEAST_ENTRIES", 1)
    sides = np.c_[0 * Y[:, 0], Y @ RNG.normal(size=(3, 19))]
    together = cs.recover(A, sides, 2, tol=1e-10, **options).x
    assert np.allclose(
        together.T, [cs.recover(A, y, 2, tol=1e-10, **options).x for y in sides.T], atol=1e-5
    )
    with pytest.raises(cs.InputError, match="tol"):
        cs.recover_path(A, sides, tol=-1)


@pytest.mark.parametrize("count", [12, 400], ids=["sparse", "compressible"])
def test_basis_pursuit_by_projections_is_the_linear_program(count):
    operator, x = cs.operators.ScrambledDCT((20, 20), 0.3), np.zeros(400)
    x[:count] = np.random.default_rng(0).normal(size=count) / np.arange(1, count + 1)
    matrix = 3 * (operator @ np.eye(400))
    result = cs.recover(aslinearoperator(matrix), matrix @ x, noise=0)
    least = optimize.linprog(np.ones(800), A_eq=np.c_[matrix, -matrix], b_eq=matrix @ x).fun
    assert result.fun == pytest.approx(least, rel=1e-6) and "tol = 1e-06" in result.message
    assert np.allclose(matrix @ result.x, matrix @ x, rtol=0, atol=1e-8)
    assert count == 400 or np.array_equal(result.x != 0, x != 0)
