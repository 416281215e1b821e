"""Compressed sensing, deconvolution and image reconstruction."""

import importlib
from typing import Any

import lazy_loader

__version__ = "0.5.0"

# The public names are listed in __init__.pyi, and imported on first use.
_public, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
# lazy_loader cannot reach a module that its own package does not import.
_NESTED = {
    "ct": ".imaging.ct",
    "mri": ".imaging.mri",
    "problems": ".experiments.problems",
    "psf": ".imaging.psf",
}


def __getattr__(name: str) -> Any:
    return importlib.import_module(_NESTED[name], __name__) if name in _NESTED else _public(name)
