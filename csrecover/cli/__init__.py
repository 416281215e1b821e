"""The `csrecover` command: one file a subcommand, which parses, calls and prints."""

import atexit
import gc

_YOUNG_OBJECTS = 100_000  # between two runs of the garbage collector


def main() -> None:
    # Importing makes many objects and no garbage; searching them at start and exit is a waste.
    gc.set_threshold(_YOUNG_OBJECTS)
    atexit.register(gc.freeze)
    from csrecover.cli import experiments
    from csrecover.cli.candidates import candidates
    from csrecover.cli.common import application, run
    from csrecover.cli.ct import ct
    from csrecover.cli.deblur import deblur
    from csrecover.cli.denoise import denoise
    from csrecover.cli.inpaint import inpaint
    from csrecover.cli.mri import mri
    from csrecover.cli.reconstruct import reconstruct
    from csrecover.cli.recover import recover
    from csrecover.cli.view import view

    run(
        *(deblur, candidates, denoise, view, recover, reconstruct, inpaint, mri, ct),
        about="Deconvolve and denoise images, and recover signals and scans from few measurements.",
        experiment=application(experiments.commands(), experiments.ABOUT),
    )
