"""Collecting warnings leaves the process's filters, and other threads, as they are."""

import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import pytest

from csrecover._warnings import collecting, ignoring, warn
from csrecover.errors import ConvergenceWarning


@pytest.mark.parametrize("action", ["ignore", "error", "once", "default"])
def test_our_warnings_are_collected_whatever_the_filters(action):
    with warnings.catch_warnings(record=True, action=action) as shown:
        for _ in range(2):
            with collecting() as caught:
                warn("ours")
                warn("ours")
            assert [*map(str, caught)] == ["ours"]
    assert not shown


def test_another_thread_keeps_its_filters_and_its_warnings():
    inside, done = threading.Event(), threading.Event()

    def collect():
        with collecting() as caught:
            inside.set()
            done.wait(60)
            warn("ours")
            warnings.warn("a library's", stacklevel=1)
        return [*map(str, caught)]

    with warnings.catch_warnings(record=True, action="always") as shown:
        warnings.filterwarnings("ignore", "hidden")
        before = [*warnings.filters], warnings.showwarning
        with ThreadPoolExecutor(1) as pool:
            collected = pool.submit(collect)
            inside.wait(60)
            during = [*warnings.filters], warnings.showwarning
            warn("hidden")
            warn("shown")
            warnings.filterwarnings("error", "set meanwhile")
            done.set()
        assert during == before
        assert collected.result() == ["ours", "a library's"]
        with pytest.raises(UserWarning):
            warn("set meanwhile")
    assert [str(one.message) for one in shown] == ["shown"]


def test_a_warning_names_the_line_that_its_stack_level_asks_for():
    def inner():
        warn("ours", ConvergenceWarning, stacklevel=2)

    with pytest.warns(ConvergenceWarning) as shown:
        inner()
    assert (shown[0].filename, shown[0].lineno) == (__file__, inner.__code__.co_firstlineno + 4)


def test_what_is_not_ignored_is_passed_on():
    with collecting() as caught, ignoring(ConvergenceWarning, "slow"):
        warn("slow", ConvergenceWarning)
        warn("slow, but of another kind")
        warn("stuck", ConvergenceWarning)
    assert [*map(str, caught)] == ["slow, but of another kind", "stuck"]
