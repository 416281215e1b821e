"""Fit the expected gain of a blind kernel, and score it on pictures that were left out.

python calibration/blind.py DATA CACHE

It writes csrecover/imaging/psf/blind/gain_model.json. DATA is as docs/blind.md describes. The first
run restores every picture with each of its kernels, which takes about an hour on two cores; the
folder CACHE keeps the results. After a change to the features, delete its *.features; after one to
the candidates or the solver, empty it.

Each real set is scored by a model that saw neither it nor the simulations made from its scenes.
Lai's photographs and the defocused text have no truth. Their gains in blind_labels.json are
model-labelled, by looking at restored crops, and a fifth of them is left out at a time.
"""

import json
import os
import sys
import warnings
from functools import partial
from multiprocessing import Pool
from pathlib import Path

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"  # a process a core
sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "benchmarks"))

import numpy as np
from blind_cases import case_of, names
from common import show
from scipy.optimize import minimize
from scipy.special import log_softmax, softmax
from sklearn.neural_network import MLPRegressor

from csrecover.imaging.psf.blind.choice import order
from csrecover.imaging.psf.blind.features import KernelFeatures
from csrecover.imaging.psf.blind.gain_model import WEIGHTS_FILE, outlook

NETWORKS, UNITS, PENALTY, STEPS = 20, 16, 6, 200
LOSS = 1.6  # what a clear loss counts, beside log(1 + gain)
# Of a set's kernels, beside a simulated picture's. Today's cameras are the fewest and matter most.
WEIGHTS = {
    "textbook": 2,
    "lai": 16,
    "text": 16,
    "kohler": 4,
    "dpdd": 8,
    "handheld": 32,
    "beam_splitter": 8,
    "gopro": 8,
}
SHARP_WEIGHT = 4  # of a simulated picture with a sharp part, which must not be harmed
REFUTED_WEIGHT = 0.3  # of the many that are ruinous and have no evidence either
HARM, WORTH_RANKING = -0.5, 1.5  # dB
LABELLED = ("lai", "text")
FOLDS = (("dpdd",), ("handheld",), ("beam_splitter",), ("gopro",), ("kohler", "captured"))


def targets(case):
    """The two outputs for each kernel. A picture with a sharp part is never worth the risk."""
    gains = np.minimum(case.gains, 0) + HARM / 2 if case.has_sharp_part else np.array(case.gains)
    upside = np.log1p(gains.clip(0))
    return np.column_stack([upside + LOSS * np.tanh(gains.clip(max=0)), upside])


def weight_of(case):
    return WEIGHTS.get(case.group, SHARP_WEIGHT if case.has_sharp_part else 1)


def fit(cases):
    X = np.concatenate([case.features for case in cases])
    Y = np.concatenate([targets(case) for case in cases])
    weights = np.array([weight_of(case) for case in cases for _ in case.gains])
    is_refuted = (Y[:, 0] < -0.99 * LOSS) & (X[:, KernelFeatures._fields.index("matched")] < 0)
    weights = weights * np.where(is_refuted, REFUTED_WEIGHT, 1)
    known = ~np.isnan(Y[:, 0])
    X, Y, weights = X[known], Y[known], weights[known] / weights[known].mean()
    mean, scale, networks = X.mean(axis=0), X.std(axis=0), []
    for seed in range(NETWORKS):
        settings = {"alpha": PENALTY, "max_iter": STEPS, "random_state": seed}
        net = MLPRegressor(hidden_layer_sizes=UNITS, activation="tanh", solver="lbfgs", **settings)
        with warnings.catch_warnings(action="ignore"):  # stopping early is part of the penalty
            net.fit((X - mean) / scale, Y, sample_weight=weights)
        parts = net.coefs_[0], net.intercepts_[0], net.coefs_[1], net.intercepts_[1]
        keys = "hidden", "biases", "output", "offsets"
        networks.append(
            {key: part.round(3).tolist() for key, part in zip(keys, parts, strict=True)}
        )
    model = {"mean": mean.round(3).tolist(), "scale": scale.round(3).tolist(), "networks": networks}
    return model | {"preference": fit_preference(cases)}


def fit_preference(cases):
    """The weights by which one picture's kernels are compared: a conditional logit model."""
    cases = [c for c in cases if c.group not in LABELLED and not c.has_sharp_part]
    cases = [c for c in cases if np.nanmax(c.gains) > WORTH_RANKING]
    scale = np.concatenate([case.features for case in cases]).std(axis=0)
    pairs = [(c.features / scale, softmax(np.nan_to_num(c.gains, nan=-np.inf))) for c in cases]

    def loss(w):
        value = sum(-wanted @ log_softmax(X @ w) for X, wanted in pairs)
        slope = sum((softmax(X @ w) - wanted) @ X for X, wanted in pairs)
        return value + w @ w, slope + 2 * w

    return (minimize(loss, np.zeros(len(scale)), jac=True).x / scale).round(3).tolist()


def fold_of(case, cases):
    for fold, groups in enumerate(FOLDS):
        if case.group in groups or any(f"/{group}/" in case.scene for group in groups):
            return fold
    key = (lambda one: one.name) if case.group in LABELLED else (lambda one: one.scene)
    return sorted({key(one) for one in cases if one.group == case.group}).index(key(case)) % 5


def choice_of(case, weights):
    """The best kernel's score above what is needed, and its gain; harmful, if never tried."""
    outlooks = [outlook(features, weights) for features in case.features]
    best = order(case.features, outlooks)[0]
    return outlooks[best].gain - outlooks[best].needed, np.nan_to_num(
        case.gains[best], nan=2 * HARM
    )


def table(title, cases, choices, least):
    sets = {}
    for case, (score, gain) in zip(cases, choices, strict=True):
        name = case.group + ", sharp at least in part" * case.has_sharp_part
        sets.setdefault(name, []).append(gain if score >= least else None)
    print(f"{title}, with {least} added to the gain that is needed")
    show(
        [
            {
                "set": name,
                "pictures": len(gains),
                "untouched": gains.count(None),
                "harmed": sum((gain or 0) < HARM for gain in gains),
                "mean gain, dB": round(np.mean([gain or 0 for gain in gains]), 2),
            }
            for name, gains in sets.items()
        ]
    )


def main(data, cache):
    cache.mkdir(exist_ok=True)
    with Pool() as pool:
        cases = [*filter(None, pool.map(partial(case_of, data, cache), names(data), 1))]
        folds = [fold_of(case, cases) for case in cases]
        others = [[c for c, f in zip(cases, folds, strict=True) if f != fold] for fold in range(5)]
        *models, final = pool.map(fit, [*others, cases], 1)
    left_out = [choice_of(case, models[fold]) for case, fold in zip(cases, folds, strict=True)]
    for least in (-0.1, 0, 0.1):
        table("Left out", cases, left_out, least)
    table("As fitted", cases, [choice_of(case, final) for case in cases], 0)
    WEIGHTS_FILE.write_text(json.dumps({"features": KernelFeatures._fields, **final}) + "\n")


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    main(*map(Path, sys.argv[1:]))
