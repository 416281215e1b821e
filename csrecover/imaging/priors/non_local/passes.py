"""The settings of one pass of the non-local denoiser."""

from typing import Literal, NamedTuple


class Filter(NamedTuple):
    size: int  # a block's edge; in a signal, its length is the square of this
    stride: int  # between the blocks that start a group
    members: int  # blocks in a group, a multiple of 16
    threshold: float  # in noise deviations
    depth: int = 1  # planes that a block spans
    is_near: bool = False  # whether a block in a picture looks for its like only half as far


class Pass(NamedTuple):
    # Low-rank shrinkage of groups, their Wiener filter from the last estimate, or DCT shrinkage.
    kind: Literal["low rank", "wiener", "cosine"]
    filter: Filter
    feedback: float = 0  # the share of what has been removed so far that is put back first
    colour: float = 1  # the threshold of an RGB picture's colours, over that of its brightness
    jointly: bool = True  # whether a block spans those three components
