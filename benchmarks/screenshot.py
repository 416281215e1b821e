"""Take figures/view.jpg: `csrecover view` on a bundled picture, out of focus by simulation."""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from PIL import Image
from playwright.sync_api import expect, sync_playwright
from scipy import ndimage
from skimage import data

import csrecover as cs

if __name__ == "__main__":
    light = ndimage.convolve((data.astronaut()[:440] / 255) ** 2.2, cs.psf.disk(5)[..., None])
    photo = 255 * light ** (1 / 2.2) + np.random.default_rng(0).normal(0, 1, light.shape)
    with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
        Image.fromarray(photo.round().clip(0, 255).astype("u1")).save(Path(folder, "photo.png"))
        words = [sys.executable, "-m", "csrecover", "view", "photo.png", "--no-browser"]
        with subprocess.Popen(words, cwd=folder, stdout=subprocess.PIPE, text=True) as server:
            browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
            page = browser.new_page(viewport={"width": 1120, "height": 770})
            with page.expect_response("**/preview", timeout=120_000):
                page.goto(server.stdout.readline().strip())
            expect(page.locator("#status")).to_be_empty()
            page.locator("#split").fill("0.43")
            page.screenshot(path=Path(__file__).parents[1] / "figures" / "view.jpg", quality=85)
            server.terminate()
