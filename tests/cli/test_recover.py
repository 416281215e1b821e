from pathlib import Path

import numpy as np
import pytest
import scipy.io

import csrecover as cs


@pytest.fixture
def problem(command):
    rng = np.random.default_rng(0)
    A, x = rng.standard_normal((30, 60)), np.zeros(60)
    x[[3, 20, 41]] = 1, -2, 1.5
    scipy.io.savemat("data.mat", {"A": A, "y": A @ x, "x": x})
    np.savetxt("A.csv", A, delimiter=",")
    np.save("y.npy", A @ x)
    return A, x


def test_the_written_answer_is_optimal(command, problem):
    A, truth = problem
    done = command("recover", "A.csv", "y.npy", "--mu", 0.5, "-o", "x.txt", "--json")
    x = np.loadtxt("x.txt")
    residual = A @ (truth - x)
    assert done.status == 0
    assert np.abs(A.T @ residual).max() == pytest.approx(0.5, rel=1e-3)
    assert done.json["residual"] == pytest.approx(np.linalg.norm(residual))
    assert done.json["nonzeros"] == np.count_nonzero(x)


def test_one_file_of_variables_with_scores_and_a_plot(command, problem):
    words = "recover data.mat data.mat --noise 0 --truth data.mat:x -o x.mat --plot x.png"
    done = command(*words.split())
    assert done.status == 0 and "SNR" in done.out
    assert np.allclose(scipy.io.loadmat("x.mat")["x"].ravel(), problem[1], atol=1e-5)
    assert Path("x.png").stat().st_size > 1000


def test_bounds_and_many_right_hand_sides(command, problem):
    np.save("Y.npy", np.load("y.npy")[:, None] * [1, -1])
    done = command("recover", "A.csv", "Y.npy", "--mu", 1, "--bounds", "0,", "-o", "x.npy")
    assert done.status == 0
    assert np.load("x.npy").shape == (60, 2) and np.load("x.npy").min() == 0


@pytest.mark.filterwarnings("default")
def test_an_unfinished_solve_is_written_with_status_1(command, problem):
    words = "recover A.csv y.npy --mu 0.01 --method fista --max-iter 2 -o x.npy"
    done = command(*words.split())
    assert done.status == 1 and "max_iter" in done.err and Path("x.npy").exists()


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("[red]$A.csv y.npy -o x.npy", "[red]$A.csv: No such file"),
        ("A.csv data.mat:x -o x.npy", "data.mat:x: has shape (1, 60), but A.csv has 30 rows"),
        ("A.csv y.npy -o y.npy", "y.npy: is also an input"),
        ("A.csv y.npy -o x.xlsx", "x.xlsx: the name must end in"),
        ("A.csv nan.npy -o x.npy", "nan.npy: y holds NaN"),
        ("A.csv y.npy -o x.npy --bounds 1", "LOWER,UPPER"),
    ],
)
def test_bad_input_gives_one_line_and_status_2(command, problem, words, cause):
    np.save("nan.npy", np.full(30, np.nan))
    done = command("recover", *words.split())
    assert done.status == 2 and cause in done.err and done.err.count("\n") == 1
    assert not Path("x.npy").exists()


def test_an_intercept_and_each_penalty(command):
    rng = np.random.default_rng(0)
    A, groups = rng.normal(size=(30, 12)), np.arange(12) // 3
    Y = A[:, :3] @ rng.normal(size=(3, 2)) + 50
    np.savez("in.npz", A=A, y=Y, groups=groups)
    words = "recover in.npz in.npz --groups in.npz --mu 2 --l2 0.5 --joint --intercept -o x.npy"
    expected = cs.recover(A, Y, 2, l2=0.5, groups=groups, joint=True, intercept=True)
    assert command(*words.split(), "--json").json["intercept"] == pytest.approx(expected.intercept)
    assert np.allclose(np.load("x.npy"), expected.x) and "intercept" in command(*words.split()).out


def test_precondition_and_real(command, problem):
    A, truth = problem
    line = ["recover", "A.csv", "y.npy", "--mu", 0.5, "-o", "x.npy", "--json"]
    plain, quick = (command(*line, "--method", "hddm", *more) for more in ([], ["--precondition"]))
    assert quick.status == 0 and quick.json["iterations"] < plain.json["iterations"]
    assert quick.json["objective"] == pytest.approx(plain.json["objective"], rel=2e-6)
    np.save("C.npy", C := A[:15] + 1j * A[15:])
    np.save("c.npy", C @ truth)
    assert command("recover", "C.npy", "c.npy", "--noise", 0, "--real", "-o", "x.npy").status == 0
    assert np.load("x.npy").dtype == float and np.allclose(np.load("x.npy"), truth, atol=1e-5)
