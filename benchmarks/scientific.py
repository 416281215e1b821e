"""Poisson deblurring beside Richardson–Lucy stopped at its best step.

    python benchmarks/scientific.py [FOLDER]

FOLDER holds bars-25pct/ and bead-25pct/ from the flowdec project, and ic3478/ from Imfit's
examples. Without it, only the simulations run.
"""

import sys
import time
from pathlib import Path

import numpy as np
import tifffile
from scipy import ndimage
from skimage import color

import csrecover as cs
from csrecover.io.sample_pictures import find_picture
from csrecover.io.stacks import read_image


def richardson_lucy(y, psf, background, steps):
    H, x = cs.operators.Blur(psf, y.shape), np.full(y.shape, y.mean())
    for _ in range(steps):
        x = x * H.adjoint(y / np.maximum(H.forward(x) + background, 1e-9))
        yield x


def scenes(rng):
    for name in ("camera", "astronaut", "chelsea", "brick"):
        pixels = read_image(find_picture(name).path).pixels
        yield name, color.rgb2gray(pixels) if pixels.ndim == 3 else pixels, cs.psf.gaussian(1.6)
    stars = np.zeros((128, 128))
    stars[tuple(rng.integers(128, size=(2, 80)))] = rng.uniform(0.2, 1, 80)
    yield "stars", stars, cs.psf.gaussian(1.5)
    seeds = np.ones((24, 48, 48))
    seeds[tuple(rng.integers(seeds.shape, size=(20, 3)).T)] = 0
    yield "3-D spheres", ndimage.distance_transform_edt(seeds) < 4, cs.psf.gaussian((2, 1.2, 1.2))
    cloud = ndimage.gaussian_filter(rng.normal(size=seeds.shape), 1.5, mode="wrap")
    yield "3-D cloud", np.maximum(cloud, 0), cs.psf.gaussian((2, 1.2, 1.2))
    filaments = np.zeros((160, 160))
    for _ in range(14):
        angle = np.cumsum(rng.normal(0, 0.02, 600)) + rng.uniform(0, 2 * np.pi)
        path = rng.uniform(0, 160, (2, 1)) + np.cumsum([np.cos(angle), np.sin(angle)], axis=1) / 4
        np.add.at(filaments, tuple(path.astype(int) % 160), 1)
    yield "filaments", ndimage.gaussian_filter(filaments, 0.6), cs.psf.gaussian(2)
    between = sum(
        ndimage.shift(stars * (rng.random(stars.shape) < 0.1), rng.random(2), order=1)
        for _ in range(10)
    )
    yield "stars off grid", between, cs.psf.gaussian(1.5)


def simulated():
    rng = np.random.default_rng(1)
    print("scene          peak  Richardson-Lucy  csrecover  lead (dB)")
    for name, scene, psf in scenes(rng):
        for peak in (30, 300):
            H = cs.operators.Blur(psf, scene.shape)
            truth = scene * (peak / H.forward(scene.astype(float)).max())
            y = rng.poisson(np.maximum(H.forward(truth), 0) + 1)
            peer = max(cs.metrics.psnr(truth, x) for x in richardson_lucy(y, psf, 1, 300))
            x = cs.deblur(y, psf, noise_model="poisson", background=1, boundary="periodic")
            ours = cs.metrics.psnr(truth, x)
            print(f"{name:14} {peak:4} {peer:16.2f} {ours:10.2f} {ours - peer:10.2f}", flush=True)


def report(name, y, psf, **options):
    start = time.perf_counter()
    x = cs.deblur(y, psf, noise_model="poisson", **options)
    seconds, good = time.perf_counter() - start, options.get("mask", np.ones(y.shape, bool))
    light = y[good] - options.get("background", 0)
    print(
        f"{name}: flux x {x[good].sum() / light.sum():.4f}, "
        f"peak x {x[good].max() / light.max():.1f}, {seconds:.1f} s",
        flush=True,
    )
    return x


def measured(folder):
    from astropy.io import fits

    def read(name, *parts):
        return [tifffile.imread(folder / name / f"{part}.tif").astype(float) for part in parts]

    truth, y, psf = read("bars-25pct", "actual", "data", "kernel")
    *_, peer = richardson_lucy(y, psf, 0, 100)
    ours = report("bars", y, psf, boundary="periodic")
    for name, x in (("Richardson-Lucy, 100 steps", peer), ("csrecover", ours)):
        fitted = x * np.vdot(x, truth) / np.vdot(x, x)
        print(f"  {name}: {cs.metrics.psnr(truth, fitted, 65535):.2f} dB")
    y, mask, psf = (
        fits.getdata(folder / "ic3478" / f"{name}.fits").astype(float)
        for name in ("ic3478rss_256", "ic3478rss_256_mask", "psf_moffat_51")
    )
    report("galaxy as it comes", y, psf, mask=mask == 0)
    report("galaxy with its sky", y + 130.14, psf, mask=mask == 0, background=130.14)
    for boundary in ("periodic", "unknown"):
        report(f"bead, {boundary}", *read("bead-25pct", "data", "kernel"), boundary=boundary)


if __name__ == "__main__":
    simulated()
    if len(sys.argv) > 1:
        measured(Path(sys.argv[1]))
