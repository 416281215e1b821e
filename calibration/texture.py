"""Fit the weights of csrecover/imaging/noise/texture.py, and score them on pictures left out.

python calibration/texture.py DATA

The textures are the busiest crops of sharp photographs, reduced so that their own noise is gone,
with and without white noise.
The noise is simulated on the same photographs and on simulated specimens, or is that of
DATA/noise/cc and polyu. Every other photograph and camera frame is left out.
"""

import io
import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "benchmarks"))

import numpy as np
from noisy_data import busiest, camera_pairs, reduced, sharp_photographs
from PIL import Image
from scipy import ndimage, optimize, special
from simulated_noise import specimen, speckle, wide_field

from csrecover.imaging.noise import measuring, spectrum, texture

PENALTY = 2e-3  # on the squared weights of the standardised signs


def signs(image):
    """Those that `measure` would weigh, if it comes to that."""
    found = []

    def noted(*given):
        found[:] = [texture.signs_of(*given)]
        return 1

    measuring.chance_of_noise = spectrum.chance_of_noise = noted
    measuring.measure([np.moveaxis(np.atleast_3d(image), -1, 0)])
    return found


def textures(photograph, rng):
    for factor in (1, 1.5, 2, 3):
        for is_grey in (False, True):
            for edge in (128, 200, 320):
                yield (crop := busiest(reduced(photograph, factor, is_grey), edge))
                yield crop + rng.normal(0, rng.uniform(5, 25), crop.shape)


def noisy(photograph, rng):
    for _ in range(20):
        clean = reduced(photograph, rng.uniform(1, 1.5), rng.random() < 0.6)
        edge = rng.integers(128, 400)
        top, left = (rng.integers(max(n - edge, 1)) for n in clean.shape[:2])
        clean = clean[top : top + edge, left : left + edge]
        noise = rng.normal(size=clean.shape)
        if clean.ndim == 3:  # it may be nearly the same in all channels
            noise = noise * rng.uniform(0.1, 1) ** 2 + rng.normal(size=(*clean.shape[:2], 1))
        if rng.random() < 0.3:
            noise = ndimage.uniform_filter(noise, 2, axes=(0, 1))
        else:
            noise = ndimage.gaussian_filter(noise, rng.uniform(0.55, 1.2), axes=(0, 1))
        white = max(rng.uniform(-1, 0.8), 0) * rng.normal(size=clean.shape)
        frame = clean + rng.uniform(6, 25) * (noise / noise.std() + white)
        if rng.random() < 0.25:
            Image.fromarray(frame.clip(0, 255).astype(np.uint8)).save(
                file := io.BytesIO(), "JPEG", quality=int(rng.integers(80, 98))
            )
            frame = np.asarray(Image.open(file), float)
        yield frame


def cases(folder, half):
    rng, photographs = np.random.default_rng(half), sharp_photographs(folder)[half::2]
    frames = [one for photograph in photographs for one in noisy(photograph, rng)]
    for kind in range(60):
        instrument = wide_field if kind % 4 else speckle
        frames.append(instrument(rng, specimen(rng, kind, 256, rng.uniform(1, 3)))[1])
    cameras = [y for name in ("cc", "polyu") for *_, y in camera_pairs(folder, name)][half::2]
    frames += 3 * cameras + [y.mean(axis=2) for y in cameras]
    clean = [one for photograph in photographs for one in textures(photograph, rng)]
    return [np.array([row for one in kind for row in signs(one)]) for kind in (clean, frames)]


def fitted(clean, frames):
    scales = np.vstack([clean, frames]).std(axis=0)

    def loss(weights):
        misses = np.logaddexp(0, clean @ weights).mean() + np.logaddexp(0, -frames @ weights).mean()
        return misses / 2 + PENALTY * np.sum((scales * weights) ** 2)

    return texture.Signs(*optimize.minimize(loss, np.zeros(len(scales))).x.round(2).tolist())


def main(folder):
    halves = [cases(Path(folder), half) for half in (0, 1)]
    print(f"WEIGHTS = {(new := fitted(*halves[0]))}")
    for title, weights in ("the package's", texture.WEIGHTS), ("fitted again", new):
        for part, kinds in zip(("where fitted", "left out"), halves, strict=True):
            clean, frames = (special.expit(one @ weights) > 0.5 for one in kinds)
            print(
                f"{title}, {part}: {clean.sum()} of {len(clean)} textures pass for noise, and "
                f"{(~frames).sum()} of {len(frames)} noisy frames for textures"
            )


if __name__ == "__main__":
    main(*sys.argv[1:]) if sys.argv[1:] else sys.exit(__doc__)
