"""A noise model that a release saved opens whole."""

import json
from pathlib import Path

import numpy as np

import csrecover as cs

SAVED = Path(__file__).parent / "noise-0.4.0.json"


def test_every_saved_number_reaches_the_model(tmp_path):
    np.save(tmp_path / "in.npy", np.random.default_rng(0).poisson(100, (32, 32)))
    model = cs.denoise_file(tmp_path / "in.npy", tmp_path / "out.npy", noise=SAVED).settings.model
    (entry,) = json.loads(SAVED.read_text())["models"]
    assert all(np.array_equal(getattr(model, name), saved) for name, saved in entry.items())
    assert model.kind == "white, varying with brightness"
