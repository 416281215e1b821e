"""What the server refuses, tried on the one that the test starts."""

import http.client
import json
import signal
import socket
import threading
import time
from io import BytesIO
from urllib.parse import quote

import h5py
import numpy as np
import psutil
import pytest
import tifffile
from PIL import Image

from csrecover.web.lanes import Lane, Superseded
from csrecover.web.session import MOST_UPLOAD

DISK = {"task": "deblur", "psf": "disk:3", "suffix": ".png"}


def send(server, route, body=None, *, path=None, **headers):
    own = f"127.0.0.1:{server.port}"
    headers = {"Host": own, "Origin": f"http://{own}"} | headers
    headers = {key.replace("_", "-"): value for key, value in headers.items() if value}
    connection = http.client.HTTPConnection("127.0.0.1", server.port, timeout=120)
    payload = json.dumps(body) if isinstance(body, dict) else body
    method = "GET" if body is None else "POST"
    connection.request(method, (path or server.path) + route, payload, headers)
    response = connection.getresponse()
    response.body = response.read()
    connection.close()
    return response


def ask(server, route, body=None):
    return json.loads(send(server, route, body).body)


def upload(server, path, name=None):
    return ask(server, f"open?name={quote(name or path.name, safe='')}", path.read_bytes())


def files_in(folder):
    return [path for path in folder.rglob("*") if path.is_file()]


def test_it_listens_on_loopback_only(server):
    assert send(server, "").status == 200
    sockets = psutil.Process(server.process.pid).net_connections()
    assert {tuple(one.laddr) for one in sockets if one.status == "LISTEN"} == {
        ("127.0.0.1", server.port)
    }


@pytest.mark.parametrize("route", ["", "page.js", "state", "before", "result", "save"])
def test_every_request_needs_the_token_and_its_own_host_and_origin(server, route):
    body = DISK if route == "save" else None
    for wrong in ("/", "/guess/", server.path[:-2] + "/", "//", "/%ff/"):
        assert send(server, route, body, path=wrong).status == 403
    other = f"other.invalid:{server.port}"
    assert send(server, route, body, Host=other, Origin=f"http://{other}").status == 403
    for origin in ("http://other.invalid", "null", "http://127.0.0.1:1"):
        assert send(server, route, body, Origin=origin).status == 403
    assert send(server, "cancel", {}, Origin=None).status == 403


def test_the_page_may_load_nothing_from_elsewhere(server):
    assert "default-src 'self'" in send(server, "").getheader("Content-Security-Policy")


def test_no_other_file_can_be_read(server):
    np.save(server.folder / "secret.npy", np.ones((3, 3)))
    for route in ("../secret.npy", "..%2fapp.py", "../app.py", "static/../../app.py", "photo.png"):
        assert send(server, route).status == 404
    asked = DISK | {"psf": "secret.npy", "box": [0, 0, 50, 50]}
    for route in ("preview", "save"):
        assert "must be a disk" in ask(server, route, asked)["error"]


def test_an_upload_that_links_to_other_files_is_refused(server, tmp_path):
    (secret := tmp_path / "secret.bin").write_bytes(bytes(range(256)) * 16)
    with h5py.File(tmp_path / "stored.h5", "w") as file:
        file.create_dataset("image", (64, 64), "u1", external=[(str(secret), 0, 4096)])
    with h5py.File(tmp_path / "linked.mat", "w") as file:
        file["image"] = h5py.ExternalLink(str(tmp_path / "stored.h5"), "image")
    tifffile.imwrite(tmp_path / "secret.tif", np.ones((8, 8), "u1"))
    xml = (
        '<OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06" UUID="urn:uuid:0">'
        '<Image ID="Image:0"><Pixels ID="Pixels:0" DimensionOrder="XYZCT" Type="uint8" SizeX="8" '
        'SizeY="8" SizeZ="1" SizeC="1" SizeT="1"><TiffData>'
        f'<UUID FileName="{tmp_path}/secret.tif">urn:uuid:1</UUID>'
        "</TiffData></Pixels></Image></OME>"
    )
    tifffile.imwrite(tmp_path / "a.ome.tif", np.zeros((8, 8), "u1"), description=xml, metadata=None)
    for name in ("stored.h5", "linked.mat", "a.ome.tif"):
        assert upload(server, tmp_path / name)["error"].startswith(
            f"{name}: it links to other files"
        )


def test_an_upload_past_the_limit_is_refused_before_it_is_sent(server):
    before = files_in(server.scratch)
    refusal = send(server, "open?name=big.png", b"", Content_Length=str(MOST_UPLOAD + 1))
    assert refusal.status == 413 and b"500 MB" in refusal.body
    assert send(server, "open?name=big.png", b"", Transfer_Encoding="chunked").status == 411
    assert files_in(server.scratch) == before


def test_a_name_is_only_text_and_no_input_is_written_over(server):
    source, name = server.folder / "photo.png", "../../-a b$(x)\x1b.png"
    original = source.read_bytes()
    assert upload(server, source, name)["picture"]["name"] == "../../-a b$(x)\\x1b.png"
    assert ask(server, "command", DISK)["command"] == (
        "csrecover deblur '../../-a b$(x)\\x1b.png' --psf disk:3 -o './-a b$(x)\\x1b_sharp.png'"
    )
    saved = ask(server, "save", DISK)
    assert str(server.scratch) not in json.dumps(saved)
    assert Image.open(BytesIO(send(server, "result").body)).size == (192, 160)
    assert source.read_bytes() == original
    assert {path.parent.parent.parent for path in files_in(server.scratch)} == {server.scratch}


def test_bad_input_gets_the_commands_words(server, tmp_path):
    tifffile.imwrite(tmp_path / "cells.tif", np.zeros((5, 20, 20), "u2"))
    assert "Use `csrecover denoise cells.tif" in upload(server, tmp_path / "cells.tif")["error"]
    (tmp_path / "cut.png").write_bytes((server.folder / "photo.png").read_bytes()[:999])
    assert upload(server, tmp_path / "cut.png")["error"].startswith("cut.png: it is truncated")
    wrongs = b"[", {}, DISK, DISK | {"box": [0, 0, 9999, 9]}, DISK | {"box": [190, 0, 9, 9]}
    for body in (*wrongs, DISK | {"box": [0, 0, 9, 9], "weight": "much"}):
        assert "error" in ask(server, "preview", body)


def test_newer_work_replaces_older():
    lane, started, outcomes = Lane(), threading.Event(), []

    def endless(progress):
        started.set()
        while True:
            progress(0.5)
            time.sleep(0.001)

    def older(ticket):
        with pytest.raises(Superseded):
            lane.run(ticket, endless)
        outcomes.append("stopped")

    (thread := threading.Thread(target=older, args=[lane.cancel()])).start()
    started.wait()
    assert lane.run(lane.cancel(), lambda _: "newer") == "newer"
    thread.join()
    assert outcomes == ["stopped"]


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_stopping_it_while_it_saves_leaves_no_file(start, tmp_path, number):
    noise = np.random.default_rng(0).integers(256, size=(1500, 1500), dtype="u1")
    Image.fromarray(noise).save(tmp_path / "large.bmp")
    with start(tmp_path) as server:
        upload(server, tmp_path / "large.bmp")
        (saving := threading.Thread(target=send, args=(server, "save", DISK))).start()
        while saving.is_alive() and not ask(server, "progress")["save"]:
            time.sleep(0.02)
        server.process.send_signal(number)
        _, said = server.process.communicate(timeout=60)
        saving.join()
    assert server.process.returncode == 130 and "Traceback" not in said
    assert not [*server.scratch.iterdir()]


def test_a_bad_file_or_a_port_in_use_gets_one_line(start, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        cases = {
            "missing.png: No such": ["missing.png"],
            "in use": ["--port", str(taken.getsockname()[1])],
        }
        for words, arguments in cases.items():
            with start(tmp_path, *arguments) as server:
                said = server.process.communicate(timeout=60)[1]
            assert server.process.returncode == 2 and words in said and said.count("\n") == 1
