"""Make the package importable for a script, or say how to set it up."""

import sys
from importlib.util import find_spec
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
NEEDED = ["lazy_loader", "numba", "pywt", "skimage", "matplotlib", "imagecodecs", "typer", "pooch"]


def check_setup() -> None:
    missing = [name for name in NEEDED if find_spec(name) is None]
    if missing:
        sys.stderr.write(
            f"csrecover is not set up for this Python ({missing[0]} is missing). In {ROOT}, run:\n"
            "  make setup && . .venv/bin/activate\n"
        )
        sys.exit(2)
    if find_spec("csrecover") is None:
        sys.path.append(str(ROOT))
