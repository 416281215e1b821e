"""No result moves unnoticed. These scores record what is, and other tests say what is right."""

import json
import runpy
from pathlib import Path

import pytest

HERE = Path(__file__).parent
STORED = json.loads((HERE / "scores.json").read_text())
RUNS = runpy.run_path(str(HERE / "runs.py"))


@pytest.mark.parametrize("name", RUNS["RUNS"])
def test_the_result_is_as_stored(name):
    assert RUNS["score"](name) == pytest.approx(STORED[name], abs=0.01)
