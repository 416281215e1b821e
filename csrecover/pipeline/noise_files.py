"""Noise models in a JSON file, one for each channel of a stack. docs/noise.md has the format."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from csrecover._checks import as_array, as_number
from csrecover.errors import InputError, naming
from csrecover.imaging.noise import NoiseModel
from csrecover.io.arrays import array_format, read_dense
from csrecover.io.atomic import write_text
from csrecover.io.guards import reading
from csrecover.io.names import split_variable
from csrecover.io.stacks import read_stack

FORMAT = 1
_KIND, _ARRAYS = "csrecover noise", ("levels", "variances", "basis", "spectra")
_MOST_BYTES = 2**26
_WORST_CONDITION = 1e12  # of a basis that can still be inverted


def check_noise_name(path: Path) -> None:
    if path.suffix.lower() != ".json":
        raise InputError(f"{path}: a noise model is written as JSON; the name must end in .json")


def write_noise(path: Path, models: Sequence[NoiseModel]) -> None:
    entries = [
        {"floor": model.floor, "is_uneven": model.is_uneven}
        | {name: getattr(model, name).tolist() for name in _ARRAYS}
        for model in models
    ]
    write_text(path, json.dumps({"kind": _KIND, "format": FORMAT, "models": entries}))


def noise_from(text: str | None) -> Any:
    """What a reconstruction's --noise gives: a number, an array of them, a model, or None."""
    if text is None or text.lower() == "auto":
        return None
    if not (path := split_variable(text)[0]).exists():
        try:
            return float(text)
        except ValueError:
            raise InputError(f"--noise takes a number, auto or a file; found {text!r}") from None
    if path.suffix.lower() != ".json":
        prefer = ("noise", "sigma", "errors")
        if array_format(path):
            return read_dense(text, prefer=prefer)
        return np.asarray(read_stack(text, prefer=prefer).values)
    first, *others = read_noise(text)
    if others:
        raise InputError(f"{text}: it holds a model for each of several channels; give one")
    return first


def read_noise(name: str) -> list[NoiseModel]:
    with reading(path := Path(name)), path.open("rb") as file:
        text = file.read(_MOST_BYTES)
    with naming(name):
        try:
            content = json.loads(text)
            kind, version, entries = (content[key] for key in ("kind", "format", "models"))
            if kind != _KIND or not entries:
                raise ValueError
            if version != FORMAT:
                raise InputError(f"its format is {version}, which needs a later csrecover")
            return [_as_model(entry) for entry in entries]
        except InputError:
            raise
        except (ValueError, TypeError, KeyError, RecursionError):
            raise InputError("it is not a whole noise model, as --save-noise writes one") from None


def _as_model(entry: dict[str, Any]) -> NoiseModel:
    levels, variances, basis, spectra = (as_array(entry[name], name) for name in _ARRAYS)
    is_curve = levels.ndim == 1 and levels.shape == variances.shape and (np.diff(levels) > 0).all()
    is_shaped = is_curve and spectra.ndim > 1 and basis.shape == (len(spectra),) * 2
    is_positive = variances.min() > 0 and spectra.min() >= 0
    if not (is_shaped and is_positive and np.linalg.cond(basis) < _WORST_CONDITION):
        raise ValueError
    floor, is_uneven = as_number(entry["floor"], "floor"), entry.get("is_uneven", False)
    if not isinstance(is_uneven, bool):
        raise ValueError
    return NoiseModel(levels, variances, basis, spectra, floor, is_uneven=is_uneven)
