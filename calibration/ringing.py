"""Fit the ringing check of csrecover/imaging/deblurring/ringing.py, and score it on cases left out.

python calibration/ringing.py [CASES]

The cases are the simulated photographs of benchmarks/flawed_photographs.py, with seeds that no
benchmark uses. Each is restored with the settings first chosen, and again with stronger
regularisation. It rings if the second result is clearly the better. Each scene is scored by a
model that was fitted on the other scenes alone.
"""

import os
import sys
import warnings
from multiprocessing import Pool
from pathlib import Path
from typing import NamedTuple

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"  # a process a core
sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "benchmarks"))

import numpy as np
from common import show
from flawed_photographs import make_case
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import LeaveOneGroupOut, cross_val_predict

import csrecover as cs
from csrecover._progress import silent
from csrecover.imaging.deblurring import ringing
from csrecover.imaging.deblurring.gaussian.tuning import gaussian_solver
from csrecover.imaging.deblurring.options import DeblurOptions
from csrecover.imaging.defects import without_defects
from csrecover.imaging.frames import Frame
from csrecover.imaging.layers import Piece

FIRST_SEED = 10_000
CLEARLY = 0.5  # dB


class Outcome(NamedTuple):
    scene: str
    features: ringing.Features
    gains: list[float]  # in dB: at first, regularised more strongly, and much more strongly


def outcome(seed: int) -> Outcome:
    sharp, photo, psf, kinds = make_case(seed)
    frame = Frame.of(photo, 2, None, None)
    planes, laid_out = frame.read_all(), frame.laid_out
    y = without_defects(planes, psf)[0]
    first = gaussian_solver([y], psf, DeblurOptions(), 255)
    with warnings.catch_warnings(action="ignore"):
        results = [
            solver.restore(Piece(y), psf, silent, (0, 0))[0]
            for solver in (first, first.more_regularised(False), first.more_regularised(True))
        ]
    features, _ = ringing.measure(results[0], y, psf, first.psf_error)
    gains = [cs.metrics.isnr(sharp, photo, laid_out(x).clip(0, 255)) for x in results]
    return Outcome(kinds["picture"], features, gains)


def scored(name: str, log_odds: np.ndarray, gains: np.ndarray, rings: np.ndarray) -> dict:
    """What acting on these odds would have given."""
    choice = (log_odds > ringing.MAY_RING).astype(int) + (log_odds > ringing.RINGS_BADLY)
    gain = gains[np.arange(len(gains)), choice]
    return {
        "weights": name,
        "area under the ROC curve": round(roc_auc_score(rings, log_odds), 3),
        "mean gain, dB": round(gain.mean(), 2),
        "worse with no warning": int(np.sum((gain < -CLEARLY) & (log_odds <= ringing.RINGS))),
        "smoothed needlessly": int(np.sum(gain < gains[:, 0] - CLEARLY)),
    }


def main(count: int = 800) -> None:
    with Pool() as pool:
        outcomes = pool.map(outcome, range(FIRST_SEED, FIRST_SEED + count), chunksize=4)
    scenes, features, gains = map(np.array, zip(*outcomes, strict=True))
    logs, rings = np.log(features), gains[:, 1] > gains[:, 0] + CLEARLY
    model = LogisticRegression(C=10, max_iter=1000).fit(logs, rings)
    left_out = cross_val_predict(
        model, logs, rings, groups=scenes, cv=LeaveOneGroupOut(), method="decision_function"
    )
    print(f"{rings.sum()} of {count} cases ring")
    weights = tuple(model.coef_[0].round(2).tolist())
    print(f"WEIGHTS, BIAS = Features{weights}, {model.intercept_[0]:.2f}\n")
    show(
        [
            scored("no check", np.full(count, ringing.MAY_RING), gains, rings),
            scored("the package's", logs @ ringing.WEIGHTS + ringing.BIAS, gains, rings),
            scored("fitted, each scene left out", left_out, gains, rings),
        ]
    )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
