import numpy as np
import pylops
import pytest
from scipy import optimize, sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import csrecover as cs
from csrecover.experiments import signal
from csrecover.sparse.inputs import METHOD_NAMES

CORE = ["hsg-v", "hddm", "sgcs"]
FAMILIES = ["auto", "fista", "fpc", *CORE]


def spikes(m=40, n=100, k=5, noise=0.01, seed=0):
    rng = np.random.default_rng(seed)
    A, x = rng.standard_normal((m, n)), np.zeros(n)
    x[rng.choice(n, k, replace=False)] = rng.choice([-1, 1], k)
    y = A @ x + noise * rng.standard_normal(m)
    return A, y, x, 0.05 * np.abs(A.T @ y).max()


def outside_gap(A, y, mu, x):
    r = y - A @ x
    theta = r * min(1, mu / np.abs(A.conj().T @ r).max())
    primal = 0.5 * np.vdot(r, r).real + mu * np.abs(x).sum()
    return 1 - (np.vdot(theta, y).real - 0.5 * np.vdot(theta, theta).real) / primal


def lbfgs_objective(A, y, mu, weights=1.0, lower=-np.inf, upper=np.inf):
    """SciPy's answer, through x = u − v."""
    n = A.shape[1]

    def value(z):
        r = A @ (z[:n] - z[n:]) - y
        g = A.T @ r
        return 0.5 * r @ r + mu * np.sum(weights * (z[:n] + z[n:])), np.r_[
            mu * weights + g, mu * weights - g
        ]

    box = [(max(lower, 0), max(upper, 0))] * n + [(max(-upper, 0), max(-lower, 0))] * n
    options = {"ftol": 1e-16, "gtol": 1e-12, "maxiter": 20_000, "maxfun": 40_000}
    return optimize.minimize(value, np.zeros(2 * n), jac=True, bounds=box, options=options).fun


@pytest.mark.parametrize("method", CORE)
def test_the_signal_experiment(method):
    p = signal.spikes(seed=1)
    result = cs.recover(p.A, p.y, p.mu, method=method, stop="objective")
    assert result.success and result.nit <= 400 and cs.metrics.mse(p.truth, result.x) <= 5e-6
    assert result.gap == pytest.approx(outside_gap(p.A.matrix, p.y, p.mu, result.x), abs=1e-9)
    assert cs.recover(p.A, p.y, p.mu, method=method, tol=1e-4).gap <= 1e-4


@pytest.mark.parametrize("method", [*METHOD_NAMES, cs.HDDM(t=1.5)])
def test_every_method_agrees_with_scipy_on_a_raw_matrix(method):
    A, y, _, mu = spikes()
    result = cs.recover(A, y, mu, method=method, tol=1e-4)
    assert result.success and outside_gap(A, y, mu, result.x) <= 1e-4
    assert result.fun == pytest.approx(lbfgs_objective(A, y, mu), rel=1e-4)
    assert len(result.history) == result.nit + 1


@pytest.mark.parametrize("method", CORE)
def test_two_normal_products_an_iteration(method):
    A, y, _, mu = spikes()
    calls = []
    op = cs.operators.as_operator(
        LinearOperator(A.shape, lambda x: calls.append(1) or A @ x, lambda r: A.T @ r)
    )
    op.norm_bound()
    calls.clear()
    result = cs.recover(op, y, mu, method=method, tol=1e-4, continuation=False)
    assert len(calls) <= 2 * result.nit + 5 and result.nfev > result.nit > 20


@pytest.mark.parametrize("method", FAMILIES)
@pytest.mark.parametrize(("a", "c"), [(1, 1e-9), (1, 1e9), (1e9, 1), (1e-9, 1e9)])
def test_units_do_not_matter(method, a, c):
    A, y, _, mu = spikes()
    plain = cs.recover(A, y, mu, method=method)
    scaled = cs.recover(a * A, c * y, a * c * mu, method=method)
    assert np.allclose(scaled.x * a / c, plain.x, atol=1e-4)
    assert abs(scaled.nit - plain.nit) <= 0.3 * plain.nit + 1


@pytest.mark.parametrize("method", ["auto", "hddm"])
def test_any_kind_of_array(method):
    A, y, _, mu = spikes()
    A, y = np.rint(A * 4), np.rint(y * 4)
    A.flags.writeable = y.flags.writeable = False
    expected = cs.recover(A, y, 16 * mu, method=method).x
    arrays = [
        lambda v: v.astype(int),
        lambda v: v.astype("f4"),
        lambda v: v.astype(">f8"),
        np.asfortranarray,
        lambda v: np.repeat(v, 2, axis=-1)[..., ::2],
        np.ndarray.tolist,
    ]
    pairs = [(form(A), form(y)) for form in arrays] + [(A, y[:, None])]
    pairs += [
        (form(A), y)
        for form in (sparse.csr_matrix, sparse.coo_array, aslinearoperator, pylops.MatrixMult)
    ]
    for matrix, data in pairs:
        assert np.allclose(cs.recover(matrix, data, 16 * mu, method=method).x, expected, atol=1e-4)


@pytest.mark.parametrize("method", FAMILIES)
def test_degenerate_problems_are_exact(method):
    A, y, _, mu = spikes()
    for args in [(A, 0 * y, mu), (A, 0 * y), (A, y, np.abs(A.T @ y).max()), (0 * A, y, mu)]:
        result = cs.recover(*args, method=method)
        assert result.success and not result.x.any() and result.gap <= 1e-12
    padded = cs.recover(np.c_[A, A, np.zeros(len(A))], y, mu, method=method)
    assert padded.x[-1] == 0 and padded.fun == pytest.approx(lbfgs_objective(A, y, mu))
    assert cs.recover([[3]], [1], 1, method=method).x == pytest.approx(2 / 9, rel=1e-2)


@pytest.mark.parametrize("seed", range(120))
def test_random_problems_are_certified(seed):
    rng = np.random.default_rng(seed)
    m, n = rng.integers(1, 70, 2)
    A = rng.standard_normal((m, n)) + rng.choice([0, 0, 3]) * rng.standard_normal((m, 1))
    y = rng.standard_normal(m)
    if seed % 3 == 0:
        A, y = A + (seed % 2) * 1j * rng.standard_normal((m, n)), y + 1j * rng.standard_normal(m)
    stored = seed % 5 > 0
    A = A * 10.0 ** rng.uniform(-6, 6) * 10.0 ** (stored * rng.uniform(-1, 1, n))
    mu = np.abs(A.conj().T @ y).max() * 10 ** rng.uniform(-5 if stored else -2.5, 0)
    form = [aslinearoperator, np.asarray, np.asfortranarray, sparse.csr_array, np.asarray][seed % 5]
    result = cs.recover(form(A), y, mu)
    assert result.success and outside_gap(A, y, mu, result.x) <= 1e-6


@pytest.mark.parametrize("seed", range(60))
def test_random_bounds_and_weights_against_scipy(seed):
    rng = np.random.default_rng(seed)
    A, y, _, mu = spikes(*rng.integers(15, 50, 2), noise=0.3, seed=seed)
    weights = rng.uniform(0.2, 2, A.shape[1]) * (rng.random(A.shape[1]) > 0.15 * (seed % 2))
    lower, upper = [(-np.inf, np.inf), (0, np.inf), (-0.3, 0.5), (0.1, 2), (-np.inf, -0.1)][
        seed % 5
    ]
    form = [np.asarray, sparse.csc_array, aslinearoperator][seed % 3]
    result = cs.recover(form(A), y, mu, weights=weights, bounds=(lower, upper))
    assert lower <= result.x.min() and result.x.max() <= upper
    assert result.fun == pytest.approx(lbfgs_objective(A, y, mu, weights, lower, upper), rel=2e-6)


@pytest.mark.parametrize("form", [np.asarray, aslinearoperator])
def test_no_penalty_is_least_squares(form):
    A, y, _, _ = spikes(60, 20, noise=1)
    assert np.allclose(cs.recover(form(A), y, 0, tol=1e-10).x, np.linalg.lstsq(A, y)[0], atol=1e-4)
    assert np.allclose(
        cs.recover(form(A), y, 0, bounds=(0, None), tol=1e-10).x, optimize.nnls(A, y)[0], atol=1e-4
    )
    assert np.allclose(A.T @ cs.recover(form(A.T), y[:20], 0).x, y[:20])


@pytest.mark.parametrize("method", ["auto", "fista", "hddm"])
def test_debias_and_weights(method):
    A, y, x, mu = spikes(noise=0)
    assert np.allclose(cs.recover(A, y, mu, method=method, debias=True).x, x, atol=1e-8)
    weights = np.linspace(0.5, 2, 100)
    assert cs.recover(A, y, mu, method=method, weights=weights).fun == pytest.approx(
        lbfgs_objective(A, y, mu, weights)
    )


def test_debias_keeps_the_bounds():
    found = cs.recover(np.eye(3), [3, 1.5, 0.5], 1, bounds=(0, 2.5), debias=True).x
    assert np.allclose(found, [2.5, 1.5, 0])


def test_warm_starts_paths_and_many_sides():
    A, y, _, mu = spikes()
    assert cs.recover(A, y, mu, x0=cs.recover(A, y, mu).x).nit == 0
    path = cs.recover_path(A, y)
    assert len(path) == 50 and max(outside_gap(A, y, r.mu, r.x) for r in path) <= 1e-6
    assert [r.mu for r in cs.recover_path(A, y, [1, 3, 2])] == [1, 3, 2]
    Y = np.c_[y, y[::-1], -2 * y]
    many = cs.recover(A, Y, mu)
    assert max(outside_gap(A, Y[:, j], mu, many.x[:, j]) for j in range(3)) <= 1e-6


@pytest.mark.parametrize("noise", [0.001, 0.01, 0.03])
def test_mu_from_the_data_is_nearly_the_best(noise):
    p = signal.spikes(noise=noise, seed=2)
    best = min(
        cs.metrics.mse(p.truth, r.x)
        for r in cs.recover_path(p.A, p.y, noise * np.geomspace(4, 0.3, 12))
    )
    assert cs.metrics.mse(p.truth, cs.recover(p.A, p.y).x) <= 2 * best


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array, aslinearoperator])
def test_noise_sets_the_residual_and_zero_is_basis_pursuit(form):
    A, y, x, _ = spikes(noise=0.05)
    assert np.linalg.norm(y - A @ cs.recover(form(A), y, noise=0.05).x) == pytest.approx(
        0.05 * 40**0.5, rel=2e-3
    )
    for truth in (x, x * np.geomspace(1, 1e-4, 100), x * np.exp(1j * np.arange(100))):
        assert np.linalg.norm(
            cs.recover(form(A), A @ truth, noise=0).x - truth
        ) <= 1e-6 * np.linalg.norm(truth)


def test_basis_pursuit_is_the_linear_program():
    A, y, _, _ = spikes(k=40)
    optimum = optimize.linprog(np.ones(200), A_eq=np.c_[A, -A], b_eq=y).fun
    assert cs.recover(A, y, noise=0).fun == pytest.approx(optimum, rel=1e-6)


@pytest.mark.parametrize("method", FAMILIES)
def test_a_failed_solve_says_so(method):
    A, y, _, mu = spikes(n=200)
    with pytest.warns(cs.ConvergenceWarning, match="max_iter"):
        result = cs.recover(A, y, mu / 10, method=method, max_iter=1)
    assert not result.success and result.nit == 1
    assert result.gap == pytest.approx(outside_gap(A, y, mu / 10, result.x))
    seen = []
    assert cs.recover(A, y, mu, method=method, callback=seen.append).nit == len(seen)


@pytest.mark.parametrize("noise", [0, 0.01])
def test_noise_that_cannot_be_fitted(noise):
    A, y, _, _ = spikes(60, 20, noise=1)
    with pytest.warns(cs.ConvergenceWarning):
        assert not cs.recover(A, y, noise=noise).success


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"A": [[1, np.nan], [0, 1]]}, "A holds NaN"),
        ({"A": [[1, np.inf], [0, 1]], "y": [0, 1]}, "A holds infinity"),
        ({"y": [1, np.inf]}, "y holds infinity"),
        ({"y": [1, 2, 3]}, r"\(3,\).*\(2, 2\)"),
        ({"mu": -1}, "mu must be.*-1"),
        ({"method": "newton"}, "newton.*auto.*hddm"),
        ({"noise": 1}, "not both"),
        ({"bounds": (1, 0)}, "bounds"),
        ({"weights": [1, -1]}, "weights"),
        ({"method": "hddm", "bounds": (0, None)}, "cannot take bounds"),
        ({"method": "hddm", "y": [1j, 1]}, "cannot take complex"),
        ({"A": LinearOperator((2, 2), lambda x: x, lambda y: 2 * y, dtype=float)}, "adjoint"),
    ],
)
def test_bad_input_is_named(change, words):
    with pytest.raises(cs.InputError, match=words):
        cs.recover(**{"A": np.eye(2), "y": [1, 2], "mu": 0.1} | change)
