"""Fit the shares of csrecover/imaging/denoising/blending.py, and score them on data left out.

python calibration/blend.py DATA

The data are crops of sharp photographs, with simulated white noise that is measured, as in use.
Every other photograph is left out.
"""

import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "benchmarks"))

import numpy as np
from noisy_data import reduced, sharp_photographs

from csrecover.imaging.denoising import blending, grey, schedules
from csrecover.imaging.denoising.grouping import NoisyImage
from csrecover.imaging.noise import measure

EDGE, CROPS, LEVELS = 256, 8, (10, 15, 25, 25, 50)
RIDGE = 1e-5  # on the squared shares, against the relative error


def products(photographs, rng):
    """For each crop, those of all terms and the error with each other, over the error's square."""
    for photograph in photographs * CROPS:
        x = reduced(photograph, rng.uniform(1, 2), is_grey=True)
        top, left = (rng.integers(max(n - EDGE, 1)) for n in x.shape)
        x = x[None, top : top + EDGE, left : left + EDGE]
        y = x + rng.normal(0, rng.choice(LEVELS), x.shape)
        if (model := measure([y])).kind == "white":
            noisy = NoisyImage(y, model, (0, 0))
            one = grey.GreyPicture(noisy, noisy.denoised(schedules.PICTURE))
            wiener = one.filtered(one.first, *grey._FILTERS.for_sharp)
            corrections, traits = blending.terms(one.noisy, 1.0, one.first, wiener)
            error = (one.scaled(x) - one.first).ravel()
            rows = np.vstack(
                [(corrections[:, None] * traits).reshape(-1, x.size), error], dtype=float
            )
            yield rows @ rows.T / (error @ error)


def gain(shares, cases):
    weights = np.r_[np.ravel(shares), -1]
    return -np.mean([10 * np.log10(weights @ one @ weights) for one in cases])


def main(folder):
    photographs = sharp_photographs(Path(folder))
    halves = [list(products(photographs[k::2], np.random.default_rng(k))) for k in (0, 1)]
    mean = np.mean(halves[0], axis=0)
    new = np.linalg.solve(mean[:-1, :-1] + RIDGE * np.eye(len(mean) - 1), mean[:-1, -1])
    new = new.reshape(np.shape(blending.SHARES)).round(2) + 0
    print(f"SHARES = {tuple(map(tuple, new.tolist()))}")
    for title, shares in ("the package's", blending.SHARES), ("fitted again", new):
        gains = (gain(shares, half) for half in halves)
        print("{}: {:+.2f} dB where fitted, {:+.2f} dB left out".format(title, *gains))


if __name__ == "__main__":
    main(*sys.argv[1:]) if sys.argv[1:] else sys.exit(__doc__)
