"""Under a numba whose private parts have changed, loops do without them or say what to install."""

import importlib.util
from types import SimpleNamespace

import numba
import numpy as np
import pytest

import csrecover as cs
from csrecover import _jit
from csrecover.imaging.kernels.simd import WIDE, load_wide, store

ADVICE = r"numba \S+ cannot build {}.*private parts.*pip install 'numba=="


@pytest.fixture(autouse=True)
def empty_cache(monkeypatch, tmp_path):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(_jit, "_announce", lambda _: None)


def doubled(x):
    store(x, 0, load_wide(x, 0) + load_wide(x, 0))


@pytest.mark.parametrize("change", ["options", "their class"])
def test_loops_do_without_private_options(change, monkeypatch):
    cpu = SimpleNamespace(CPUTargetOptions=object) if change == "options" else None
    with monkeypatch.context() as patch:
        patch.setattr(numba.core, "cpu", cpu)
        twice = _jit.inner(lambda vector: vector + vector)
        loop = _jit.lean_kernel(lambda x: store(x, 0, twice(load_wide(x, 0))))
    assert not {*_jit._PRIVATE_OPTIONS} & {*twice.targetoptions, *loop.targetoptions}
    loop(x := np.ones(WIDE, np.float32))
    assert (x == 2).all()


def test_this_numba_has_them_all():
    options = dict.fromkeys(_jit._PRIVATE_OPTIONS)
    assert _jit._known(options) == options


def test_an_intrinsic_that_fails_names_the_loop_and_the_remedy(monkeypatch):
    monkeypatch.delattr(numba.core.base.BaseContext, "make_array")
    with pytest.raises(cs.InputError, match=ADVICE.format("the loop doubled.*make_array")):
        _jit.lean_kernel(doubled)(np.ones(WIDE, np.float32))


def test_so_does_a_loop_without_an_address(monkeypatch):
    monkeypatch.delattr(numba.types, "CompileResultWAP")
    with pytest.raises(cs.InputError, match=ADVICE.format("the address of doubled")):
        _jit.by_address(_jit.shared_kernel(doubled), np.ones(WIDE, np.float32))


@pytest.mark.parametrize("module", ["imaging.kernels.simd", "operators._rays"])
def test_so_does_a_name_that_is_gone(module, monkeypatch):
    spec = importlib.util.find_spec(f"csrecover.{module}")
    monkeypatch.delattr(numba.extending, "intrinsic")
    with pytest.raises(cs.InputError, match=ADVICE.format(".*cannot import name 'intrinsic'")):
        spec.loader.exec_module(importlib.util.module_from_spec(spec))
