"""What the benchmarks on third-party pictures share."""

import sys
from pathlib import Path

import numpy as np
from PIL import Image


def read_grey(data, name):
    return np.asarray(Image.open(data / "images" / f"{name}.png").convert("L"), float)


def run_parts(usage, *parts):
    """Run the parts named on the command line, or all, on the data folder named first."""
    named = {part.__name__: part for part in parts}
    if len(sys.argv) < 2 or not Path(sys.argv[1]).is_dir() or set(sys.argv[2:]) - set(named):
        sys.exit(usage)
    for name in sys.argv[2:] or named:
        named[name](Path(sys.argv[1]))
