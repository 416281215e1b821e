"""Whether what fills a picture's flattest blocks is smoothed noise, or a dense texture.

No one sign tells them apart, so a logistic regression weighs several. calibration/texture.py
fits it.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft, special

from csrecover._checks import Array
from csrecover.imaging.noise.flat_blocks import FlatBlocks

DOUBT = (0.3, 0.65)  # chances of noise, between which neither is sure
# The weakest colour's share, from which it is noise: a scene's patch fills two directions at most.
_ALL_COLOURS = (0.06, 0.1)
_MOST_BLOCKS = 256  # whose kurtosis is taken
_TINY = 1e-20


class Signs(NamedTuple):
    """Most are logarithms."""

    kurtosis: float  # of the coarser detail within a block: noise is Gaussian, and edges are not
    fine_kurtosis: float
    peaks: float  # the kurtosis of the spectrum, which a regular pattern raises
    coarse_fall: float  # of the power: a filter leaves it level at first, and a scene does not
    middle_fall: float
    fine_fall: float
    flat_share: float  # noise is the same in all blocks
    contrast: float  # the scene stands out from it
    one: float = 1.0


WEIGHTS = Signs(
    kurtosis=-21.59,
    fine_kurtosis=-0.36,
    peaks=-3.61,
    coarse_fall=-2.31,
    middle_fall=0.35,
    fine_fall=1.57,
    flat_share=1.13,
    contrast=0.98,
    one=0.57,
)


def chance_of_noise(blocks: FlatBlocks, flat: Array) -> float:
    """`flat` holds the numbers of the flattest blocks."""
    share = blocks.weakest_colour(flat) if blocks.coefficients.shape[1] == 3 else 0
    by_signs = special.expit(np.dot(WEIGHTS, signs_of(blocks, flat)))
    return float(max(by_signs, np.interp(share, _ALL_COLOURS, (0, 1))))


def signs_of(blocks: FlatBlocks, flat: Array) -> Signs:
    values = blocks.coefficients[flat[:: len(flat) // _MOST_BLOCKS + 1], 0].astype(float)
    values /= np.sqrt(np.square(values).mean(axis=1, keepdims=True)) + _TINY
    power = np.square(values).mean(axis=0) + _TINY
    bands, whitened = np.log(blocks.by_band(power)), values / np.sqrt(power)

    def in_space(first: int, last: int) -> Array:
        passed = whitened * ((first <= blocks.band) & (blocks.band <= last))
        axes = range(1, len(blocks.shape) + 1)
        return fft.idctn(passed.reshape(-1, *blocks.shape), axes=axes, norm="ortho")

    middle = blocks.by_band(blocks.power[:, 0])[:, 1:4].mean(axis=1) + _TINY
    return Signs(
        _log_kurtosis(in_space(1, 3)),
        _log_kurtosis(in_space(3, 5)),
        _log_kurtosis(whitened[:, (blocks.band >= 1) & (blocks.band <= 4)]),
        bands[0] - bands[1],
        bands[1] - bands[3],
        bands[3] - bands[5],
        np.log(np.median([*map(blocks.flat_share, blocks.bins)])),
        np.log(blocks.brightness.var() / np.median(middle[flat]) + 0.1),
    )


def _log_kurtosis(blocks: Array) -> float:
    """That of the median block, over a Gaussian's."""
    squares = np.square(blocks.reshape(len(blocks), -1)) + _TINY
    return float(np.log(np.median(np.square(squares).mean(axis=1) / squares.mean(axis=1) ** 2) / 3))
