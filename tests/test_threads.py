import threading
import time

import pytest

from csrecover._threads import run_all, thread_count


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
