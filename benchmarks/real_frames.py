"""Real frames of the sky and the microscope, and simulated skies, beside Richardson–Lucy.

    python benchmarks/real_frames.py DATA [PART ...]

The parts are truth, nebula, undersampled, stacks, scaling, skies, noise, photometry and widths.
Pictures of the results go to out/real_frames.
"""

import sys
import time
import tracemalloc
from pathlib import Path

import numpy as np
import tifffile
from matplotlib.figure import Figure
from scientific import richardson_lucy
from scipy import ndimage, optimize, signal
from skimage import restoration

import csrecover as cs

POISSON = {"noise_model": "poisson"}


def load(data, name):
    arrays = np.load(data / "scientific" / "real" / f"{name}.npz")
    return {key: values.astype(float) for key, values in arrays.items()}


def draw(name, panels, limits=None):
    figure = Figure((3.6 * len(panels), 3.8), layout="constrained")
    for axes, (title, x) in zip(figure.subplots(1, len(panels)), panels.items(), strict=True):
        low, high = limits or np.nanquantile(x, (0.02, 0.999))
        axes.imshow(np.sqrt((x - low).clip(0, high - low)), cmap="gray", vmin=0)
        axes.set(title=title, xticks=[], yticks=[])
    Path("out/real_frames").mkdir(parents=True, exist_ok=True)
    figure.savefig(f"out/real_frames/{name}.png")


def mirrored_steps(y, psf, background, steps):
    margin = min(max(psf.shape) // 2, 32)
    for x in richardson_lucy(np.pad(y, margin, "reflect"), psf, background, steps):
        yield x[margin:-margin, margin:-margin]


def fitted_psnr(truth, x):
    """PSNR against another instrument's view, after the best gain, offset and shift."""
    known = np.zeros(truth.shape, bool)
    known[6:-6, 6:-6] = np.isfinite(truth[6:-6, 6:-6])

    def error(shift):
        moved = ndimage.shift(x, shift, order=1, mode="nearest")[known]
        return np.var(truth[known] - np.polyval(np.polyfit(moved, truth[known], 1), moved))

    search = {"initial_simplex": [(0, 0), (0.7, 0), (0, 0.7)], "xatol": 0.05, "fatol": np.inf}
    least = optimize.minimize(error, (0, 0), method="Nelder-Mead", options=search).fun
    return 10 * np.log10(np.ptp(truth[known]) ** 2 / least)


def truth(data):
    for name, baseline in (
        ("hsc0", 0),
        ("hsc1", 0),
        ("tubules_bright", 1500),
        ("tubules_dim", 1500),
    ):
        frame = load(data, name)
        y, sharp = frame["image"], frame["truth"]
        psf = frame.get("psf", cs.psf.microscope(1.49, 520, 0.06))
        # The peer gets the best of several steps, and of three ways to keep the data positive.
        light, tried = y - baseline, []
        lift = max(-light.min(), 0)
        for added, known in {(0, 0), (lift, 0), (lift, lift)}:
            steps = list(mirrored_steps((light + added).clip(0), psf, known, 128))
            tried += [steps[n - 1] for n in (2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128)]
        results = {
            "input": y,
            "Richardson-Lucy": max(tried, key=lambda x, sharp=sharp: fitted_psnr(sharp, x)),
            "Poisson": cs.deblur(y, psf, **POISSON, background=baseline),
            "no option": cs.deblur(y, psf),
            "Gaussian": cs.deblur(y, psf, noise_model="gaussian"),
            "Poisson, auto": cs.deblur(y, psf, **POISSON, background="auto"),
        }
        print(name, {key: f"{fitted_psnr(sharp, x):.2f}" for key, x in results.items()}, flush=True)
        draw(name, {"truth": sharp} | results)


def nebula(data):
    """A pixel of the nebula has gone dark if it keeps under a third of its light above the sky."""
    frame = load(data, "m27_stack")
    y, psf, sky = frame["image"], frame["psf"], 235
    glow = ndimage.median_filter(y, 15) - sky
    inside = glow > 50
    results = {
        "Richardson-Lucy": list(mirrored_steps(y, psf, 0, 15))[-1] - sky,
        "Poisson": cs.deblur(y, psf, **POISSON, background=sky),
        "no option": cs.deblur(y) - sky,
        "Poisson, auto, stars": cs.deblur(y, **POISSON, background="auto"),
    }
    print("m27, dark", {k: f"{np.mean((x < glow / 3)[inside]):.1%}" for k, x in results.items()})
    draw("m27", {"input": y - sky} | results, (-40, 400))


def undersampled(data):
    frame = load(data, "sdss")
    y = frame["image"] - np.median(frame["image"])
    is_star = (y == ndimage.maximum_filter(y, 7)) & (y > 15 * np.median(np.abs(y)))
    stars = np.argwhere(is_star[12:-12, 12:-12]) + 12
    stars = stars[np.argsort(-y[*stars.T])]
    psfs = {"its star": frame["star"], "stacked": None} | {
        f"star {n + 1}": cs.prepare_psf(y[*(slice(at - 8, at + 9) for at in stars[n])])
        for n in (1, 4)
    }
    before, results = ndimage.uniform_filter(y, 5)[*stars.T], {}
    for name, psf in psfs.items():
        results[name] = x = cs.deblur(y, psf, **POISSON)
        after = ndimage.uniform_filter(x - np.median(x), 5)[*stars.T]
        print(f"sdss, {name}: {np.sum(after < before / 2)} of {len(stars)} stars lose half")
    top = 60 * np.median(np.abs(y))
    draw("sdss", {k: x[:128, :128] for k, x in ({"input": y} | results).items()}, (-top / 20, top))


def stacks(data):
    dapi = tifffile.imread(data / "scientific" / "optics" / "deconwolf_dapi.tif").astype(float)
    for name, y, optics, immersion, baseline in (
        ("bead", load(data, "bead")["image"], (0.85, 520), 1.0, 230),
        ("dapi", dapi, (1.45, 461), 1.512, 0),
    ):
        psf = cs.psf.microscope(*optics, (0.3, 0.13, 0.13), immersion=immersion)
        start = time.perf_counter()
        peer = restoration.richardson_lucy((y - baseline).clip(0), psf, 50, clip=False)
        middle = time.perf_counter()
        ours = cs.deblur(y, psf, **POISSON, background=baseline, spacing=(0.3, 0.13, 0.13))
        seconds, theirs = time.perf_counter() - middle, middle - start
        shares = [125 * ndimage.uniform_filter(x, 5).max() / x.sum() for x in (ours, peer)]
        print(f"{name} {y.shape}: {seconds:.1f} s against {theirs:.1f} s;", end=" ")
        print("light within 5³ voxels {:.0%} against {:.0%}".format(*shares), flush=True)
        results = {"input": y, "Richardson-Lucy": peer, "ours": ours}
        draw(name, {key: x.max(axis=0) for key, x in results.items()})


def scaling(_):
    psf = cs.psf.microscope(1.2, 520, (0.3, 0.13, 0.13), immersion=1.33, shape=(15, 31, 31))
    for edge in (80, 253):
        rng = np.random.default_rng(8)
        cloud = ndimage.gaussian_filter(rng.normal(size=(24, edge, edge)), 1.5).clip(0)
        y = rng.poisson(signal.fftconvolve(3000 * cloud, psf, "same").clip(0) + 10)
        tracemalloc.start()
        start = time.perf_counter()
        cs.deblur(y, psf, **POISSON, background=10)
        seconds, peak = time.perf_counter() - start, tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        print(f"{y.shape}: {seconds:.1f} s, {peak / 1e6:.0f} MB of arrays", flush=True)


def star_field(rng, size, count, fwhm):
    """Moffat stars at any place within a pixel, with a galaxy and a nebula."""
    places = np.indices((size, size), float)
    sky = np.zeros((size, size))
    for centre, flux in zip(
        rng.uniform(0, size, (count, 2, 1, 1)), rng.pareto(1, count), strict=True
    ):
        squares = np.square(places - centre).sum(axis=0) / fwhm**2
        sky += 150 * min(flux + 1, 100) * (1 + 4 * (2 ** (1 / 3) - 1) * squares) ** -3
    galaxy = 1500 * np.exp(-np.hypot((places[0] - size / 3) / 2, places[1] - size / 3) / fwhm / 1.5)
    cloud = ndimage.gaussian_filter(rng.normal(size=sky.shape), 12)
    return sky + galaxy + 80 * (cloud / cloud.std()).clip(0)


def fwhm_of(psf):
    """That of the circle with the same area above half of the peak."""
    fine = signal.resample(
        signal.resample(p := np.pad(psf, 4), 16 * len(p)), 16 * p.shape[1], axis=1
    )
    return 2 * np.sqrt(np.sum(fine > fine.max() / 2) / np.pi) / 16


def widths(_):
    for fwhm in (2, 3, 5, 8):
        found = []
        for seed in range(10, 14):
            rng = np.random.default_rng(seed)
            y = rng.poisson(star_field(rng, 320, 60, fwhm) + 300).clip(0, 9000)
            found.append(fwhm_of(cs.estimate_psf(y)) / fwhm)
        print(f"FWHM {fwhm}: found over true", np.round(found, 3), flush=True)


def resamplings(rng):
    """Small kernels through which the photons pass, as they do in debayering and registration."""
    yield "debayered", [np.outer(*[[0.25, 0.5, 0.25]] * 2)]
    for name, order, frames in (
        ("shifted", 1, 1),
        ("6 stacked, linear", 1, 6),
        ("6 stacked, cubic", 3, 6),
    ):
        spike, shifts = np.pad([[1.0]], 3), rng.uniform(-0.5, 0.5, (frames, 2))
        yield name, [ndimage.shift(spike, shift, order=order) for shift in shifts]


def skies(_):
    rng, psf = np.random.default_rng(5), cs.psf.moffat(3.5, 3)
    scene = star_field(rng, 128, 20, 1.5)
    mean = signal.fftconvolve(np.pad(scene, 64, "symmetric"), psf, "same")[64:-64, 64:-64] + 200

    def score(kernels):
        count = len(kernels)
        y = sum(ndimage.convolve(1.0 * rng.poisson(mean / count), kernel) for kernel in kernels)
        blur = signal.convolve(psf, np.mean(kernels, axis=0)).clip(0)
        return cs.metrics.psnr(scene, cs.deblur(y, blur, **POISSON, background=200))

    white = score([np.ones((1, 1))])
    print(
        f"white {white:.2f} dB;", {name: f"{score(k) - white:+.2f}" for name, k in resamplings(rng)}
    )


def noise(_):
    rng, psf = np.random.default_rng(6), cs.psf.gaussian(1.5)
    for name, kernels in (("white", [np.ones((1, 1))]), *resamplings(rng)):
        y = sum(ndimage.convolve(1.0 * rng.poisson(50, (128, 128)), k) for k in kernels)
        x = cs.deblur(y, psf, **POISSON, background=50 * len(kernels))
        print(f"pure noise, {name}: the peak is {x.max() / y.std():.2f} deviations of a pixel")


def photometry(_):
    rng, psf = np.random.default_rng(7), cs.psf.moffat(3, 3)
    places = np.mgrid[16:160:24, 16:160:24].reshape(2, -1)
    scene, fluxes = np.zeros((160, 160)), np.geomspace(3e3, 3e5, places.shape[1])
    scene[*places] = rng.permutation(fluxes)
    scene = ndimage.shift(scene, (0.3, 0.4), order=1)
    y = rng.poisson(signal.fftconvolve(scene, psf, "same").clip(0) + 100)
    for name, given in (("true PSF", psf), ("PSF from stars", None)):
        x = cs.deblur(y, given, **POISSON, background="auto")
        found, true = (ndimage.uniform_filter(one, 9)[*places] for one in (x, scene))
        print(
            f"{name}: flux over true", np.quantile(found / true, (0, 0.05, 0.5, 0.95, 1)).round(3)
        )


PARTS = (truth, nebula, undersampled, stacks, scaling, skies, noise, photometry, widths)

if __name__ == "__main__":
    for part in PARTS:
        if part.__name__ in sys.argv[2:] or len(sys.argv) == 2:
            part(Path(sys.argv[1]))
