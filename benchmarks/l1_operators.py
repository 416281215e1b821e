"""The Lasso under an operator, to a gap of 1e-6. Usage: l1_operators.py DATA [PART...]

The parts are evaluations, speed, peers and seismic. DATA/images holds the classic pictures,
and DATA/compressive/instruments/seismic.npy the Viking Graben gather that PyLops distributes.
"""

import time
from functools import partial

import numpy as np
import pylops
import sigpy
from common import best_time, show
from picture_data import read_grey, run_parts

import csrecover as cs
from csrecover.experiments import deblurring
from csrecover.experiments.trials import SOLVERS

GAP = 1e-6
PSFS = {
    "the experiment's": deblurring.classic_psf(),
    "Gaussian of 1.6": cs.psf.gaussian(1.6),
    "9 × 9 box": cs.psf.box(9),
    "motion of 15": cs.psf.motion(15, 30),
    "motion of 9": cs.psf.motion(9, 110),
    "Moffat of 3": cs.psf.moffat(3, 2.5),
}
TUNED_ON = [
    ("lena", "the experiment's", 0.15),
    ("house", "Gaussian of 1.6", 0.15),
    ("lena", "9 × 9 box", 0.5),
    ("house", "motion of 15", 0.5),
]
LEFT_OUT = [
    ("barbara", "the experiment's", 0.15),
    ("pepper", "the experiment's", 0.15),
    ("pepper", "the experiment's", 0.04),
    ("barbara", "motion of 9", 1.0),
    ("pepper", "Moffat of 3", 0.3),
]


def cases(data):
    """Each case's row of the table, and its A, y and μ."""
    for name, blur, mu in TUNED_ON + LEFT_OUT:
        truth = read_grey(data, name)
        scene, basis = deblurring.degrade(truth, PSFS[blur]), cs.operators.Wavelet(truth.shape).H
        row = {"picture": name, "blur": blur, "left out": "yes" * ((name, blur, mu) in LEFT_OUT)}
        yield row, scene.blur @ basis, scene.blurred.ravel(), mu


def gap(A, y, mu, x) -> float:
    r = y - A.matvec(x)
    theta = r * min(1, mu / np.abs(A.rmatvec(r)).max())
    return 1 - (theta @ y - theta @ theta / 2) / (r @ r / 2 + mu * np.abs(x).sum())


def evaluations(data):
    rows = []
    for row, A, y, mu in cases(data):
        results = {name: cs.recover(A, y, mu, method=name, precondition=True) for name in SOLVERS}
        results["auto"] = cs.recover(A, y, mu)
        assert all(gap(A, y, mu, result.x) <= GAP for result in results.values())
        rows.append(row | {"mu": mu} | {name: result.nfev for name, result in results.items()})
    show(rows)


# Both peers are given our operator, which is quicker than one made of their own parts.
def pylops_steps(A, y, mu):
    solver = pylops.optimization.cls_sparsity.FISTA(
        pylops.FunctionOperator(A.matvec, A.rmatvec, *A.shape)
    )
    x = solver.setup(y, niter=10**6, eps=2 * mu, alpha=1, tol=0)
    z = x.copy()
    while True:
        x, z, _ = solver.step(x, z)
        yield x


def sigpy_steps(A, y, mu):
    x, b = np.zeros(A.shape[1]), A.rmatvec(y)
    solver = sigpy.alg.GradientMethod(
        lambda x: A.normal(x).ravel() - b, x, 1, sigpy.prox.L1Reg(x.shape, mu), accelerate=True
    )
    while True:
        solver.update()
        yield x


def seconds_to_gap(steps, A, y, mu, every=25):
    """The time of the steps alone, without that of finding the gap."""
    next(steps(A, y, mu))  # compiles
    iterates, seconds = steps(A, y, mu), 0.0
    while True:
        started = time.perf_counter()
        for _ in range(every):
            x = next(iterates)
        seconds += time.perf_counter() - started
        if gap(A, y, mu, x) <= GAP:
            return seconds


def peers(data):
    """On a crop, since without restarts FISTA takes over 10,000 steps."""
    truth = read_grey(data, "barbara")[:128, :128]
    scene, mu = deblurring.degrade(truth), deblurring.MU
    A, y = scene.blur @ cs.operators.Wavelet(truth.shape).H, scene.blurred.ravel()
    ours = best_time(partial(cs.recover, A, y, mu))
    others = {"PyLops": pylops_steps, "SigPy": sigpy_steps}
    row = {name: seconds_to_gap(steps, A, y, mu) / ours for name, steps in others.items()}
    show([{"auto, s": ours} | row])


def speed(data):
    """Every time but the first is a multiple of it."""
    rows = []
    for row, A, y, mu in cases(data):
        ours = best_time(partial(cs.recover, A, y, mu), 2)
        row |= {"mu": mu, "auto, s": ours}
        for name, options in {
            "our FISTA": {"mu": mu, "method": "fista"},
            "default mu": {},
            "mu from noise": {"noise": 2**0.5},
        }.items():
            started = time.perf_counter()
            result = cs.recover(A, y, **options)
            row[name] = (time.perf_counter() - started) / ours
            assert gap(A, y, result.mu, result.x) <= GAP
        rows.append(row)
    show(rows)


def seismic(data):
    """Half the traces, filled in from a sparse f-k spectrum through PyLops' operators."""
    gather = np.load(data / "compressive/instruments/seismic.npy")[:, 300:812].astype(float)
    kept, removed = np.split(np.random.default_rng(0).permutation(len(gather)), 2)
    F = pylops.signalprocessing.FFT2D(gather.shape)
    A = pylops.Restriction(gather.shape, kept, axis=0, dtype="complex128") @ F.H
    y, rows = gather[kept].ravel(), []
    for method in ("auto", "fista"):
        call = partial(cs.recover, A, y, method=method)
        found = (F.H @ call().x).real.reshape(gather.shape)
        snr = cs.metrics.snr(gather[removed], found[removed])
        rows.append({"method": method, "SNR, dB": snr, "seconds": best_time(call, 1)})
    show(rows)


if __name__ == "__main__":
    run_parts(__doc__, evaluations, speed, peers, seismic)
