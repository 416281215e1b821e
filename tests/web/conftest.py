import contextlib
import os
import subprocess
import sys
from types import SimpleNamespace
from urllib.parse import urlsplit

import numpy as np
import pytest
from PIL import Image
from scipy import ndimage
from skimage import data

import csrecover as cs


@contextlib.contextmanager
def serving(folder, *arguments):
    """`csrecover view`, as a process of its own whose temporary files go to `scratch`."""
    (scratch := folder / "scratch").mkdir(exist_ok=True)
    command = [sys.executable, "-m", "csrecover", "view", *arguments, "--no-browser"]
    streams = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    environment = os.environ | {"TMPDIR": str(scratch)}
    with subprocess.Popen(command, cwd=folder, env=environment, **streams) as process:
        try:
            address = process.stdout.readline().strip()
            parts = urlsplit(address)
            places = {"folder": folder, "scratch": scratch}
            yield SimpleNamespace(
                address=address, port=parts.port, path=parts.path, process=process, **places
            )
        finally:
            process.kill()


@pytest.fixture(scope="session")
def start():
    return serving


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """With photo.png, a colour picture out of focus that states its resolution."""
    folder = tmp_path_factory.mktemp("view")
    sharp = data.astronaut()[40:200, 130:322].astype(float)
    photo = ndimage.convolve(sharp, cs.psf.disk(3)[..., None])
    photo += np.random.default_rng(0).normal(0, 1, photo.shape)
    Image.fromarray(photo.round().clip(0, 255).astype("u1")).save(
        folder / "photo.png", dpi=(300, 300)
    )
    return folder


@pytest.fixture(scope="module")
def server(folder):
    with serving(folder, "photo.png") as running:
        yield running
