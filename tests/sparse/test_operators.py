"""The Douglas–Rachford equation, and `auto` and the choice of μ for an operator."""

import numpy as np
import pytest
from scipy.sparse.linalg import aslinearoperator

import csrecover as cs
from csrecover.experiments import deblurring
from csrecover.io.sample_pictures import bundled
from csrecover.io.stacks import read_image
from csrecover.monotone.methods import METHODS
from csrecover.operators import Blur, Operator, ScrambledDCT, Wavelet


def picture(edge, name="camera"):
    return deblurring.grey_levels(read_image(bundled(name)))[60 : 60 + edge, 90 : 90 + edge]


def experiment(edge=32, name="camera", psf=None):
    truth = picture(edge, name)
    scene = deblurring.degrade(truth, psf)
    return scene.blur @ Wavelet(truth.shape).H, scene.blurred.ravel()


def outside_gap(A, y, mu, x):
    r = y - A.matvec(x)
    theta = r * min(1, mu / np.abs(A.rmatvec(r)).max())
    primal = 0.5 * np.vdot(r, r).real + mu * np.abs(x).sum()
    return 1 - (np.vdot(theta, y).real - 0.5 * np.vdot(theta, theta).real) / primal


@pytest.mark.parametrize("continuation", [False, True])
@pytest.mark.parametrize(("method", "most"), {"hsg-v": 600, "hddm": 1400, "sgcs": 2200}.items())
def test_the_experiment_is_solved(method, most, continuation):
    (A, y), seen = experiment(64), []
    result = cs.recover(
        A,
        y,
        0.15,
        method=method,
        precondition=True,
        continuation=continuation,
        callback=seen.append,
    )
    assert result.success and result.nfev <= most and len(seen) == result.nit
    assert outside_gap(A, y, 0.15, result.x) == pytest.approx(result.gap, abs=1e-10)
    gaps = [outside_gap(A, y, 0.15, x) for x in seen[::10]]
    assert np.allclose(result.history["gap"][1::10], gaps, atol=1e-10)


class Residual:
    def direction(self, step):
        return -step.f_end


@pytest.mark.parametrize("method", [*METHODS, "auto", Residual()])
def test_every_method_finds_the_minimiser_of_a_raw_matrix(method):
    rng = np.random.default_rng(0)
    A = 30 * rng.normal(size=(30, 50))
    y = A[:, :4].sum(axis=1) + rng.normal(size=30)
    result = cs.recover(A, y, 2000, method=method, precondition=True)
    assert result.success and np.allclose(result.x, cs.recover(A, y, 2000).x, atol=1e-4)
    assert np.count_nonzero(result.x) < 15


@pytest.mark.parametrize("method", ["auto", "hsg-v"])
@pytest.mark.parametrize(("a", "c"), [(1, 1e-9), (1e9, 1), (1e-9, 1e9)])
def test_units_do_not_matter(method, a, c):
    A, y = experiment()
    options = {"method": method, "precondition": method != "auto"}
    plain, scaled = cs.recover(A, y, 0.5, **options), cs.recover(a * A, c * y, a * c / 2, **options)
    assert np.allclose(scaled.x * a / c, plain.x, atol=0.02)
    assert abs(scaled.nfev - plain.nfev) <= 0.3 * plain.nfev


OPTIONS = {
    "plain": {},
    "bounds": {"bounds": (-20, 900)},
    "weights": {"weights": np.linspace(0.3, 3, 256)},
    "free entries": {"weights": np.arange(256) % 50 > 0},
    "groups": {"groups": np.arange(256) // 4},
    "ridge": {"l2": 1e-3},
    "intercept": {"intercept": True},
    "complex": {},
    "real": {"real": True},
}


@pytest.mark.parametrize("name", OPTIONS)
def test_every_option_against_the_stored_matrix(name):
    A, y = experiment(16)
    y = y + 1j * y[::-1] if name in ("complex", "real") else y
    stored = cs.recover(A @ np.eye(256), y, 0.3, **OPTIONS[name])
    auto, fista = (cs.recover(A, y, 0.3, method=m, **OPTIONS[name]) for m in ("auto", "fista"))
    projected = cs.recover(A, y, 0.3, method="hsg-v", precondition=True, **OPTIONS[name])
    assert [auto.fun, projected.fun] == pytest.approx([stored.fun] * 2, rel=2e-6)
    assert auto.nfev < fista.nfev / 2


def test_orthonormal_rows_turn_to_admm_only_under_a_crowded_support():
    A = ScrambledDCT((64, 64), 0.25) @ Wavelet((64, 64)).H
    y = A.matvec(Wavelet((64, 64)) @ picture(64))
    for mu, is_crowded in [(100, False), (1, True)]:
        auto, fista = (cs.recover(A, y, mu, method=name) for name in ("auto", "fista"))
        assert outside_gap(A, y, mu, auto.x) <= 1e-6
        assert auto.nfev < 0.9 * fista.nfev if is_crowded else auto.nfev <= fista.nfev


def test_without_an_exact_step_it_says_so_and_still_solves():
    A, y = experiment(16)
    with pytest.warns(UserWarning, match="conjugate gradients") as caught:
        result = cs.recover(
            aslinearoperator(A @ np.eye(256)), y, 0.3, method="hsg-v", precondition=True
        )
    assert outside_gap(A, y, 0.3, result.x) <= 1e-6 and "no exact solve_damped" in result.message
    assert caught[0].filename == __file__
    with pytest.raises(cs.InputError, match="precondition"):
        cs.recover(A, y, 0.3, method="fista", precondition=True)


@pytest.mark.parametrize("factor", [1, 2])
def test_a_users_solve_damped_is_used_if_it_is_right(factor, recwarn):
    (inner, y), calls = experiment(16), []

    class Own(Operator):
        _forward, _adjoint = inner.forward, inner.adjoint

        def _solve_damped(self, y, damping):
            calls.append(damping)
            return inner.solve_damped(y, factor * damping)

    result = cs.recover(Own(inner.in_shape, inner.out_shape), y, 0.3)
    assert outside_gap(inner, y, 0.3, result.x) <= 1e-6
    assert (len(calls) > 20, len(recwarn)) == ((True, 0) if factor == 1 else (False, 1))


def test_paths_warm_starts_and_degenerate_problems():
    A, y = experiment(16)
    for options in ({}, {"method": "hddm", "precondition": True}):
        path = cs.recover_path(A, y, [30, 3, 0.3], **options)
        assert max(outside_gap(A, y, r.mu, r.x) for r in path) <= 1e-6
        assert cs.recover(A, y, 0.3, x0=path[-1].x, **options).nit == 0
        assert not cs.recover(A, 0 * y, 0.3, **options).x.any()
        assert np.allclose(cs.recover(A, 0 * y, 1e3, bounds=(1, 2), **options).x, 1)
    B = Blur([1, 5, 1], 9)
    assert np.allclose(cs.recover(B, B @ np.arange(9), 0).x, np.arange(9), atol=1e-5)


@pytest.mark.parametrize("noise", [None, 1.5])
@pytest.mark.parametrize("psf", [None, cs.psf.motion(5, 20)])
def test_mu_is_chosen_as_by_exact_solves_for_the_price_of_a_few(noise, psf):
    A, y = experiment(24, "brick", psf)
    exact, rough = cs.recover(A @ np.eye(576), y, noise=noise), cs.recover(A, y, noise=noise)
    assert rough.mu == pytest.approx(exact.mu, rel=0.02)
    assert rough.success and outside_gap(A, y, rough.mu, rough.x) <= 1e-6
    assert rough.matvecs < 10 * cs.recover(A, y, rough.mu).matvecs
    if noise:
        assert np.std(y - A.matvec(rough.x)) == pytest.approx(noise, rel=0.01)


@pytest.mark.parametrize("noise", [2e-4, 2e-3])
def test_mu_is_chosen_as_by_exact_solves_under_little_noise(noise):
    """The misfit is then so small a part of the objective that a small gap says little of it."""
    places = np.arange(256) % 90
    signal = np.exp(-np.square((places - 40) / 3)) + 0.3 * np.exp(-np.square((places - 70) / 9))
    A = cs.operators.Gaussian(110, 256) @ cs.operators.Wavelet(256, "sym4", 4).inverse
    y = A.left @ signal + np.random.default_rng(0).normal(0, noise, 110)
    fitted = cs.recover(A, y, noise=noise)
    assert np.linalg.norm(y - A @ fitted.x) == pytest.approx(noise * 110**0.5, rel=2e-3)
    assert cs.recover(A, y).mu == pytest.approx(cs.recover(A @ np.eye(256), y).mu, rel=0.4)
