import dask
import dask.array as da
import numpy as np
import psutil
import pytest

import csrecover as cs
from csrecover.pipeline.cluster import connect, spread

IMAGE = np.random.default_rng(0).normal(size=(100, 120, 3)).cumsum(0).cumsum(1)
PSF = cs.psf.box(3)


def test_a_dask_array_gives_a_lazy_one():
    def refuse(*_, **__):
        raise AssertionError("computed too early")

    options = {"prior": "tv", "tile": 64, "boundary": "periodic"}
    with dask.config.set(scheduler=refuse):
        lazy = cs.deblur(da.from_array(IMAGE, chunks=(30, 50, 1)), PSF, **options)
        with pytest.raises(cs.InputError, match="prior"):
            cs.deblur(da.from_array(IMAGE), PSF, prior="best")
    assert np.allclose(lazy.compute(), cs.deblur(IMAGE, PSF, **options), rtol=0, atol=1e-4)


def test_a_cluster_stays_on_loopback_and_survives_a_killed_worker():
    def restore(shift):
        return shift, cs.deblur(IMAGE + shift, PSF, prior="tv")

    with connect(2, None) as client:
        workers = [psutil.Process(nanny.pid) for nanny in client.cluster.workers.values()]
        sockets = [s for process in (psutil.Process(), *workers) for s in process.net_connections()]
        assert {s.laddr.ip for s in sockets if s.status == "LISTEN"} == {"127.0.0.1"}
        with connect(None, client.scheduler.address) as guest:
            results = spread(guest, restore, [(shift,) for shift in range(8)])
            found = dict([next(results)])
            workers[0].kill()
            found.update(results)
    assert all(np.array_equal(found[shift], restore(shift)[1]) for shift in range(8))
