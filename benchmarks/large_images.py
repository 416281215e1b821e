"""Time and peak memory of `csrecover deblur` on large colour photographs.

python benchmarks/large_images.py [MEGAPIXELS ...] [--prior tv] [--memory 2GB]
python benchmarks/large_images.py 2 --workers     two one-thread workers beside one
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil
import tifffile
from scipy import ndimage
from skimage import data


def photograph(path, megapixels):
    """A 3:2 picture, mirrored out of a small one, with Gaussian blur of 2 and noise of 2."""
    rows = round((megapixels * 1e6 / 1.5) ** 0.5)
    small = ndimage.gaussian_filter(data.astronaut().astype(np.float32), (2, 2, 0))
    extra = [(0, max(n - 512, 0)) for n in (rows, rows * 3 // 2)]
    large = np.pad(small, [*extra, (0, 0)], "symmetric")[:rows, : rows * 3 // 2]
    large += 2 * np.random.default_rng(0).standard_normal(large.shape, np.float32)
    tifffile.imwrite(path, large.round().clip(0, 255).astype(np.uint8))


def run(source, *options):
    """The command's own report, with its peak memory, and the picture that it wrote."""
    out = source.with_name("out.tif")
    words = ["-m", "csrecover", "deblur", source, "--psf", "gaussian:2", "-o", out, "--json"]
    before = os.times().children_user + os.times().children_system
    process, peak = psutil.Popen([sys.executable, *words, *options], stdout=subprocess.PIPE), 0
    while process.poll() is None:
        peak = max(peak, process.memory_info().rss)
        time.sleep(0.01)
    cpu = os.times().children_user + os.times().children_system - before
    return json.load(process.stdout)[0] | {"peak": peak, "cpu": cpu}, tifffile.imread(out)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("megapixels", type=float, nargs="*", default=[2, 20, 24])
    parser.add_argument("--prior", default="nonlocal")
    parser.add_argument("--memory", default="2GB")
    parser.add_argument("--workers", action="store_true")
    asked = parser.parse_args()
    options = ("--prior", asked.prior, "--memory", asked.memory)
    with tempfile.TemporaryDirectory() as folder:
        source = Path(folder, "in.tif")
        photograph(source, 0.02)
        run(source, *options)  # compiles
        for megapixels in asked.megapixels:
            photograph(source, megapixels)
            if asked.workers:
                (one, a), (two, b) = (
                    run(source, *options, "--tile", "450", "--workers", n) for n in "12"
                )
                print(
                    f"{megapixels:g} MP, {one['tiles']} tiles: one worker {one['seconds']:.1f} s, "
                    f"two {two['seconds']:.1f} s, speed-up {one['seconds'] / two['seconds']:.2f}, "
                    f"equal: {np.array_equal(a, b)}"
                )
            else:
                row, _ = run(source, *options)
                print(
                    f"{megapixels:g} MP, {row['tiles']} tiles: {row['seconds']:.1f} s, "
                    f"{row['cpu']:.1f} s of processor time, "
                    f"{row['seconds'] / megapixels:.2f} s/MP, peak {row['peak'] / 1e9:.2f} GB",
                    flush=True,
                )


if __name__ == "__main__":
    main()
