"""A stale, damaged or full cache of compiled code only costs time."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import csrecover

LOOP = """
from csrecover._jit import kernel
from csrecover.helper import STEP

@kernel
def step(x):
    return x + STEP
"""


def run_in(folder, before="pass"):
    code = f"{before}; from csrecover.loop import step; print(step(10))"
    env = os.environ | {"NUMBA_CACHE_DIR": str(folder / "cache")}
    words = [sys.executable, "-B", "-c", code]
    return subprocess.run(words, cwd=folder, env=env, capture_output=True, text=True, check=True)


@pytest.fixture(scope="module")
def compiled(tmp_path_factory):
    """A package of a loop and its helper after its first run, and a copy of all that."""
    folder, copy = tmp_path_factory.mktemp("compiled"), tmp_path_factory.mktemp("copy")
    (package := folder / "csrecover").mkdir()
    for name in ("_jit.py", "_jit_cache.py", "errors.py"):
        shutil.copy(Path(csrecover.__file__).with_name(name), package)
    for name, text in {"__init__": "", "loop": LOOP, "helper": "STEP = 1"}.items():
        (package / f"{name}.py").write_text(text)
    done = run_in(folder)
    assert int(done.stdout) == 11 and "compiling" in done.stderr
    return folder, shutil.copytree(folder, copy, dirs_exist_ok=True)


@pytest.fixture
def folder(compiled):
    """Put back in the same place, since the cache goes by the package's path."""
    shutil.rmtree(compiled[0])
    return shutil.copytree(compiled[1], compiled[0])


@pytest.fixture
def run(folder):
    """What the loop gives, and whether it was compiled."""

    def call(before="pass"):
        done = run_in(folder, before)
        call.said = done.stderr
        return int(done.stdout), "compiling" in done.stderr

    return call


def test_a_changed_helper_is_compiled_again_even_on_a_full_disk(run, folder):
    pytest.importorskip("resource")
    assert run() == (11, False)
    (folder / "csrecover/helper.py").write_text("STEP = 2")
    room_for_the_index_alone = "import resource as r; r.setrlimit(r.RLIMIT_FSIZE, (3000, 3000))"
    assert [run(room_for_the_index_alone), run(), run()] == [(12, True), (12, True), (12, False)]


@pytest.mark.parametrize("suffix", [".nbi", ".nbc"])
def test_a_damaged_file_is_made_again(run, folder, suffix):
    (path,) = (folder / "cache").rglob(f"*{suffix}")
    data = path.read_bytes()
    path.write_bytes(
        b"" if suffix == ".nbi" else data[:900] + bytes(x ^ 1 for x in data[900:990]) + data[990:]
    )
    assert [run(), run()] == [(11, True), (11, False)]


def test_numbas_public_cache_serves_if_its_private_classes_change(run, folder):
    shutil.rmtree(folder / "cache")
    changed = (  # a class that has become a function
        "import numba.core.caching as c; "
        "c.IndexDataCacheFile = lambda K=c.IndexDataCacheFile, **given: K(**given)"
    )
    hit = f"{changed}; from csrecover.loop import step; step(1); assert step.stats.cache_hits"
    assert [run(changed)[0], run(hit)[0]] == [11, 11]


def test_with_nowhere_to_store_the_loops_it_says_what_to_set(run):
    assert run("import numba.core.caching as c; c.CacheImpl._locator_classes = []") == (11, True)
    assert "set NUMBA_CACHE_DIR" in run.said
