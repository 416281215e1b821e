"""Whole commands, by this version and by another. Usage: against_release.py DATA [PART...]

CSRECOVER_OTHER names a folder with the other version's package, as `pip install --no-deps --target
FOLDER` leaves it. DATA is as docs/photographs.md describes. The parts are small, large, growth,
start and together.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from common import show
from flawed_photographs import shake
from photographs import read
from picture_data import run_parts
from PIL import Image
from scipy import signal

import csrecover as cs

VERSIONS = {"other": os.environ.get("CSRECOVER_OTHER", ""), "ours": Path(cs.__file__).parents[1]}
SMALL = "real/flower.jpg", "kohler/scene2_shake06.png", "lai/street4.jpg"
# A process of its own, or the peak would be that of this one, from which the command is forked.
MEASURE = """
import os, subprocess, sys, time
start = time.perf_counter()
_, status, used = os.wait4(subprocess.Popen(sys.argv[1:], stdout=subprocess.DEVNULL).pid, 0)
print(status, time.perf_counter() - start, used.ru_utime + used.ru_stime, used.ru_maxrss / 1e3)
"""
SCRATCH = tempfile.TemporaryDirectory()
FOLDER = Path(SCRATCH.name)


def started(version, *words, output="x.png", **variables):
    command = [sys.executable, "-m", "csrecover", "deblur", *words, "-o", output]
    variables = os.environ | variables | {"PYTHONPATH": os.path.abspath(VERSIONS[version])}
    streams = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    return subprocess.Popen(
        [sys.executable, "-c", MEASURE, *command], cwd=FOLDER, env=variables, **streams
    )


def measured(process):
    status, seconds, busy, peak = map(float, process.communicate()[0].split())
    assert status == 0
    return {"s": seconds, "cores": busy / seconds, "MB": peak}


def compared(name, words, repeats=1, truth=None):
    """The versions take turns, and the best time of each counts."""
    runs = {version: [] for version in VERSIONS}
    for version in [*VERSIONS] * repeats:
        runs[version].append(run := measured(started(version, *words)))
        if truth is not None:
            inner = np.s_[40:-40, 40:-40]
            run["dB"] = f"{cs.metrics.psnr(truth[inner], read(FOLDER / 'x.png')[inner], 255):.2f}"
    best = {version: min(own, key=lambda run: run["s"]) for version, own in runs.items()}
    row = {f"{key}, {version}": best[version][key] for key in run for version in best}
    return {"picture": name, "times as fast": best["other"]["s"] / best["ours"]["s"], **row}


def mosaic(data, rows, columns):
    """Real sharp photographs side by side, under a simulated shake, as a JPEG."""
    files = sorted(data.glob("photographs/pairs/dpdd/*_sharp.png"))
    parts = np.array([read(file)[:512, :768] for file in files])
    grid = np.resize(np.arange(len(parts)), (-(-rows // 512), -(-columns // 768)))
    sharp = np.vstack([np.hstack(parts[row]) for row in grid])[:rows, :columns]
    rng = np.random.default_rng(1)
    np.save(FOLDER / "psf.npy", psf := shake(25, rng).astype("f4"))
    photo = signal.oaconvolve(sharp.astype("f4"), psf[..., None], "same", axes=(0, 1))
    photo += 2 * rng.standard_normal(photo.shape, "f4")
    Image.fromarray(photo.round().clip(0, 255).astype("u1")).save(FOLDER / "a.jpg", quality=95)
    return sharp


def photograph(data, name):
    return (data / "photographs" / name).resolve()


def small(data):
    show([compared(name, [photograph(data, name)], repeats=3) for name in SMALL])


def large(data):
    sharp = mosaic(data, 3000, 4000)
    show([compared("12 MP, with its PSF", ["a.jpg", "--psf", "psf.npy"], truth=sharp)])
    show([compared("12 MP, with none", ["a.jpg"])])


def growth(data):
    rows = []
    for shape in ((1200, 1667), (3750, 5333)):
        mosaic(data, *shape)
        run, size = measured(started("ours", "a.jpg", "--psf", "psf.npy")), np.prod(shape) / 1e6
        rows.append({"megapixels": size, **run, "s a megapixel": run["s"] / size})
    show(rows)


def start(data):
    """A picture too small to take any time, and then a photograph with nothing compiled yet."""
    Image.fromarray(read(photograph(data, SMALL[0]))[:32, :32]).save(FOLDER / "tiny.png")
    show([compared("32 by 32", ["tiny.png", "--psf", "disk:2"], repeats=4)])
    waits = {version: [] for version in VERSIONS}
    for turn, version in enumerate([*VERSIONS] * 3):
        cache = {"NUMBA_CACHE_DIR": str(FOLDER / f"cache{turn}")}
        first, second = (
            measured(started(version, photograph(data, SMALL[0]), **cache)) for _ in "12"
        )
        waits[version].append(first["s"] - second["s"])
    show([{f"compiling, {version}, s": np.median(own) for version, own in waits.items()}])


def together(data):
    source, times = photograph(data, SMALL[1]), {"one after the other, s": [], "at once, s": []}
    for key in [*times] * 2:
        began, jobs = (
            time.perf_counter(),
            (started("ours", source, output=f"{n}.png") for n in "12"),
        )
        for job in [*jobs] if key.startswith("at once") else jobs:
            measured(job)
        times[key].append(time.perf_counter() - began)
    show([{key: min(own) for key, own in times.items()}])


if __name__ == "__main__":
    if not VERSIONS["other"]:
        sys.exit(__doc__)
    run_parts(__doc__, small, large, growth, start, together)
