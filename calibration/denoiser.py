"""Fit the schedules of csrecover/imaging/denoising/schedules.py, and score them on data left out.

python calibration/denoiser.py DATA [PICTURE COLOUR CAMERA CORRELATED STACK SIGNAL]

Thresholds and feedbacks are fitted by Gauss-Newton steps on the mean PSNR, starting from the
package's. The noise is measured, as in use. CAMERA is fitted on the real pairs of DATA/noise/cc
and every other one of DATA/noise/polyu, and scored on the rest. The others have simulated white
noise.
"""

import itertools
import os
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"  # a thread a case
sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "benchmarks"))

import numpy as np
import pywt
from noisy_data import camera_pairs, head, moving_picture, read_colour
from picture_data import read_grey
from scipy import ndimage
from skimage import color, data, transform

from csrecover.imaging.denoising import schedules
from csrecover.imaging.denoising.solver import restore
from csrecover.imaging.noise import measure
from csrecover.imaging.noise.measuring import noise_likeness

ITERATIONS, DIFFERENCE, DAMPINGS = 3, 0.08, (0.003, 0.03, 0.3, 3)
MISJUDGED = (0.9, 1.1)  # factors on the noise in fitting, so that a small error costs little
CROPS = (  # of scikit-image's pictures: name, reduction, top and left
    ("astronaut", 2, 10, 60),
    ("coffee", 1, 60, 200),
    ("chelsea", 2, 20, 50),
    ("astronaut", 2, 130, 20),
    ("rocket", 1, 200, 260),
    ("coffee", 2, 60, 100),
    ("camera", 2, 20, 70),
    ("brick", 2, 0, 0),
    ("coins", 1, 80, 100),
)


def with_white_noise(scenes, levels):
    rng = np.random.default_rng(0)
    return [
        (x, x + rng.normal(0, s, x.shape))
        for x, s in zip(scenes, np.resize(levels, len(scenes)), strict=True)
    ]


def crops():
    for name, factor, top, left in CROPS:
        picture = np.atleast_3d(getattr(data, name)())
        small = transform.downscale_local_mean(picture, (factor, factor, 1))
        yield np.moveaxis(small[top : top + 112, left : left + 112], -1, 0)


def picture_cases(folder):
    fitted = [color.rgb2gray(x, channel_axis=0)[None] if len(x) == 3 else x for x in crops()]
    names = ("cameraman", "house", "lena", "pepper", "starfish", "butterfly")
    left_out = [read_grey(folder, name)[None] for name in names]
    return [
        with_white_noise(one, (15, 25, 50, 25, 50, 15, 50, 15, 25)) for one in (fitted, left_out)
    ]


def colour_cases(folder):
    left_out = [
        np.moveaxis(read_colour(folder, name), -1, 0)
        for name in ("starfish", "butterfly", "leaves")
    ]
    fitted = [x for x in crops() if len(x) == 3]
    return [with_white_noise(one, (15, 25, 50, 25, 50, 15)) for one in (fitted, left_out)]


def camera_cases(folder):
    cc, polyu = (
        [[np.moveaxis(one, -1, 0) for one in pair] for _, *pair in camera_pairs(folder, name)]
        for name in ("cc", "polyu")
    )
    return cc + polyu[::2], polyu[1::2]


def correlated_cases(folder):
    """Simulated noise, resampled or smoothed, and the real noise of cc in grey."""
    rng = np.random.default_rng(0)

    def smoothed(x, level, width):
        noise = rng.normal(size=x.shape)
        if width:
            noise = ndimage.gaussian_filter(noise, (0, width, width))
        else:
            noise = ndimage.shift(noise, (0, 0.5, 0.5), order=1, mode="wrap")
        return x, x + level * noise / noise.std()

    names = ("astronaut", "coffee", "chelsea", "rocket", "camera", "coins")
    pictures = [np.moveaxis(np.atleast_3d(getattr(data, name)()), -1, 0) * 1.0 for name in names]
    others = [read_grey(folder, name)[None] for name in ("cameraman", "house", "lena", "pepper")]
    kinds = (15, 0), (6, 0.7), (10, 0), (10, 1), (8, 0), (15, 0.7)
    fitted, left_out = (
        [smoothed(x, *kind) for x, kind in zip(one, kinds, strict=False)]
        for one in (pictures, others)
    )
    grey = [[x.mean(axis=0, keepdims=True) for x in pair] for pair in camera_cases(folder)[0][:8]]
    return fitted + grey[::2], left_out + grey[1::2]


def stack_cases(folder):
    rng = np.random.default_rng(1)
    cloud = ndimage.gaussian_filter(rng.normal(size=(24, 40, 40)), 2)
    seeds = rng.random((24, 40, 40)) > 0.0006
    spheres = ndimage.gaussian_filter(1.0 * (ndimage.distance_transform_edt(seeds) < 5), 0.7)
    folds = np.tanh(cloud / cloud.std() * 2) + ndimage.gaussian_filter(
        rng.normal(size=cloud.shape), 0.8
    )
    scenes = [255 * x / np.ptp(x) for x in (cloud, spheres, folds, folds)]
    scenes += [moving_picture(x.mean(axis=0), 10, 56) for x in list(crops())[:3]]
    return [
        with_white_noise([x[None] for x in one], (15, 30, 8, 25))
        for one in (scenes, [255 * head(folder)])
    ]


def signal_cases(folder):
    names = ("Blocks", "Bumps", "HeaviSine", "Doppler", "Piece-Regular", "Riemann")
    fitted = [pywt.data.demo_signal(name, 4096) for name in names] + [pywt.data.ecg()]
    left_out = [np.load(folder / "signals" / "ecg.npz")["millivolts"][:16384]]
    return [
        with_white_noise([255 * x[None] / np.ptp(x) for x in one], (8, 15))
        for one in (fitted, left_out)
    ]


def numbers_of(schedule, is_rgb):
    """The free numbers, by name. Thresholds are taken by their logarithms."""
    numbers = {}
    for part in ("passes", "coarse"):
        for k, one in enumerate(getattr(schedule, part)):
            numbers[part, k, "threshold"] = np.log(one.filter.threshold)
            numbers |= {(part, k, "feedback"): one.feedback} if k else {}
            numbers |= {(part, k, "colour"): np.log(one.colour)} if is_rgb else {}
    numbers |= {"power": schedule.likeness_power} if schedule.likeness_power else {}
    return numbers | {
        ("share", k): x for k, x in enumerate(schedule.coarse_shares) if schedule.coarse
    }


def with_numbers(schedule, numbers):
    def changed(part, k, one):
        threshold, colour = (
            np.exp(numbers.get((part, k, key), 0)) for key in ("threshold", "colour")
        )
        return one._replace(
            filter=one.filter._replace(threshold=round(float(threshold), 3)),
            feedback=round(min(float(numbers.get((part, k, "feedback"), 0)), 1), 2),
            colour=round(float(colour), 2),
        )

    passes, coarse = (
        tuple(changed(part, k, one) for k, one in enumerate(getattr(schedule, part)))
        for part in ("passes", "coarse")
    )
    shares = tuple(round(float(numbers.get(("share", k), 1)), 2) for k in range(2))
    return schedules.PassSchedule(passes, coarse, shares, round(float(numbers.get("power", 0)), 2))


def prepared(cases, most=None):
    """Each case with its measured noise. For speed, only the middle of a large one is denoised."""
    for x, y in cases:
        middle = [slice(max(n - (most or n), 0) // 2, (n + (most or n)) // 2) for n in x.shape[1:]]
        model = measure([y])
        yield x[:, *middle], y[:, *middle], model, noise_likeness([y], model)


def errors(schedule, cases, misjudged=(1,)):
    def error(x, y, model, likeness, factor):
        strength = factor * likeness**schedule.likeness_power
        return (restore(y, model, strength, schedule, [0] * (y.ndim - 1)) - x).ravel()

    with ThreadPoolExecutor(os.cpu_count()) as pool:
        return list(pool.map(error, *zip(*cases, strict=True), itertools.cycle(misjudged)))


def mean_psnr(errors):
    return np.mean([10 * np.log10(255**2 / np.mean(error**2)) for error in errors])


def fitted(schedule, cases):
    numbers = numbers_of(schedule, is_rgb=len(cases[0][0]) == 3)

    def errors_at(values):
        trial = with_numbers(schedule, dict(zip(numbers, values, strict=True)))
        return errors(trial, cases, MISJUDGED)

    values = np.array([*numbers.values()], float)
    for _ in range(ITERATIONS):
        here = errors_at(values)
        scales = np.concatenate([np.full(len(e), 1 / np.linalg.norm(e)) for e in here])
        residual = scales * np.concatenate(here)
        moved = [
            scales * np.concatenate(errors_at(values + DIFFERENCE * e)) for e in np.eye(len(values))
        ]
        jacobian = (moved - residual) / DIFFERENCE
        curvature, gradient = jacobian @ jacobian.T, jacobian @ residual
        steps = [np.linalg.solve(curvature + d * np.eye(len(values)), gradient) for d in DAMPINGS]
        # New groups make the differences noisy, which shortens the steps.
        tries = [values, *(values - step for step in steps), values - 3 * steps[1]]
        values = max(tries, key=lambda one: mean_psnr(errors_at(one)))
    return with_numbers(schedule, dict(zip(numbers, values, strict=True)))


def main(folder, *names):
    for name in names or ("PICTURE", "COLOUR", "CAMERA", "CORRELATED", "STACK", "SIGNAL"):
        for_fitting, for_scoring = globals()[f"{name.lower()}_cases"](Path(folder))
        most = 176 if name in ("CAMERA", "CORRELATED") else None
        cases, left_out = list(prepared(for_fitting, most)), list(prepared(for_scoring, most))
        old = getattr(schedules, name)
        new = fitted(old, cases)
        print(f"{name} = {new}")
        for title, one in ("the package's", old), ("fitted again", new):
            scores = (mean_psnr(errors(one, part)) for part in (cases, left_out))
            print(
                "  {}: {:.2f} dB where fitted, {:.2f} dB left out".format(title, *scores),
                flush=True,
            )


if __name__ == "__main__":
    main(*sys.argv[1:]) if sys.argv[1:] else sys.exit(__doc__)
