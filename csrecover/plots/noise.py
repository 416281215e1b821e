"""The figure of a noise model."""

from pathlib import Path
from typing import Any

import numpy as np

from csrecover.errors import InputError
from csrecover.imaging.kernels.fourier import dct_radii
from csrecover.imaging.noise import NoiseModel
from csrecover.plots import style

_RINGS = 16  # over which the spectrum is averaged
_MOST_CURVES = 4
_SUFFIXES = (".png", ".pdf", ".svg")


def plot_noise(model: NoiseModel, path: str | Path) -> Path:
    """Draw a noise model: its deviation by brightness and frequency, and among the channels.

    Parameters
    ----------
    model : NoiseModel
        As :func:`measure_noise` returns it.
    path : str or Path
        The PNG, PDF or SVG file to write.

    Returns
    -------
    Path
        That file.
    """
    if not isinstance(model, NoiseModel):
        raise InputError(
            f"model must be a NoiseModel from measure_noise, found {type(model).__name__}"
        )
    if (path := Path(path)).suffix.lower() not in _SUFFIXES:
        raise InputError(f"{path}: the name must end in one of {', '.join(_SUFFIXES)}")
    has_channels = len(model.basis) > 1
    with style.figure(path, 7 + 3 * has_channels, 3.2) as canvas:
        panels = canvas.subplots(1, 2 + has_channels)
        show_noise(model, *panels[:2])
        if has_channels:
            _show_correlation(panels[2], model)
    return path


def show_noise(model: NoiseModel, by_brightness: Any, by_frequency: Any) -> None:
    """Draw the two curves on the axes given."""
    darkest, brightest = model.levels[[0, -1]].tolist() if model.varies else (0, 1)
    levels = np.linspace(darkest, brightest, 100)
    relative = np.sqrt(np.interp(levels, model.levels, model.variances))
    by_brightness.plot(levels, model.deviation * relative, **style.line(0))
    by_brightness.set(
        title=f"Noise by brightness: {model.deviation:.3g} in all", xlabel="brightness"
    )
    if not model.varies:
        by_brightness.set_xticks([0, 1], ["dark", "bright"])

    is_rgb = len(model.basis) == 3
    names = (
        ("brightness", "red − blue", "magenta − green") if is_rgb else range(1, _MOST_CURVES + 1)
    )
    for index, (name, power) in enumerate(zip(names, model.spectra, strict=False)):
        frequencies, power = _radial(power)
        label = name if is_rgb else f"component {name}"
        by_frequency.plot(frequencies, np.sqrt(power), label=label, **style.line(index))
    by_frequency.set(title="Noise by frequency", xlabel="cycles per pixel")
    if len(model.basis) > 1:
        style.legend(by_frequency)
    for axes in (by_brightness, by_frequency):
        axes.set(ylabel="standard deviation", ylim=(0, 1.1 * axes.get_ylim()[1]))


def _radial(power: Any) -> tuple[Any, Any]:
    if power.size == 1:
        return [0, 0.5], np.repeat(power, 2)
    radii = dct_radii(power.shape).ravel()
    ring = np.unique((radii * 2 * _RINGS).astype(int), return_inverse=True)[1]
    counts = np.bincount(ring)
    return np.bincount(ring, radii) / counts, np.bincount(ring, power.ravel()) / counts


def _show_correlation(axes: Any, model: NoiseModel) -> None:
    deviations = np.sqrt(np.diag(model.covariance))
    correlation = model.covariance / (np.outer(deviations, deviations) + np.finfo(float).tiny)
    shown = axes.imshow(correlation, cmap="RdBu_r", vmin=-1, vmax=1)
    axes.figure.colorbar(shown, ax=axes)
    axes.set_title("Correlation of the channels")
    if len(deviations) <= _MOST_CURVES:
        labels = [f"{k}\n({deviation:.2g})" for k, deviation in enumerate(deviations, 1)]
        axes.set_xticks(range(len(labels)), labels)
        axes.set_yticks(range(len(labels)), range(1, len(labels) + 1))
        axes.set_xlabel("channel (its standard deviation)")
