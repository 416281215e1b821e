"""Simulated specimens, and the noise of the instruments that look at them."""

import numpy as np
from scipy import ndimage, spatial


def _field(rng, size, width):
    values = ndimage.gaussian_filter(rng.normal(size=(size, size)), width, mode="wrap")
    return values / values.std()


def _filaments(rng, size):
    """Fibres that follow a slowly turning direction."""
    image, turn = np.zeros((size, size)), _field(rng, size, size / 6)
    count = int(size * rng.uniform(0.5, 3))
    at, own = rng.uniform(0, size, (2, count)), rng.normal(0, 0.4, count)
    light = rng.lognormal(0, 0.8, count)
    for _ in range(size // 2):
        pixel = tuple(at.astype(int) % size)
        np.add.at(image, pixel, light)
        at += 0.7 * np.array([np.sin(turn[pixel] + own), np.cos(turn[pixel] + own)])
    return (image + image.mean() * rng.uniform(0, 1)) * np.exp(0.5 * _field(rng, size, 12))


def _nuclei(rng, size):
    inside = _field(rng, size, rng.uniform(6, 14)) > rng.uniform(0.5, 1.3)
    grain = np.exp(0.3 * _field(rng, size, 2.5) + 0.4 * _field(rng, size, 0.7))
    return inside * grain + 0.03 * np.exp(_field(rng, size, 15))


def _membranes(rng, size):
    places = np.indices((size, size)) + 2 * np.array([_field(rng, size, 6) for _ in range(2)])
    centres = rng.uniform(0, size, (int(size**2 / rng.uniform(300, 1200)), 2))
    near = spatial.KDTree(centres).query(np.moveaxis(places, 0, -1), 2)[0]
    walls = np.exp(-(np.diff(near)[..., 0] ** 2) / 3)
    return (walls + 0.04) * np.exp(0.7 * _field(rng, size, 12) + 0.4 * _field(rng, size, 1.5))


def _spots(rng, size):
    points = (rng.random((size, size)) < rng.uniform(0.003, 0.03)) * rng.lognormal(
        0, 0.7, (size, size)
    )
    return (points + 0.01) * np.exp(0.7 * _field(rng, size, 15))


def _layers(rng, size):
    """Strata, as of a retina."""
    depth = np.arange(size)[:, None] + 8 * _field(rng, size, size / 5)[0]
    steps = np.repeat(rng.lognormal(0, 0.8, size), rng.integers(3, 25, size))
    return np.interp(depth, np.arange(size), steps[:size]) * np.exp(0.3 * _field(rng, size, 2))


SPECIMENS = (_filaments, _nuclei, _membranes, _spots, _layers)


def specimen(rng, kind, size, blur):
    """Under a Gaussian PSF with some haze, with a mean of 1."""
    scene = SPECIMENS[kind % len(SPECIMENS)](rng, size)
    # Living matter has detail at every scale.
    scene *= np.exp(rng.uniform(0.1, 0.35) * sum(_field(rng, size, 2**k / 2) for k in range(4)))
    scene = ndimage.gaussian_filter(scene, blur) + 0.3 * ndimage.gaussian_filter(scene, 4 * blur)
    return scene / scene.mean()


def photomultiplier(rng, scene):
    """A scanning microscope: few photons, in pulses of uneven height. The truth, and a frame."""
    light = scene * np.exp(rng.uniform(np.log(0.2), np.log(40)))
    sharpness = rng.uniform(2, 10)
    pulses = rng.gamma(sharpness * rng.poisson(light), 1 / sharpness)
    return light, pulses + rng.normal(0, 0.05, scene.shape)


def wide_field(rng, scene):
    """A camera that smooths its frame, with read noise and a fixed pattern."""
    light = (scene + rng.uniform(0, 1)) * np.exp(rng.uniform(np.log(0.2), np.log(8)))
    pattern = rng.normal(0, 0.3, scene.shape) + rng.normal(0, 0.03, scene.shape[1])
    noise = (
        rng.poisson(light) - light + rng.uniform(0, 3) * (rng.normal(size=scene.shape) + pattern)
    )
    noise = ndimage.gaussian_filter(noise, rng.uniform(0.7, 1.2))
    return light, light + noise - rng.uniform(0, 0.7) * ndimage.gaussian_filter(noise, 1)


def speckle(rng, scene):
    """Coherent light, as in OCT, after the usual compression of its range."""
    waves = rng.normal(size=(2, *scene.shape))
    waves = ndimage.gaussian_filter(waves, (0, *rng.uniform(0.3, 0.8, 2)))
    grain = np.mean(waves**2, axis=0) ** 0.2
    level = (scene + rng.uniform(0.2, 1)) ** 0.2
    return level, level * grain / grain.mean()
