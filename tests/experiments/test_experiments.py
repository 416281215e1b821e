import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from skimage import metrics

import csrecover as cs
from csrecover.experiments import deblurring
from csrecover.experiments.comparison import Comparison
from csrecover.experiments.figures import MAKERS, recovery
from csrecover.io.sample_pictures import bundled
from csrecover.io.stacks import read_image

SCRIPTS = Path(__file__).parents[2] / "scripts"


def script(name, *args, cwd, flags=()):
    env = os.environ | {"CSRECOVER_IMAGES": "", "XDG_CACHE_HOME": str(cwd)}
    command = [sys.executable, *flags, SCRIPTS / name, *args]
    return subprocess.run(command, cwd=cwd, env=env, capture_output=True, text=True)


@pytest.mark.parametrize(
    ("name", "printed"), {"lena": 24.41, "house": 27.66, "barbara": 19.64, "pepper": 22.84}.items()
)
def test_the_four_classics(name, printed, shared_data):
    scene = deblurring.degrade(
        deblurring.grey_levels(read_image(shared_data / "images" / f"{name}.png"))
    )
    trials = deblurring.run(scene, ["hsg-v", "hddm", "sgcs"])
    scores = [cs.metrics.snr(scene.truth, trial.estimate) for trial in trials]
    assert min(scores) >= cs.metrics.snr(scene.truth, scene.blurred) + 1 and max(scores) >= printed


def test_a_missing_classic_runs_on_its_labelled_stand_in(tmp_path):
    done = script("deblur.py", "lena.png", "--methods", "hddm", cwd=tmp_path)
    assert done.returncode == 0 and "camera.png stands in" in done.stderr
    written = {path.name for path in (tmp_path / "out").iterdir()}
    assert written == {
        "results.json",
        "camera_blurred.png",
        "camera_hddm.png",
        "camera_comparison.png",
    }


def test_preconditioned_solvers_reach_one_minimiser(command, tmp_path):
    Image.open(bundled("camera")).crop((80, 30, 128, 78)).save(tmp_path / "a.png")
    methods = "hsg-v,hddm,sgcs,fista"
    done = command("experiment", "deblur", "a.png", "--precondition", "--methods", methods)
    rows = json.loads((tmp_path / "out" / "results.json").read_text())
    assert done.status == 0 and max(row["gap"] for row in rows) <= 1e-6
    assert np.ptp([row["snr"] for row in rows]) < 0.01


def test_an_odd_colour_picture_with_an_odd_name(command, tmp_path):
    name, options = "=$a_^$ [red]ж", "--wavelet db2 --levels 1 --mu 0.5 --blur gaussian:1.2"
    Image.open(bundled("astronaut")).crop((80, 30, 141, 77)).save(tmp_path / f"{name}.png")
    done = command("experiment", "deblur", f"{name}.png", *options.split())
    assert done.status == 0 and name in done.out, done.err
    rows = json.loads((tmp_path / "out" / "results.json").read_text())
    assert [row["method"] for row in rows] == ["hsg-v", "hddm", "sgcs", "tv", "nonlocal"]
    truth, blurred = (
        read_image(tmp_path / f).pixels for f in (f"{name}.png", f"out/{name}_blurred.png")
    )
    assert all(
        row["image"] == name and row["snr"] > cs.metrics.snr(truth, blurred) + 1 for row in rows
    )
    assert Image.open(tmp_path / "out" / f"{name}_hddm.png").size == (61, 47)


@pytest.mark.filterwarnings("default")
def test_signal_script_and_exit_status(command, tmp_path):
    done = script("recover_signal.py", "--n", "512", "--json", "--debias", cwd=tmp_path)
    assert done.returncode == 0 and all(row["mse"] < 1e-7 for row in json.loads(done.stdout))
    assert command("experiment", "recover-signal", "--n", 64, "--max-iter", 2).status == 1
    bad = command("experiment", "recover-signal", "--n", 64, "--methods", "x")
    assert bad.status == 2 and len(bad.err.splitlines()) == 1 and "'x'" in bad.err


def test_a_script_before_set_up_says_what_to_run(tmp_path):
    done = script("deblur.py", cwd=tmp_path, flags=["-S", "-E"])
    assert done.returncode == 2 and "make setup" in done.stderr and "Traceback" not in done.stderr


@pytest.mark.parametrize("name", MAKERS)
def test_every_figure_is_made_and_committed(name, tmp_path):
    MAKERS[name](tmp_path, True)
    made = {path.name for path in tmp_path.iterdir() if path.stat().st_size > 50}
    assert made and made <= {path.name for path in (SCRIPTS.parent / "figures").iterdir()}


def test_donoho_tanner_at_half_sampling():
    delta, rho = recovery.donoho_tanner()
    assert np.interp(0.5, delta[::-1], rho[::-1]) == pytest.approx(0.385, abs=0.002)


def test_profiles_by_hand_and_names_stay_text(tmp_path):
    names, costs = ["=$a$", "_b|[red]"], [(10, True), (20, True), (30, True), (5, False)]
    rows = [
        {"method": names[i % 2], "success": ok}
        | dict.fromkeys(["iterations", "evaluations", "seconds"], cost)
        for i, (cost, ok) in enumerate(costs)
    ]
    comparison = Comparison(names, rows)
    taus, shares = comparison.profile()
    assert taus.tolist() == [1, 2] and [s.tolist() for s in shares.values()] == [[1, 1], [0, 0.5]]
    assert "'=$a$" in comparison.table("csv") and r"=\$a\$" in comparison.table("latex")
    assert r"\_b\|\[red\]" in comparison.table()
    comparison.plot(tmp_path / "profiles.svg")
    assert "_b|[red]" in (tmp_path / "profiles.svg").read_text()


def test_metrics():
    truth = read_image(bundled("camera")).pixels
    x = truth + 3.0
    assert cs.metrics.mse(truth, x) == 9 and cs.metrics.snr([3, 4], [3, 4.5]) == pytest.approx(20)
    assert cs.metrics.psnr(truth, x) == pytest.approx(20 * np.log10(85))
    assert cs.metrics.isnr(truth, truth + 30.0, x) == pytest.approx(20)
    wang = metrics.structural_similarity(
        1.0 * truth, x[::-1], data_range=255, gaussian_weights=True, use_sample_covariance=False
    )
    assert cs.metrics.ssim(truth, x[::-1]) == pytest.approx(wang)
    assert cs.metrics.ssim(np.ones((2, 3)), np.ones((2, 3))) == 1
