import subprocess
import sys

import numpy as np

import csrecover as cs


def test_every_public_name_loads_by_itself():
    code = """
import importlib, sys
for name in sys.argv[1:]:
    for loaded in [module for module in sys.modules if module.startswith("csrecover")]:
        del sys.modules[loaded]
    getattr(importlib.import_module("csrecover"), name)
"""
    assert subprocess.run([sys.executable, "-c", code, *cs.__all__]).returncode == 0


def test_a_deconvolution_with_a_psf_loads_no_kernel_search(tmp_path):
    np.save(tmp_path / "a.npy", np.random.default_rng(0).random((32, 32)))
    words = [
        "-X",
        "importtime",
        "-m",
        "csrecover",
        "deblur",
        "a.npy",
        "--psf",
        "disk:2",
        "-o",
        "b.npy",
    ]
    done = subprocess.run([sys.executable, *words], capture_output=True, text=True, cwd=tmp_path)
    assert done.returncode == 0 and "deblurring.gaussian.solver" in done.stderr
    for unused in ("blind.estimate", "operators.radon", "scipy.signal", "matplotlib", "skimage"):
        assert unused not in done.stderr


def test_import_and_help_load_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "csrecover", "--help"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0 and "experiment deblur" in " ".join(
        done.stdout.replace("│", "").split()
    )
    assert not any(name in done.stderr for name in ("numba", "matplotlib", "scipy"))
