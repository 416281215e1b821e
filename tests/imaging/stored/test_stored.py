"""No result moves unnoticed. These scores record what is, and other tests say what is right."""

import json
import runpy
from pathlib import Path

import pytest

HERE = Path(__file__).parent
STORED = json.loads((HERE / "scores.json").read_text())
RUNS = runpy.run_path(str(HERE / "runs.py"))
# L-BFGS in single precision, stopped early, carries a processor's rounding into SURE's choices.
# These runs are near such a choice, and differ by up to so many decibels between processors.
SPREADS = {"poisson wavelet": 0.4, "poisson stars": 1.5, "poisson background": 0.5}


@pytest.mark.parametrize("name", RUNS["RUNS"])
def test_the_result_is_as_stored(name):
    (snr, warnings), (stored_snr, stored_warnings) = RUNS["score"](name), STORED[name]
    assert snr == pytest.approx(stored_snr, abs=SPREADS.get(name, 0.01))
    assert warnings == stored_warnings
