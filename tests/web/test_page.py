"""The page in headless Chromium. Each test fails on any error in the console."""

import os
import shlex
import shutil
import subprocess
import sys

import numpy as np
import pytest
from PIL import Image
from playwright.sync_api import expect, sync_playwright

CHROMIUM = os.environ.get("CSRECOVER_CHROMIUM") or shutil.which("chromium")
pytestmark = pytest.mark.skipif(
    not CHROMIUM, reason="needs chromium on PATH, or its path in CSRECOVER_CHROMIUM"
)
expect.set_options(timeout=120_000)  # the first run compiles


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=CHROMIUM, args=["--disable-quic"])


@pytest.fixture
def page(browser, server):
    page, faults = browser.new_page(), []
    page.set_default_timeout(120_000)
    page.on("console", lambda line: line.type == "error" and faults.append(line.text))
    page.on("pageerror", lambda fault: faults.append(fault))
    own = server.address, "data:", "blob:"
    page.on("request", lambda one: one.url.startswith(own) or faults.append(one.url))
    yield page
    page.close()
    assert faults == []


def pixel_steps(page):
    """The mean step between neighbouring pixels of the canvas, on the side of the result."""
    return page.evaluate("""() => {
        const canvas = document.getElementById("canvas");
        const {data} = canvas.getContext("2d")
            .getImageData(canvas.width / 2 + 12, canvas.height / 2 - 50, 70, 100);
        return data.reduce((sum, v, at) => sum + (v - (data[at + 280] ?? v)) ** 2, 0) / data.length;
    }""")


def previewed(page, action):
    with page.expect_response(lambda one: one.url.endswith("/preview")):
        action()
    expect(page.locator("#status")).to_be_empty()


def assert_saves_what_its_command_gives(page, folder, option):
    expect(page.locator("#command")).to_contain_text(option)
    with page.expect_download() as download:
        page.get_by_role("button", name="Restore and save").press("Enter")
    words = shlex.split(page.inner_text("#command"))
    subprocess.run([sys.executable, "-m", *words], cwd=folder, check=True, capture_output=True)
    assert download.value.suggested_filename == words[-1]
    assert download.value.path().read_bytes() == (folder / words[-1]).read_bytes()


def test_open_adjust_and_save(page, server):
    previewed(page, lambda: page.goto(server.address))
    expect(page.locator("#command")).to_have_text("csrecover deblur photo.png -o photo_sharp.png")
    page.get_by_role("button", name="100 %").click()
    previewed(page, lambda: page.get_by_label("Radius").fill("0"))
    soft = pixel_steps(page)
    previewed(page, lambda: page.get_by_label("Radius").fill("1.1"))
    assert pixel_steps(page) > 1.5 * soft
    previewed(page, lambda: page.get_by_label("Strength").press("ArrowRight"))
    assert_saves_what_its_command_gives(page, server.folder, "--psf disk:3 --weight 1.1")
    assert Image.open(server.folder / "photo_sharp.png").info["dpi"] == pytest.approx(
        (300, 300), 1e-3
    )

    page.get_by_role("button", name="Estimate in a box").click()
    box = page.locator("#canvas").bounding_box()
    x, y = box["x"] + box["width"] / 2, box["y"] + box["height"] / 2
    page.mouse.move(x - 60, y - 50), page.mouse.down(), page.mouse.move(x + 60, y + 50)
    previewed(page, page.mouse.up)
    previewed(page, page.locator(".kernel[title=shake]", has_not_text="Automatic").first.click)
    expect(page.locator("#command")).to_contain_text("--region 36,")
    assert_saves_what_its_command_gives(page, server.folder, "--candidate")


def test_denoising_by_keyboard_in_a_narrow_window(page, server):
    page.set_viewport_size({"width": 360, "height": 640})
    page.goto(server.address)
    expect(page.get_by_label("Deblur")).to_be_enabled()
    previewed(page, lambda: page.get_by_label("Deblur").press("ArrowRight"))
    page.locator("#canvas").press("1")
    page.keyboard.press("+")
    expect(page.locator("#zoom")).to_have_text("200 %")
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
    assert_saves_what_its_command_gives(page, server.folder, "csrecover denoise")


def test_errors_names_and_cancelling(page, server, tmp_path):
    page.goto(server.address)
    expect(page.get_by_label("Deblur")).to_be_enabled()
    name = "<img src=x onerror=alert(1)>"
    page.set_input_files("#file", {"name": f"{name}.png", "mimeType": "", "buffer": b"words"})
    expect(page.locator("#messages .error")).to_contain_text(f"error: {name}.png: it is damaged")

    noise = np.random.default_rng(0).integers(256, size=(2000, 2000), dtype="u1")
    Image.fromarray(noise).save(tmp_path / f"{name}.bmp")
    page.set_input_files("#file", tmp_path / f"{name}.bmp")
    expect(page.locator("#name")).to_have_text(f"{name}.bmp · 2000 × 2000")
    downloads = []
    page.on("download", lambda one: downloads.append(one))
    page.get_by_label("Defocus, by hand").check()
    page.get_by_role("button", name="Restore and save").click()
    page.locator("#progress[value]:not([value='0'])").wait_for(state="attached")
    page.get_by_role("button", name="Cancel").click()
    expect(page.locator("#saved")).to_have_text("Cancelled; nothing was saved.")
    assert not downloads and len([*server.scratch.glob("*/*/*")]) == 1  # the upload
    page.set_input_files("#file", server.folder / "photo.png")
    expect(page.locator("#name")).to_contain_text("photo.png")
