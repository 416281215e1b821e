"""Each ingredient has its meaning in every function that takes it.

A new function is a row of `PATHS`. It names the ingredients that it refuses, and why.
"""

import warnings
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass, field

import numpy as np
import pytest
from numpy.fft import fft2, fftshift, ifftshift
from skimage import data

import csrecover as cs
from csrecover import operators as ops
from csrecover.imaging.noise.model import white_model

EDGE = 32
SCENE = data.camera()[70:198:4, 180:308:4] * (np.hypot(*np.indices((EDGE, EDGE)) - 16) < 14) * 1.0
SENSOR = ops.ScrambledDCT(SCENE.shape, 0.6)
PATTERNS = 1.0 * (np.random.default_rng(0).random((700, SCENE.size)) < 0.004)
ANGLES = np.arange(0, 180, 6.0)
RADON = ops.Radon(EDGE, ANGLES)
BLUR = ops.Blur(cs.psf.gaussian(0.9), SCENE.shape)
KEPT = np.random.default_rng(0).random(SCENE.shape) < 0.9


def kspace_of(x):
    return fftshift(fft2(ifftshift(x)))


def from_photons(solve, measure):
    """The scene from few photons, under a noise model."""
    counts = np.random.default_rng(0).poisson(measure(SCENE / 20))
    return lambda **given: solve(counts, **given), 1 / 20


def ct_from_photons():
    counts = np.random.default_rng(0).poisson(300 * np.exp(-RADON.forward(SCENE) / 1000))
    return lambda **given: cs.ct.reconstruct(counts, ANGLES, flat=300, **given), 1 / 1000


@dataclass(frozen=True)
class Path:
    measure: Callable
    solve: Callable  # of the data and any keywords
    noise: float  # a slight one, in the data's units
    much: float  # one that can be measured in so few data
    photons: tuple | None = None  # a solve that takes keywords, and its image over the scene
    refuses: dict = field(
        default_factory=dict
    )  # words of the error; None if it has no such keyword
    clips_at: float = 0.85  # a quantile of the data
    gain: float = 2  # in dB, by knowing each measurement's noise
    loss: float = 1  # in dB, by a few outliers
    restores: bool = False  # then y is the image itself: nothing is held out, and flaws are usual

    def data(self, deviations=None, seed=1):
        y, rng = self.measure(SCENE), np.random.default_rng(seed)
        noise = rng.normal(size=(*y.shape, 2)) @ (
            [0.5**0.5, 0.5**0.5 * 1j] if y.dtype.kind == "c" else [1, 0]
        )
        return y + noise * (self.noise if deviations is None else deviations)

    def __call__(self, y, **given):
        return self.solve(y, **{"prior": "tv", "noise": self.noise} | given)


def inpaint(y, mask=True, **given):
    return cs.inpaint(y, KEPT & mask, **{"noise": None} | given)


def deblur(y, **given):
    return cs.deblur(y, BLUR.psf, **given)


def denoise(y, prior=None, **given):
    """It has only the non-local prior."""
    return cs.denoise(y, **given)


PATHS = {
    "denoise": Path(
        np.copy,
        denoise,
        noise=6,
        much=30,
        gain=1,  # so sharp a scene defeats its filling in of poor pixels
        loss=3.5,
        photons=from_photons(denoise, np.copy),
        refuses={"real": None},
        restores=True,
    ),
    "deblur": Path(
        BLUR.forward,
        deblur,
        noise=2,
        much=20,
        photons=from_photons(deblur, lambda x: BLUR.forward(x).clip(0)),
        refuses={"real": None},
        restores=True,
    ),
    "reconstruct": Path(
        SENSOR.forward,
        lambda y, **given: cs.reconstruct(SENSOR, y, **given),
        noise=2,
        much=60,
        photons=from_photons(
            lambda y, **given: cs.reconstruct(PATTERNS, y, shape=SCENE.shape, **given),
            lambda x: PATTERNS @ x.ravel(),
        ),
    ),
    "inpaint": Path(
        np.copy,
        inpaint,
        noise=6,
        much=48,
        photons=from_photons(inpaint, np.copy),
        refuses={"real": None},
    ),
    "mri": Path(
        kspace_of,
        cs.mri.reconstruct,
        noise=100,
        much=800,
        refuses={"photon_counts": "complex voltages"},
        clips_at=0.99,
    ),
    "ct": Path(
        RADON.forward,
        lambda y, **given: cs.ct.reconstruct(y, ANGLES, **given),
        noise=10,
        much=80,
        photons=ct_from_photons(),
        refuses={"real": None},
    ),
}


def score(x, truth=SCENE):
    return cs.metrics.snr(truth, abs(x) if np.iscomplexobj(x) else x)


def unguarded(path, y, **given):
    with warnings.catch_warnings(action="ignore"):
        return path(y, robust=False, **given)


def mask(path):
    """What is masked is never read, and what is not is enough."""
    y = path.data()
    good = np.random.default_rng(2).random(y.shape) > 0.1
    good[(EDGE // 2,) * y.ndim] = True
    x = path(np.where(good, y, np.nan), mask=good)
    assert np.array_equal(x, path(np.where(good, y, 1e9), mask=good))
    assert score(x) > 15


def one_deviation(path):
    """It is obeyed and reported, whether it is a number, an even array or a white model."""
    y, more = path.data(), 8 * path.noise
    x, settings = path(y, noise=more, full_output=True)
    assert settings.noise == pytest.approx(more)
    assert np.abs(np.diff(x)).sum() < 0.97 * np.abs(np.diff(path(y))).sum()
    assert np.allclose(path(y, noise=white_model(more, 1, 2)), x, atol=0.01)
    assert score(path(y, noise=np.full(y.shape, more)), abs(x)) > 28


def noise_array(path):
    """A measurement that is known to be poor counts for less."""
    is_poor = np.random.default_rng(2).random(path.data().shape) < 0.3
    deviations = path.noise * np.where(is_poor, 15, 1)
    y, pooled = path.data(deviations), np.sqrt(np.mean(deviations**2))
    assert score(path(y, noise=deviations)) > score(unguarded(path, y, noise=pooled)) + path.gain
    with pytest.raises(cs.InputError, match="noise has shape"):
        path(y, noise=np.ones((3, 5)))


def photon_counts(path):
    """The image is not negative, keeps its light, and is no worse than under even noise."""
    if path.photons is None:
        return path.solve(path.data(), noise_model="poisson")
    solve, scale = path.photons
    x, settings = solve(noise_model="poisson", prior="tv", full_output=True)
    assert settings.noise_model == "poisson" and x.min() >= 0
    assert x.mean() == pytest.approx(scale * SCENE.mean(), rel=0.05)
    assert score(x / scale) > score(solve(noise_model="gaussian", prior="tv") / scale) - 0.1


def bounds(path):
    """They hold, and are part of the problem: the result is closer than a clipped one."""
    y, upper = path.data(4 * path.noise), np.where(SCENE > 0, 255, 0)
    x = path(y, noise=4 * path.noise, bounds=(0, upper))
    assert x.dtype.kind == "f" and x.min() >= 0 and (x <= upper).all()
    free = path(y, noise=4 * path.noise, bounds=None).real.clip(0, upper)
    assert score(x) > score(free) - 0.2
    assert np.allclose(x, free, atol=1) == (path.solve is denoise)  # pixels stand alone


def real(path):
    """Half of a real image's spectrum is as good as the whole."""
    half = np.broadcast_to(np.arange(EDGE) >= EDGE // 2 - 4, SCENE.shape)
    if path.solve is cs.mri.reconstruct:
        solve = lambda **given: path(path.data(), mask=half, **given)  # noqa: E731
    else:
        A = ops.Fourier(half)
        solve = lambda **given: cs.reconstruct(A, A @ SCENE, prior="tv", noise=1, **given)  # noqa: E731
    x = solve(real=True)
    assert x.dtype.kind == "f" and score(x) > score(solve()) + 5


def clipping(path):
    """A clipped value is a bound, so the image may give more than it."""
    y = path.data()
    level = np.quantile(abs(y.real), path.clips_at)
    y = y.view(float).clip(-level, level).view(y.dtype)
    with warnings.catch_warnings(record=True, action="always") as said:
        x, settings = path(y, prior="nonlocal", full_output=True)
    assert all("clipped" in str(one.message) for one in said)
    if path.restores:
        assert settings.saturation == level
    else:
        assert settings.clipped > 0.005
        assert score(x) > score(unguarded(path, y, prior="nonlocal"))
    if path.solve is denoise:  # with no blur, nothing shows what lay beyond
        assert x[level + 2 * path.noise < SCENE].mean() > 0.97 * level
    else:
        assert abs(path.measure(x)).max() > level


def outliers(path):
    """A few spikes cost next to nothing, and are named."""
    y = path.data()
    clean = score(path(y))
    places = np.random.default_rng(3).choice(y.size, 4, replace=False)
    y.flat[places] += np.ptp(abs(y)) * (0.1 if y.dtype.kind == "c" else 1.2)
    with nullcontext() if path.restores else pytest.warns(UserWarning, match="outlier"):
        x, settings = path(y, full_output=True)
    assert 2 <= (settings.distrusted if path.restores else settings.outliers) * y.size < 12
    assert score(x) > max(clean - path.loss, score(unguarded(path, y)) + 3)


def full_output(path):
    """The settings say what was chosen, and asking for them changes nothing."""
    y, given = path.data(path.much), {"noise": None, "weight": 1.5}
    x, settings = path(y, full_output=True, **given)
    assert np.array_equal(x, path(y, **given))
    assert (settings.weight, settings.noise_model) == (1.5, "gaussian")
    assert path.solve is denoise or settings.prior == "tv"
    assert settings.noise == pytest.approx(path.much, rel=0.5)
    if not path.restores:
        assert settings.outliers == settings.clipped == 0 and 0 < settings.held_out_error < 1


INGREDIENTS = (
    mask,
    one_deviation,
    noise_array,
    photon_counts,
    bounds,
    real,
    clipping,
    outliers,
    full_output,
)
TABLE = [
    pytest.param(path, ingredient, id=f"{name}-{ingredient.__name__}")
    for name, path in PATHS.items()
    for ingredient in INGREDIENTS
    if path.refuses.get(ingredient.__name__, "") is not None
]


@pytest.mark.parametrize(("path", "ingredient"), TABLE)
def test_an_ingredient_has_its_meaning(path, ingredient):
    with warnings.catch_warnings(action="error"):
        if reason := path.refuses.get(ingredient.__name__):
            with pytest.raises(cs.InputError, match=reason):
                ingredient(path)
        else:
            ingredient(path)
