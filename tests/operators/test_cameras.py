import numpy as np
import pytest
from scipy import linalg, ndimage

from csrecover import InputError
from csrecover.operators import Blur, CodedAperture, Hadamard

rng = np.random.default_rng(0)


def by_sequency(size):
    rows = linalg.hadamard(size)
    return rows[np.argsort(np.count_nonzero(np.diff(rows), axis=1))]


@pytest.mark.parametrize("shape", [(1, 4), (8, 8), (64, 128)])
def test_hadamard_patterns_are_in_sequency_order(shape):
    x, patterns = rng.normal(size=shape), rng.integers(0, shape, (50, 2))
    expected = by_sequency(shape[0]) @ x @ by_sequency(shape[1]).T
    assert np.allclose(Hadamard(shape, patterns) @ x, expected[*patterns.T])


def test_a_rate_takes_the_lowest_sequencies():
    patterns = Hadamard((32, 32), 0.25).patterns
    assert len(np.unique(patterns, axis=0)) == 256 and patterns.max() < 18
    assert {(i, j) for i in range(12) for j in range(12)} < set(map(tuple, patterns.tolist()))


@pytest.mark.parametrize("shift", [0, 2])
def test_a_coded_aperture_adds_each_voxel_to_its_pixel(shift):
    masks, x = rng.random((2, 3, 4, 5))
    expected = np.zeros((4, 5 + 2 * shift))
    for k, r, c in np.ndindex(x.shape):
        expected[r, c + k * shift] += masks[k, r, c] * x[k, r, c]
    assert np.allclose(CodedAperture(masks, shift) @ x, expected)


@pytest.mark.parametrize("width", [(3, 4), (6, 7), (13, 20)])
def test_beyond_a_zero_boundary_lies_nothing(width):
    psf, x = rng.random(width), rng.random((6, 7))
    expected = ndimage.convolve(x, psf / psf.sum(), mode="constant")
    assert np.allclose(Blur(psf, x.shape, boundary="zero") @ x, expected)


@pytest.mark.parametrize("damping", [0, 0.3])
@pytest.mark.parametrize(
    "A",
    [
        Hadamard((4, 8), [(0, 0), (3, 7), (1, 2), (3, 7)]),
        CodedAperture(rng.random((3, 4, 5)) < 0.4, 1),
        Blur([[0, 1, 0], [1, 9, 2]], (4, 5), "zero"),
    ],
)
def test_the_damped_solve_is_that_of_the_matrix(A, damping):
    matrix, y = A @ np.eye(A.shape[1]), rng.normal(size=A.shape[0])
    normal = matrix.T @ matrix + damping * np.eye(A.shape[1])
    assert np.allclose(A.solve_damped(y, damping).ravel(), np.linalg.pinv(normal) @ matrix.T @ y)


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: Hadamard((6, 8), 0.5), r"powers of 2.*\(6, 8\)"),
        (lambda: Hadamard((8, 8), 25), "share from 0 to 1"),
        (lambda: Hadamard((8, 8), [(1, 8)]), r"to \(7, 7\)"),
        (lambda: Hadamard((8, 8), [1, 2, 3]), r"row \(i, j\)"),
        (lambda: CodedAperture(np.ones((4, 4))), "frame or band"),
        (lambda: CodedAperture(np.ones((2, 4, 4)), -1), "shift"),
        (lambda: Blur([1], 3, "mirror"), "boundary"),
    ],
)
def test_impossible_cameras_are_refused(build, cause):
    with pytest.raises(InputError, match=cause):
        build()
