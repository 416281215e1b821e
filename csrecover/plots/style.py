"""One look for every figure: fit for print, and readable without colour."""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from csrecover._checks import Array
from csrecover._warnings import ignoring
from csrecover.io.atomic import replacing
from csrecover.io.metadata import as_rgb
from csrecover.io.names import printable

_COLOURS = ["#000000", "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#777777"]
_DASHES = ["-", "--", "-.", ":", (0, (6, 1, 1, 1, 1, 1)), (0, (8, 3)), (0, (1, 3))]
_STYLE: Any = {
    "font.size": 9,
    "axes.titlesize": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
    "legend.handlelength": 3.2,
    "text.parse_math": False,  # names may hold a $
    "axes.formatter.use_mathtext": False,
}


@contextlib.contextmanager
def figure(path: Path, width: float, height: float, dpi: int = 150) -> Iterator[Any]:
    """A matplotlib figure of a size in inches, saved to `path` when the block ends."""
    import matplotlib
    from matplotlib.figure import Figure
    from matplotlib.text import Text
    from matplotlib.ticker import FuncFormatter, NullFormatter

    with matplotlib.rc_context(_STYLE), ignoring(UserWarning, "Glyph .* missing"):
        canvas = Figure((width, height), layout="constrained")
        yield canvas
        for axis in (a for axes in canvas.get_axes() for a in (axes.xaxis, axes.yaxis)):
            if axis.get_scale() in ("log", "symlog"):  # its own labels are mathtext, which is off
                axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
                axis.set_minor_formatter(NullFormatter())
        for text in canvas.findobj(Text):
            text.set_text(printable(text.get_text()))
        with replacing(path) as file:
            canvas.savefig(file, format=path.suffix[1:], dpi=dpi)


def line(index: int) -> dict[str, Any]:
    """The colour and dashes of the index-th curve."""
    return {"color": _COLOURS[index % 8], "linestyle": _DASHES[index % 7], "linewidth": 1.4}


def legend(axes: Any, **options: Any) -> None:
    """A legend of the labelled curves, even those whose names begin with an underscore."""
    curves = [curve for curve in axes.get_lines() if not curve.get_label().startswith("_child")]
    box = axes.legend(curves, ["x"] * len(curves), **options)
    for text, curve in zip(box.get_texts(), curves, strict=True):
        text.set_text(curve.get_label())


def show_picture(axes: Any, pixels: Array, title: str, white: float = 255) -> None:
    axes.imshow(np.clip(as_rgb(pixels, white) / white, 0, 1), cmap="gray", vmin=0, vmax=1)
    axes.set_title(title)
    axes.set_axis_off()
