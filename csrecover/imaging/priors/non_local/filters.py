"""The settings of one pass of the non-local denoiser."""

from typing import NamedTuple


class Filter(NamedTuple):
    size: int  # a block's edge; in a signal, its length is the square of this
    stride: int  # between the blocks that start a group
    members: int  # blocks in a group, a multiple of 16
    threshold: float  # in noise deviations
    depth: int = 1  # planes that a block spans
    is_near: bool = False  # whether a block in a picture looks for its like only half as far
