"""The `csrecover` command: one file a subcommand, which parses, calls and prints."""

import atexit
import gc

_YOUNG_OBJECTS = 100_000  # between two runs of the garbage collector
_COMMANDS = (
    *("deblur", "candidates", "denoise", "view"),
    *("recover", "reconstruct", "inpaint", "mri", "ct"),
)


def main() -> None:
    # Importing makes many objects and no garbage; searching them at start and exit is a waste.
    gc.set_threshold(_YOUNG_OBJECTS)
    atexit.register(gc.freeze)
    from csrecover.cli import experiments
    from csrecover.cli.common import application, load, run

    group = application(load("experiments.", experiments.NAMES), experiments.ABOUT)
    run(
        *load("", _COMMANDS),
        about="Deconvolve and denoise images, and recover signals and scans from few measurements.",
        experiment=group,
    )
