"""The `csrecover` command: one file a subcommand, which parses, calls and prints."""

_COMMANDS = (
    *("deblur", "candidates", "denoise", "view"),
    *("recover", "reconstruct", "inpaint", "mri", "ct"),
)


def main() -> None:
    from csrecover.cli import experiments
    from csrecover.cli.common import application, load, run

    group = application(load("experiments.", experiments.NAMES), experiments.ABOUT)
    run(
        *load("", _COMMANDS),
        about="Deconvolve and denoise images, and recover signals and scans from few measurements.",
        experiment=group,
    )
