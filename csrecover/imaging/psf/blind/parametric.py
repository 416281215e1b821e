"""Parametric kernels, fitted to the spectrum: Gaussian blur, linear motion and a disk.

They need no edges, so they are found in texture too.
"""

import math
from collections.abc import Callable, Iterable
from functools import partial

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, ndimage

from csrecover._checks import Array
from csrecover.imaging.kernels.fourier import spectrum_of, taper
from csrecover.imaging.psf import shapes
from csrecover.imaging.psf.blind.evidence import PowerLaws


def fit_shapes(y: Array, largest: int, lines: bool = True, lenses: bool = True) -> dict[str, Array]:
    """The best of each shape that is no wider than `largest`, by its name as `--psf` takes it."""
    edge = min(256 if min(y.shape) >= 384 else 128, min(y.shape) // 2 * 2)
    largest = min(largest, int(edge / 2.5))
    starts = [np.linspace(0, n - edge, min(-(-2 * n // edge) - 1, 7), dtype=int) for n in y.shape]
    parts = sliding_window_view(y, (edge, edge))[np.ix_(*starts)]
    window = taper((edge, edge))
    spectra = spectrum_of((parts - parts.mean(axis=(2, 3), keepdims=True)) * window)
    power = np.square(np.abs(spectra)).mean(axis=(0, 1)) / np.square(window).sum()
    laws = PowerLaws(power, (edge, edge))
    costs: dict[Callable[..., Array], float] = {}

    def best(
        make: Callable[..., Array], tries: Iterable[tuple[float, ...]], steps: list[float]
    ) -> tuple[float, ...]:
        """The best try, moved by steps that halve. Its cost goes into `costs`."""
        scored: dict[tuple[float, ...], tuple[float, Array]] = {}
        fitted = None
        fit = partial(laws.fit, softness=0.6 if make is shapes.gaussian else None)
        for numbers in tries:
            scored[numbers] = _, fitted = fit(
                laws.transfer(make(*numbers)), fitted, 3 if scored else 8
            )
        numbers = min(scored, key=lambda key: scored[key][0])
        for share in (1, 0.5, 0.25):
            for change in np.diag(steps) * share:
                _, fitted = scored[numbers]
                for other in (np.add(numbers, sign * change) for sign in (1, -1)):
                    scored[*other.round(2).tolist()] = fit(laws.transfer(make(*other)), fitted, 2)
                numbers = min(scored, key=lambda key: scored[key][0])
        costs[make] = scored[numbers][0]
        return numbers

    found = {}
    if lenses:
        radii = [1.5]
        while radii[-1] < largest / 2:
            radii.append(round(radii[-1] + max(0.25, 0.04 * radii[-1]), 2))
        (radius,) = best(shapes.disk, [(r,) for r in radii], [0.16])
        sigmas = np.geomspace(0.6, max(largest / 8, 1), 8).round(2).tolist()
        (sigma,) = best(shapes.gaussian, [(s,) for s in sigmas], [0.2])
        found[f"gaussian:{sigma:g}"] = shapes.gaussian(sigma)
        if costs[shapes.disk] < costs[shapes.gaussian]:  # or else it only imitates a soft blur
            found[f"disk:{radius:g}"] = shapes.disk(radius)
    if lines:
        motions = _linear_motions(power, edge, largest)
        length, angle = best(shapes.motion, motions, [0.8, math.degrees(0.6 / motions[0][0])])
        found[f"motion:{length:g},{round(angle % 180, 2):g}"] = shapes.motion(length, angle)
    return found


def _linear_motions(power: Array, edge: int, largest: int) -> list[tuple[float, float]]:
    """Lengths and angles to try: linear motion leaves a dip in the cepstrum at its own length."""
    cepstrum = fft.fftshift(
        fft.irfft2(np.log(power + np.quantile(power, 0.3) + 1e-20), (edge, edge))
    )
    cepstrum = ndimage.gaussian_filter(cepstrum, 0.5)
    down, across = np.indices(cepstrum.shape) - edge // 2
    length = np.hypot(down, across)
    allowed = (length >= 3) & (length <= max(largest, 4)) & (down <= 0)
    dips = np.flatnonzero(
        allowed & (cepstrum <= ndimage.minimum_filter(np.where(allowed, cepstrum, 1), 3))
    )
    dips = dips[np.argsort((cepstrum * length**0.5).flat[dips])[:4]]
    angles = np.degrees(np.arctan2(-down.flat[dips], across.flat[dips]))
    return [
        (round(float(size + extra), 2), round(float(angle), 2))
        for size, angle in zip(length.flat[dips], angles, strict=True)
        for extra in (0, 0.8)
    ]
