from pathlib import Path

import numpy as np
import pytest
import scipy.io
from scipy import sparse

from csrecover import InputError
from csrecover.io.arrays import read_dense

REAL = np.random.default_rng(0).normal(size=(4, 4))
COMPLEX = REAL + 1j * REAL[::-1]


def read(kind, body, encoding="utf-8"):
    Path("a.mtx").write_text(f"%%MatrixMarket matrix {kind}\n% a note\n{body}", encoding)
    return read_dense("a.mtx")


@pytest.mark.parametrize("layout", [np.array, sparse.coo_array])
@pytest.mark.parametrize(
    "matrix", [REAL[:3], REAL + REAL.T, REAL - REAL.T, COMPLEX, COMPLEX + COMPLEX.T.conj()]
)
def test_what_scipy_writes(layout, matrix):
    scipy.io.mmwrite("a.mtx", layout(matrix))
    assert np.allclose(read_dense("a.mtx"), matrix, rtol=1e-15, atol=0)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_numbers_as_people_and_fortran_write_them(encoding):
    found = read(
        "array real general", "2 2\r\n1.5D+02\r\n\r\n+2.5\n\u22123\n.5e1 % last\n", encoding
    )
    assert found.tolist() == [[150, -3], [2.5, 5]]
    assert read("coordinate pattern symmetric", "2 2 1\n2 1\n").tolist() == [[0, 1], [1, 0]]


@pytest.mark.parametrize(
    ("kind", "body", "cause"),
    [
        ("array real general", "2 1\n1,5\n1\n", "line 4: '1,5' is not a number"),
        ("array real general", "2 1\n1\n2x\n", "line 5: '2x'"),
        ("array real general", "1 1\n1\n2\n", "declares 1 entries but holds 2"),
        ("array real symmetric", "3 3\n1\n2\n3\n", "truncated: it declares 6 entries but holds 3"),
        ("coordinate real general", "2 2 1\n1 1 2 3\n", "line 4 has 4 numbers"),
        ("coordinate real general", "2 2 1\n0 1 2\n", "row 0"),
        ("coordinate real symmetric", "2 2 2\n1 2 5\n2 1 5\n", "its mirror"),
    ],
)
def test_a_fault_is_named_with_its_place(kind, body, cause):
    with pytest.raises(InputError, match=cause):
        read(kind, body)
