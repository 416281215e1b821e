"""Set-up shared by the tests and the docstring examples."""

import gc
import os
from pathlib import Path

import pytest

os.environ["CSRECOVER_OFFLINE"] = "1"
os.environ.setdefault("MPLBACKEND", "Agg")


@pytest.fixture(scope="module", autouse=True)
def settled_heap():
    """imageio and Dask collect garbage often, and would search all that was ever imported."""
    gc.collect()
    gc.freeze()


@pytest.fixture(scope="session")
def shared_data():
    """The folder of third-party test data, which the project may not hold."""
    folder = Path(__file__).resolve().parent.parent / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("needs the third-party test data in ../shared/data")
    return folder
