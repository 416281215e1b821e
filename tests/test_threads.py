import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from csrecover._threads import computed_once, pointwise, run_all, thread_count


def test_work_within_work_keeps_its_order_and_to_the_cores():
    lock, running, most = threading.Lock(), [], []

    def leaf(a, b):
        with lock:
            running.append(1), most.append(len(running))
        time.sleep(0.002)
        with lock:
            running.pop()
        return a, b

    def branch(a):
        return run_all(leaf, [(a, b) for b in range(4)], 8)

    assert run_all(branch, zip(range(5)), 8) == [[(a, b) for b in range(4)] for a in range(5)]
    assert max(most) <= thread_count()


@pytest.mark.parametrize("bad", [0, 1])
def test_an_error_in_any_thread_stops_the_rest(bad):
    begun = []

    def task(number):
        begun.append(number)
        if number == bad:
            raise KeyError(number)
        time.sleep(0.01)

    with pytest.raises(KeyError):
        run_all(task, zip(range(500)), 2)
    assert len(begun) < 500


def test_a_shared_property_is_computed_once_and_holds_up_no_other_object():
    both, calls = threading.Barrier(2), []

    class Thing:
        @computed_once
        def value(self):
            calls.append(self)
            both.wait(20)
            return id(self)

    things = [Thing(), Thing()]
    with ThreadPoolExecutor(6) as pool:
        values = list(pool.map(lambda thing: thing.value, things * 3))
    assert values == [*map(id, things)] * 3
    assert len(calls) == 2


def test_pointwise_work_by_parts_is_that_on_the_whole():
    a, b = np.random.default_rng(0).random((2, 3, 701, 500))
    assert np.array_equal(pointwise(np.subtract, "f4", a, b), (a - b).astype("f4"))
