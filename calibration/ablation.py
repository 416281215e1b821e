"""Switch off each special rule of deconvolution in turn. Usage: ablation.py DATA [PART...]

The parts are gaussian and poisson. A rule that changes no case by a tenth of a decibel, and does
not save time either, has no place in the package. DATA is as docs/photographs.md describes.
"""

import contextlib
import sys
import warnings
from functools import partial
from operator import attrgetter
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "benchmarks"))

import numpy as np
from flawed_photographs import make_case
from photographs import aligned_psnr, read
from picture_data import run_parts
from real_frames import fitted_psnr, load, star_field
from scipy import ndimage, signal
from skimage import data as samples

import csrecover as cs
from csrecover.imaging.data import blurred, counts
from csrecover.imaging.deblurring import effective_noise, ringing
from csrecover.imaging.deblurring.gaussian import model_error, regularisation, solver
from csrecover.imaging.deblurring.poisson import solver as poisson_solver
from csrecover.imaging.deblurring.poisson import tuning

# Each rule, as the module that holds it, its name there, and the value that switches it off.
GAUSSIAN = [
    (model_error, "_NOISE.scene_texture", 0),
    (model_error, "_NOISE.camera", 0),
    (model_error, "_NOISE.blocking_share", 0),
    (model_error, "_NOISE.most_colour", 1),
    (model_error, "_KERNEL.night", 0),
    (model_error, "_KERNEL.edge_share", 0),
    (model_error, "_KERNEL.jpeg_discount", 0),
    (model_error, "_KERNEL.width_premium", 0),
    (effective_noise, "_TEXTURE.slight_blur", (0.298, 0.299)),
    (regularisation, "TOTAL_VARIATION.low_noise", 0),
    (regularisation, "NON_LOCAL.blur_power", 0),
    (regularisation, "NON_LOCAL.low_noise", 1e-9),
    (regularisation, "NON_LOCAL.least_share", 0),
    (regularisation, "NON_LOCAL.extra_coupling", 0),
    (regularisation, "KERNEL_ERROR.extra_noise", 0),
    (regularisation, "KERNEL_ERROR.extra_level", 0),
    (regularisation, "KERNEL_ERROR.tv_share", 0),
    (regularisation, "KERNEL_ERROR.softness", 0),
    (regularisation, "KERNEL_ERROR.wide_area", 1),
    (solver, "without_halos", lambda x, *_: x),
    (blurred, "_NEARLY", 1),
    (blurred, "_HIDDEN_LIGHT", np.inf),
    (blurred, "local_energy", lambda planes: 0),
    (ringing, "MAY_RING", 50),
    (ringing, "RINGS_BADLY", 50),
]
POISSON = [
    (tuning, "_SURE.brightness_power", 0),
    (tuning, "_SURE.jump_factor", 1),
    (tuning, "_SURE.most_residual", np.inf),
    (tuning, "_SEARCH.head_start", 0),
    (tuning, "_SEARCH.coupling_factors", (1.0,)),
    (tuning, "_SEARCH.cusp", np.inf),
    (poisson_solver, "_BRIGHT_SPAN", np.inf),
    (poisson_solver, "FIRST_STRENGTH", np.inf),
    (counts, "_FLUX.steps", 0),
    (counts, "_FLUX.most_cut", 0),
    (counts, "_FLUX.dominant_flux", np.inf),
]


@contextlib.contextmanager
def switched_off(module, name, value):
    *path, field = name.split(".")
    owner = attrgetter(*path)(module) if path else module
    before = getattr(owner, field)
    object.__setattr__(owner, field, value)
    yield
    object.__setattr__(owner, field, before)


def compare(rules, cases):
    """Each case is an image, its PSF, its options, and what scores a result."""

    def scores():
        with warnings.catch_warnings(action="ignore"):
            return np.array(
                [score(cs.deblur(y, psf, **options)) for y, psf, options, score in cases]
            )

    usual = scores()
    print("rule, and the mean, least and greatest change without it in dB")
    for module, name, value in rules:
        with switched_off(module, name, value):
            change = scores() - usual
        print(f"{name:30} {change.mean():+.3f} {change.min():+.2f} {change.max():+.2f}", flush=True)


def gaussian(data):
    cases, rng, folder = [], np.random.default_rng(0), data / "photographs"
    for sharp, photo, psf, _ in map(make_case, range(2000, 2030)):
        cases.append((photo, psf, {}, lambda x, t=sharp: cs.metrics.psnr(t, x.clip(0, 255), 255)))
    for file in map(np.load, sorted((data / "captured").glob("*.npz"))[::4]):
        score = partial(aligned_psnr, 255 * file["sharp"], border=15)
        cases.append((255 * file["blurred"], file["psf"], {}, score))
    for name in ("scene1_shake03", "scene2_shake06"):
        photo, sharp = (
            read(folder / "kohler" / f) for f in (f"{name}.png", f"{name[:6]}_sharp.jpg")
        )
        score = partial(aligned_psnr, sharp[200:600, 200:600], border=50, fit_gain=True)
        psf = read(folder / "kohler" / f"{name}_psf.png", "L")
        cases.append((photo[200:600, 200:600], psf, {"linear": "auto"}, score))
    for kernel in sorted((folder / "real").glob("[nt]*_psf.png")):
        name = kernel.name.removesuffix("_psf.png")
        photo = read(next(kernel.parent.glob(f"{name}.*")))
        score = partial(aligned_psnr, read(kernel.with_name(f"{name}_published.png")), border=30)
        cases.append((photo, read(kernel, "L"), {"linear": "auto"}, score))
    sharp = samples.camera()[60:220, 170:330].astype(float)
    for psf in (cs.psf.gaussian(0.6), cs.psf.motion(9, 30), cs.psf.box(9)):
        for noise, grain in ((0.1, 0), (2, 0), (25, 0), (8, 0.6)):
            errors = ndimage.gaussian_filter(rng.normal(0, noise, sharp.shape), grain)
            y = ndimage.convolve(sharp, psf) + errors
            cases.append((y, psf, {}, partial(cs.metrics.snr, sharp)))
    compare(GAUSSIAN, cases)


def poisson(data):
    rng, cases, options = np.random.default_rng(0), [], {"noise_model": "poisson"}
    stars = np.where(rng.random((64, 64)) < 0.005, 10 ** rng.uniform(2.5, 5, (64, 64)), 0)
    picture, galaxy = samples.camera()[80:160, 200:280].astype(float), star_field(rng, 64, 6, 1.8)
    psf, wrong = cs.psf.moffat(3.5, 3), cs.psf.moffat(4.2, 3)
    for scene, sky, given in [
        *((picture * light, 0, psf) for light in (0.05, 1, 100)),
        (picture * 20, 0, wrong),
        *((light * stars, sky, psf) for light, sky in ((1, 100), (0.02, 10), (1, 0))),
        *((light * galaxy, 300, psf) for light in (0.5, 10)),
    ]:
        mean = signal.fftconvolve(np.pad(scene, 64, "symmetric"), psf, "same")[64:-64, 64:-64]
        y = rng.poisson(mean.clip(0) + sky)
        cases.append((y, given, options | {"background": sky}, partial(cs.metrics.snr, scene)))
    for frame in (load(data, "hsc0"), load(data, "hsc1")):
        cases.append((frame["image"], frame["psf"], options, partial(fitted_psnr, frame["truth"])))
    compare(POISSON, cases)


if __name__ == "__main__":
    run_parts(__doc__, gaussian, poisson)
