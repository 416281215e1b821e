import numpy as np
import pytest
from scipy import optimize

import csrecover as cs
from csrecover.experiments import problems, published
from csrecover.monotone import accelerated
from csrecover.monotone.methods import METHODS

SETS = [
    cs.sets.NonNegative(),
    cs.sets.Box(-1, [1, 2, 3, 4]),
    cs.sets.CappedSum(2, -0.5),
    cs.sets.Ball(2, 0.3),
]
SKEW = np.eye(4) + np.eye(4, k=1) - np.eye(4, k=-1)
KINDS = {
    "smooth": (lambda x: np.exp(x) - 1.2, None),
    "nonsmooth": (lambda x: 2 * x - np.sin(np.abs(x - 1)), None),
    "not a gradient": (lambda x: SKEW @ (x - 0.25), None),
    "complementarity": (lambda x: np.minimum(x, 0.5 * x + [-1, 1, -2, 2]), SETS[0]),
    "own projection": (lambda x: x**3 + x - 0.3, lambda x: np.clip(x, 0, 1)),
    "NaN outside its domain": (lambda x: 5 * np.log(x), cs.sets.Box(0.01)),
} | {type(s).__name__: (lambda x: np.tanh(x - 0.2), s) for s in SETS}


@pytest.mark.parametrize("method", ["auto", *METHODS])
@pytest.mark.parametrize("kind", KINDS)
def test_every_method_on_every_kind(method, kind):
    F, constraint = KINDS[kind]
    if kind == "not a gradient" and method in ("msg-v", "hsg-v"):
        # Their unprojected steps can undo the projected one. They must say so, and M=1 mends it.
        with pytest.warns(cs.ConvergenceWarning):
            assert not cs.root(F, [3, 0.5, 2, 1.5], method=method, max_iter=500).success
        method = type(METHODS[method])(M=1)
    calls = []
    result = cs.root(
        lambda x: calls.append(1) or F(x),
        [3, 0.5, 2, 1.5],
        method=method,
        constraint=constraint,
        max_iter=100_000,  # SCALCG's count swings with the rounding
    )
    assert result.success and np.linalg.norm(F(result.x)) <= 1e-6
    assert np.array_equal(result.fun, F(result.x)) and result.nfev == len(calls)
    assert constraint is None or np.allclose(constraint(result.x), result.x, rtol=0, atol=1e-14)


@pytest.mark.parametrize("method", ["auto", *METHODS])
@pytest.mark.parametrize(
    ("F", "constraint"),
    [
        (lambda x: x**2 + 1, None),
        (lambda x: -1 - np.abs(x), None),
        (lambda x: np.arctan(x) + 2, None),
        (lambda x: x * np.nan, None),
        (lambda x: np.where(x == 1, 1, np.nan), None),
        (lambda x: x + 1, SETS[0]),
        (lambda x: x - 1, cs.sets.Box(2, 3)),
    ],
)
def test_no_false_success(method, F, constraint):
    with pytest.warns(cs.ConvergenceWarning):
        result = cs.root(F, np.ones(3), method=method, constraint=constraint, max_iter=200)
    assert not result.success and np.isfinite(result.x).all()
    assert constraint is None or np.array_equal(constraint(result.x), result.x)


def test_halilus_tables():
    rows = [
        row for row in published.rows("halilu") if row["reproduced"] == "yes" and row["n"] == "1000"
    ]
    assert len(rows) > 90
    assert [row for row in rows if not published.matches(row, published.rerun("halilu", row))] == []


def test_yus_tables():
    steady = {("1", "msg-v"), ("2", "msg"), ("2", "msg-v"), ("2", "hsg-v"), ("3", "hsg-v")}
    rows = [row for row in published.rows("yu") if (row["problem"], row["method"]) in steady]
    assert len(rows) == 300
    assert sum(published.matches(row, published.rerun("yu", row)) for row in rows) >= 285


def test_any_shape_and_an_f_that_works_in_place():
    target, x0 = np.arange(6.0).reshape(2, 3), np.zeros((2, 3))
    result = cs.root(lambda x: np.subtract(x, target, out=x), x0)
    assert np.allclose(result.x, target, atol=1e-6) and not x0.any()


def test_a_plain_class_is_a_method_and_a_callback_can_stop():
    class Steepest:
        def direction(self, step):
            return -step.f_end

    assert np.allclose(cs.root(np.expm1, [1, 2], method=Steepest()).x, 0, atol=1e-6)
    with pytest.warns(cs.ConvergenceWarning, match="callback"):
        assert cs.root(np.expm1, [1, 2], callback=lambda x: next(iter(()))).nit == 1


@pytest.mark.parametrize("seed", range(5))
def test_capped_sum_projects_as_a_quadratic_program(seed):
    x = np.random.default_rng(seed).normal(1, 2, 6)
    cap = {"type": "ineq", "fun": lambda z: 1 - z.sum()}
    nearest = optimize.minimize(
        lambda z: np.sum((z - x) ** 2), 0 * x, bounds=[(-1, None)] * 6, constraints=cap, tol=1e-12
    )
    assert np.allclose(cs.sets.CappedSum(1, -1).project(x), nearest.x, atol=1e-5)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: cs.root(np.sin, [np.nan]), "x0 holds NaN"),
        (lambda: cs.root(np.sum, [1, 2]), "F must return"),
        (lambda: cs.root(np.sin, [1], method="x"), "unknown method 'x'.*hddm"),
        (lambda: cs.root(np.sin, [1, 2], constraint=SETS[1]), "constraint"),
        (lambda: cs.HDDM(rho=1), "rho"),
    ],
)
def test_bad_input_is_named(call, words):
    with pytest.raises(cs.InputError, match=words):
        call()


@pytest.mark.parametrize("scale", [1e-9, 1, 1e9])
def test_the_default_solves_the_collections_in_any_units(scale):
    easy = [p for paper in ("yu", "halilu", "scalcg") for p in problems.collection(paper, [50])]
    for problem, most in [*((p, 100) for p in easy), *((p, 900) for p in problems.hard_problems())]:
        result = cs.root(
            lambda x, F=problem.F: scale * F(x),
            problem.x0,
            constraint=problem.constraint,
            tol=scale * problem.tol,
        )
        assert np.linalg.norm(problem.F(result.x)) <= 1.001 * problem.tol
        assert result.nfev <= most, problem.name


@pytest.mark.parametrize(
    "F",
    [
        lambda x: np.cbrt(x - 1),
        lambda x: np.clip(x - 40, -1, 1),
        lambda x: np.arctan(x - 1e4),
        lambda x: (SKEW - np.eye(4)) @ x - 9,
        lambda x: (x - 7) / max(np.linalg.norm(x - 7), 1e-3),
        lambda x: x - 1e9,
    ],
)
@pytest.mark.parametrize("fast", [True, False])
def test_the_default_and_its_safeguard_alone_where_slopes_mislead(F, fast, monkeypatch):
    if not fast:
        for name in ("_secant_steps", "_newton_steps"):
            monkeypatch.setattr(accelerated, name, lambda *_: ())
    assert cs.root(F, [3, 0.5, 2, 1.5], tol=1e-3).success


@pytest.mark.parametrize("seed", range(12))
def test_the_default_on_plateaus_and_at_a_root_on_the_sets_edge(seed):
    rng = np.random.default_rng(seed)
    B, root, start = rng.normal(size=(20, 10 + 10 * (seed % 2))), *rng.normal(size=(2, 20))
    assert cs.root(lambda x: B @ np.tanh(B.T @ (x - 30 * root)), 10 * start).success
    edge = root.clip(0)
    assert cs.root(lambda x: B @ B.T @ (x - edge), start, constraint=SETS[0]).success


def binding(unit, factor=1.0):
    """A ligand's equilibrium with a protein: F, the totals, and the quadratic's roots."""
    total, protein, kd = unit * np.array([2.0, 5, 20]), 10 * unit, unit
    slope = protein + kd - total
    exact = (np.sqrt(slope**2 + 4 * kd * total) - slope) / 2
    return lambda x: factor * (x + protein * x / (kd + abs(x)) - total), total, exact


@pytest.mark.parametrize("method", ["auto", "hsg-v", "hddm"])
@pytest.mark.parametrize("unit", [2e-7, 1e-9, 1e-15])
def test_small_units_do_not_make_the_start_a_root(method, unit):
    F, start, exact = binding(unit)
    result = cs.root(F, start, method=method, constraint=cs.sets.NonNegative())
    assert result.success and np.allclose(result.x, exact, rtol=2e-3, atol=0)


def test_a_small_f_is_solved_doubted_or_left_to_the_callers_tol(recwarn):
    F, start, exact = binding(1.0, 1e-12)
    assert np.allclose(cs.root(F, start).x, exact, rtol=1e-3)
    assert cs.root(F, exact * (1 + 1e-8)).nit == cs.root(F, start, tol=1e-6).nit == 0
    assert not recwarn
    with pytest.warns(UserWarning, match="tol in the units of F"):
        cs.root(F, start, method="hddm", max_iter=20)
