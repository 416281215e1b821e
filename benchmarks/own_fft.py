"""Whole commands, with our FFT and with SciPy's in its place. Usage: own_fft.py DATA [PART...]

DATA is as docs/photographs.md describes. The parts are native, which compiles for this processor,
and avx2, which compiles for Haswell and keeps NumPy and OpenBLAS from AVX-512 too.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from common import show
from picture_data import run_parts
from PIL import Image

HASWELL = "sse sse2 sse3 ssse3 sse4.1 sse4.2 avx avx2 fma f16c bmi bmi2 lzcnt popcnt movbe 64bit"
AVX2 = {
    "NUMBA_CPU_NAME": "haswell",
    "NUMBA_CPU_FEATURES": ",".join(f"+{name}" for name in HASWELL.split()),
    "NPY_DISABLE_CPU_FEATURES": "X86_V4 AVX512F AVX512_SKX AVX512_ICL AVX512_SPR",
    "OPENBLAS_CORETYPE": "Haswell",
}
PHOTOGRAPH, KNOWN = "photographs/kohler/scene2_shake06.png", ("--psf", "motion:15,30")
COMMANDS = {
    "0.6 MP, with a PSF": ("small.png", *KNOWN),
    "0.6 MP, with none": ("small.png",),
    "2.6 MP, with a PSF": ("large.png", *KNOWN),
    "2.6 MP, total variation": ("large.png", *KNOWN, "--prior", "tv"),
}
PROGRAMS = {"scipy": [Path(__file__).with_name("scipy_fft.py")], "ours": ["-m", "csrecover"]}
REPEATS = 3


def seconds(which, words, folder, variables):
    command = [sys.executable, *PROGRAMS[which], "deblur", *words, "-o", f"{which}.npy"]
    began = time.perf_counter()
    subprocess.run(command, cwd=folder, env=os.environ | variables, check=True, capture_output=True)
    return time.perf_counter() - began


def compare(data, processor, variables):
    """The two take turns, and the best time of each counts. The first also compiles."""
    rows = []
    with tempfile.TemporaryDirectory() as name:
        folder, photo = Path(name), np.asarray(Image.open(data / PHOTOGRAPH).convert("RGB"))
        Image.fromarray(photo).save(folder / "small.png")
        large = np.pad(photo, [(0, photo.shape[0]), (0, photo.shape[1]), (0, 0)], "symmetric")
        Image.fromarray(large).save(folder / "large.png")
        variables = variables | {"NUMBA_CACHE_DIR": str(folder / "cache")}
        for case, words in COMMANDS.items():
            times = {which: [] for which in PROGRAMS}
            for which in [*times] * REPEATS:
                times[which].append(seconds(which, words, folder, variables))
            theirs, ours = map(min, times.values())
            difference = np.std(np.load(folder / "ours.npy") - np.load(folder / "scipy.npy"))
            row = {"SciPy's, s": theirs, "ours, s": ours, "times as fast": theirs / ours}
            rows.append({processor: case, **row, "rms difference": float(difference)})
    show(rows)


def native(data):
    compare(data, "this processor", {})


def avx2(data):
    compare(data, "AVX2 only", AVX2)


if __name__ == "__main__":
    run_parts(__doc__, native, avx2)
