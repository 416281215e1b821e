"""The whole command on real clusters, on loopback."""

import os
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import distributed
import numpy as np
import psutil
import pytest
import zarr

IMAGE = np.random.default_rng(0).normal(size=(160, 160)).cumsum(0).cumsum(1)
QUICK = ("--psf", "gaussian:1", "--prior", "tv", "--tile", "40")
LOOPBACK = {
    "host": "127.0.0.1",
    "dashboard_address": "127.0.0.1:0",
    "scheduler_kwargs": {"dashboard": False},
}


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    """Two worker processes in a folder of their own. A killed one is started again."""
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **LOOPBACK) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        client.run(os.chdir, tmp_path_factory.mktemp("elsewhere"))
        yield cluster


def wait_for(condition):
    deadline = time.monotonic() + 90
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.005)


def test_a_batch_with_relative_names_runs_on_workers_elsewhere(command, cluster):
    Path("truth").mkdir()
    for name in ("a.npy", "b.npy", "truth/a.npy", "truth/b.npy"):
        np.save(name, IMAGE[:32, :32])
    np.savez("more.npz", psf=np.ones((3, 3)), mask=1 - np.eye(32))
    words = "deblur a.npy b.npy c.npy --psf more.npz:psf --mask more.npz --truth truth"
    words += " --prior tv --json"
    here = command(*words.split(), "-o", "here").json
    there = command(*words.split(), "-o", "there", "--scheduler", cluster.scheduler_address).json
    assert [row["output"] for row in there] == ["there/a.npy", "there/b.npy", None]
    assert there[2]["error"] == here[2]["error"] and "psnr" in there[0]
    assert np.allclose(np.load("there/b.npy"), np.load("here/b.npy"), rtol=0, atol=1e-4)


@pytest.mark.parametrize("suffix", [".npy", ".zarr"])
def test_a_worker_killed_midway_changes_nothing(command, cluster, suffix):
    zarr.create_array("in.zarr", data=IMAGE, chunks=(64, 64))
    assert command("deblur", "in.zarr", *QUICK, "-o", f"one{suffix}").status == 0
    cluster.wait_for_workers(2)
    killed = []

    class Killer(distributed.SchedulerPlugin):
        """Kills the first worker to finish a tile and hold another; a slow one may never do so."""

        def transition(self, key, start, finish, *_, worker=None, **__):
            if finish == "memory" and not killed and cluster.scheduler.workers[worker].processing:
                (nanny,) = (n for n in cluster.workers.values() if n.worker_address == worker)
                killed.append(psutil.Process(nanny.pid))
                killed[0].kill()

    cluster.scheduler.add_plugin(Killer(), name=suffix)
    done = command(
        "deblur", "in.zarr", *QUICK, "-o", f"two{suffix}", "--scheduler", cluster.scheduler_address
    )
    assert done.status == 0 and killed
    load = np.load if suffix == ".npy" else zarr.load
    assert np.array_equal(load(f"one{suffix}"), load(f"two{suffix}"))


def test_a_scheduler_with_no_workers_says_so_and_waits(command, monkeypatch):
    np.save("in.npy", IMAGE[:32, :32])
    told = threading.Event()
    with distributed.LocalCluster(
        n_workers=0, processes=False, protocol="tcp", **LOOPBACK
    ) as empty:

        def tell(line):
            if "no workers" in line:
                told.set()
            empty.scale(1)

        monkeypatch.setattr("csrecover.cli.running.tell", tell)
        done = command(
            "deblur", "in.npy", *QUICK, "-o", "o.npy", "--scheduler", empty.scheduler_address
        )
    assert done.status == 0 and told.is_set()


@pytest.mark.skipif(os.name != "posix", reason="signals a process group")
def test_ctrl_c_stops_the_workers_quietly(command):
    np.save("in.npy", np.tile(IMAGE, (6, 6)))
    words = [
        sys.executable,
        "-m",
        "csrecover",
        "deblur",
        "in.npy",
        *QUICK,
        "--workers",
        "2",
        "-o",
        "o.zarr",
    ]
    with subprocess.Popen(
        words,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        wait_for(lambda: any(Path("o.zarr.partial/.csrecover").glob("[0-9]*.json")))
        children = psutil.Process(process.pid).children(recursive=True)
        os.killpg(process.pid, signal.SIGINT)  # as a terminal does
        said = process.communicate(timeout=60)[1].strip().splitlines()
        assert process.returncode == 130 and all(line.startswith("compiling") for line in said)
    wait_for(lambda: not any(c.is_running() and c.status() != "zombie" for c in children))
