"""The time from moving a slider of `csrecover view` to its preview. It needs chromium."""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from common import show
from PIL import Image
from playwright.sync_api import sync_playwright
from scipy import ndimage
from skimage import data

import csrecover as cs

# Sets the slider, and waits until a newly decoded picture has been drawn.
MOVE = """async ([id, value]) => {
    const slider = document.getElementById(id);
    const draw = CanvasRenderingContext2D.prototype.drawImage;
    const start = performance.now();
    const decode = window.createImageBitmap;
    let newest;
    window.createImageBitmap = async (blob) => (newest = await decode(blob));
    slider.value = value;
    slider.dispatchEvent(new Event("input", {bubbles: true}));
    await new Promise((done) => {
        CanvasRenderingContext2D.prototype.drawImage = function (image, ...rest) {
            draw.call(this, image, ...rest);
            if (image === newest) done();
        };
    });
    [CanvasRenderingContext2D.prototype.drawImage, window.createImageBitmap] = [draw, decode];
    return (performance.now() - start) / 1000;
}"""


def photograph(path, rows, columns):
    photo = ndimage.convolve(data.astronaut().astype("f4"), cs.psf.disk(4)[..., None])
    photo = np.pad(photo, [(0, rows - 512), (0, columns - 512), (0, 0)], "symmetric")
    photo += 2 * np.random.default_rng(0).standard_normal(photo.shape, "f4")
    Image.fromarray(photo.round().clip(0, 255).astype("u1")).save(path, quality=95)


def timed(browser, path):
    """Each move comes while the tiles of the last are still being filled in."""
    words = [sys.executable, "-m", "csrecover", "view", path, "--no-browser"]
    with subprocess.Popen(words, stdout=subprocess.PIPE, text=True) as server:
        page = browser.new_page()
        with page.expect_response("**/preview", timeout=300_000):
            page.goto(server.stdout.readline().strip())
        row = {}
        for name, task in (("radius", "Deblur"), ("weight", "Deblur"), ("weight", "Denoise")):
            with page.expect_response("**/preview"):
                page.get_by_label(task).check()
                page.get_by_label("Strength").fill("0.1")
            times = []
            for value in (1.2, 1.3, 1.4, 1.5, 1.6):
                page.wait_for_timeout(700)
                times.append(page.evaluate(MOVE, [name, value]))
            row[f"{task}, {name}: median and most, s"] = f"{np.median(times):.2f}, {max(times):.2f}"
        page.close()
        server.terminate()
    return row


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
        browser, rows = playwright.chromium.launch(executable_path=shutil.which("chromium")), []
        for shape in ((512, 512), (4000, 6000)):
            photograph(path := Path(folder, "photo.jpg"), *shape)
            rows.append({"megapixels": np.prod(shape) / 1e6} | timed(browser, path))
        show(rows)
