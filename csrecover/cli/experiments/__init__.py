"""The commands under `csrecover experiment`, which scripts/ runs too."""

from collections.abc import Callable

ABOUT = "The papers' experiments, such as: csrecover experiment deblur lena.png"


def commands() -> list[Callable[..., None]]:
    from csrecover.cli.experiments.compressive_imaging import compressive_imaging
    from csrecover.cli.experiments.deblur import deblur
    from csrecover.cli.experiments.make_figures import make_figures
    from csrecover.cli.experiments.recover_signal import recover_signal

    return [deblur, recover_signal, compressive_imaging, make_figures]
