import functools
import hashlib
import http.server
import threading

import pooch
import pytest

from csrecover import InputError
from csrecover.io import sample_pictures


@pytest.fixture(autouse=True)
def nowhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("CSRECOVER_IMAGES", raising=False)
    monkeypatch.setattr(pooch, "os_cache", lambda name: tmp_path / "cache")


def test_order_of_the_look_up(tmp_path, monkeypatch):
    stand_in = sample_pictures.find_picture("LENA")
    assert stand_in.path.name == "camera.png" and "CSRECOVER_IMAGES" in stand_in.note
    monkeypatch.setenv("CSRECOVER_IMAGES", str(tmp_path / "own"))
    for folder in ("own", "images", "."):
        (tmp_path / folder).mkdir(exist_ok=True)
        (tmp_path / folder / "pepper.png").write_text(folder)
        assert sample_pictures.find_picture("Peppers").path.read_text() == folder
    with pytest.raises(InputError, match="nobody.png"):
        sample_pictures.find_picture("nobody.png")


@pytest.mark.parametrize("served", [b"picture", b"damaged"])
def test_download_is_checked_and_cached(served, tmp_path, monkeypatch):
    (tmp_path / "remote.png").write_bytes(served)
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=tmp_path)
    with http.server.HTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        url = f"http://127.0.0.1:{server.server_port}/remote.png"
        monkeypatch.setattr(
            sample_pictures,
            "CLASSICS",
            {
                "lena": sample_pictures.Classic(
                    url, hashlib.sha256(b"picture").hexdigest(), "camera"
                )
            },
        )
        monkeypatch.setenv("NO_PROXY", "127.0.0.1")
        assert sample_pictures.find_picture("lena").note
        with monkeypatch.context() as online:  # the only address it knows is the one above
            online.setattr(sample_pictures, "_offline", lambda: False)
            assert (sample_pictures.find_picture("lena").note is None) == (served == b"picture")
        server.shutdown()
    assert sample_pictures.find_picture("lena").path.name == (
        "lena.png" if served == b"picture" else "camera.png"
    )
