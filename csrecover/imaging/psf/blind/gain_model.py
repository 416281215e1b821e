"""The expected gain of a kernel, by a small ensemble of neural networks over its `KernelFeatures`.

calibration/blind.py fits the weights in gain_model.json, and scores them on data left out.
"""

import functools
import json
import math
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from csrecover._checks import Array
from csrecover.imaging.psf.blind.features import KernelFeatures

WEIGHTS_FILE = Path(__file__).with_suffix(".json")
# Edges so much softer than a kernel leaves them belong to a colour gradient, which is smooth by
# nature. The model was fitted on photographs, and cannot judge those.
_LEAST_STEEPNESS = math.log(0.1)
# By the picture's width in pixels. The less it shows, the more easily a kernel fits by chance.
# calibration/blind.py shows what other values would do.
_NEEDED = {256: 0.5, 512: 0.15, 1024: 0.0}


class Outlook(NamedTuple):
    """What restoring with a kernel should bring, in dB on a compressed scale.

    A gain g counts as log(1 + g), and any clear loss as −1.6, so harm weighs more than help.
    """

    gain: float  # less the networks' disagreement, which is large for an unfamiliar picture
    upside: float  # the same without any loss, for a picture that is known to be blurred
    # A linear score that means something only beside another kernel's for the same picture. The
    # networks tell well whether a kernel helps, but less well which of two helps more.
    preference: float
    needed: float  # the gain from which the kernel is used unasked

    @property
    def is_safe(self) -> bool:
        return self.gain >= self.needed


def outlook(features: KernelFeatures, weights: dict[str, Any] | None = None) -> Outlook:
    model = weights or stored_weights()
    x = (np.asarray(features) - model["mean"]) / model["scale"]
    votes = np.array([_network(x, **network) for network in model["networks"]])
    gain, upside = votes[:, 0].mean() - votes[:, 0].std(), votes[:, 1].mean()
    if features.steepness < _LEAST_STEEPNESS:
        gain = min(gain, 0)
    needed = np.interp(features.pixels, 2 * np.log([*_NEEDED]), [*_NEEDED.values()])
    return Outlook(*map(float, (gain, upside, np.dot(features, model["preference"]), needed)))


@functools.cache
def stored_weights() -> dict[str, Any]:
    return json.loads(WEIGHTS_FILE.read_text())


def _network(x: Array, hidden: list, biases: list, output: list, offsets: list) -> Array:
    return np.tanh(x @ np.array(hidden) + biases) @ np.array(output) + offsets
