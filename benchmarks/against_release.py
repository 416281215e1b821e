"""Two megapixels of colour, by this version and by another. Usage: against_release.py FOLDER

FOLDER holds the other version's package, as `pip install --no-deps --target FOLDER` leaves it.
"""

import json
import os
import subprocess
import sys
import tempfile

from common import show

RUN = """
import io, json, resource, sys, time, warnings
import numpy as np
from PIL import Image
from scipy import ndimage
from skimage import data
import csrecover as cs

warnings.simplefilter("ignore")
sharp = np.pad(data.astronaut(), [(0, 643), (0, 1220), (0, 0)], "symmetric")
psf = cs.psf.gaussian(2) if sys.argv[1] == "exact" else cs.psf.motion(15, 30)
image = ndimage.convolve(sharp.astype("f4"), psf[..., None])
image += 2 * np.random.default_rng(0).standard_normal(image.shape, "f4")
image = image.round().clip(0, 255).astype("u1")
if sys.argv[1] != "exact":
    Image.fromarray(image).save(file := io.BytesIO(), "JPEG", quality=90)
    image = np.asarray(Image.open(file))
cs.deblur(image[:128, :128], psf)
start = time.perf_counter()
x = cs.deblur(image, psf)
seconds, peak = time.perf_counter() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
psnr = cs.metrics.psnr(sharp, x.clip(0, 255), 255)
print(json.dumps({"version": cs.__version__, "s": seconds, "dB": psnr, "MB": peak / 1e3}))
"""

if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    rows = []
    for kind in ("exact", "JPEG"):
        for path in ({"PYTHONPATH": os.path.abspath(sys.argv[1])}, {}):
            words = [sys.executable, "-c", RUN, kind]
            with tempfile.TemporaryDirectory() as elsewhere:
                out = subprocess.check_output(words, env=os.environ | path, cwd=elsewhere)
            rows.append({"picture": kind} | json.loads(out))
    show(rows)
