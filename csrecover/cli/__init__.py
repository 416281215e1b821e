"""The `csrecover` command."""

import importlib


def main() -> None:
    from csrecover.cli.common import run

    names = ("deblur", "recover", "reconstruct", "inpaint")
    commands = [getattr(importlib.import_module(f"{__name__}.{name}"), name) for name in names]
    run(*commands, about="Restore blurred pictures, and recover signals from few measurements.")
