import io
import pickle
import sys

import h5py
import numpy as np
import pytest
import scipy.io
from scipy import sparse

from csrecover import InputError
from csrecover.io.arrays import read_array, write_array
from csrecover.io.registry import ARRAY_SUFFIXES

TABLE = [[1.5, -0.25, 3.0], [1234.5, 0.0, 2e-5]]
CLEAN = "1.5,-0.25,3\n1234.5,0,2e-5\n"
EUROPEAN = "1,5;-0,25;3\r\n1234,5;0;2E-05\r\n"


def read(tmp_path, content, name="table.csv"):
    (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return read_array(tmp_path / name)


@pytest.mark.parametrize(
    "content",
    [
        *(CLEAN.encode(code) for code in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be")),
        *(CLEAN.replace(",", mark) for mark in ("\t", " ", "   ", ", ", ";", "|")),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("\n", ",,\n,,,,\n\n"),
        CLEAN.replace("-0", "\u22120"),
        EUROPEAN,
        EUROPEAN.replace(";", "\t"),
        EUROPEAN.replace(";", " "),
        EUROPEAN.replace("1234", "1.234"),
        f"sep=;\nMessung 3, Größe\n\na;b;c\n{EUROPEAN}".encode("cp1252"),
        f"# made by hand\nRun 12\nx1,x2,x3\n{CLEAN}",
        '"1,5","-0,25","3"\n"1234,5","0","2e-5"',
        '1.5,-0.25,3\n"1,234.5",0,2e-5',
        ",0,1,2\n0,1.5,-0.25,3\n1,1234.5,0,2e-5\n",
        '"","V1","V2","V3"\n"1",1.5,-0.25,3\n"2",1234.5,0,2e-5\n',
        "name,a,b,c\nfirst,1.5,-0.25,3\nsecond,1234.5,0,2e-5\n",
    ],
)
def test_text_as_people_save_it(tmp_path, content):
    assert read(tmp_path, content).tolist() == TABLE


def test_one_column_with_decimal_commas(tmp_path):
    assert read(tmp_path, "y\n1,5\n-0,25\n").tolist() == [[1.5], [-0.25]]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("1,5\n2,25\n", "sep=;"),
        ("1,234\t5\n2,500\t6\n", "decimals or thousands"),
        ("1.5;2,5\n3;4\n", "line 1, column 1"),
        ("1.0,2,3\n4.0,5\n", "line 2 has 2 cells"),
        ("1.0,,3\n4.0,5,6\n", "line 1, column 2: the cell is empty"),
        ("1.0,x,3\n4.0,5,6\n", "'x' is not a number"),
        ("#N/A\n2.0\n", "line 1"),
        (",0\n1.5,2\n", "line 1, column 1: the cell is empty"),
        (",0,1\n4,5,6\n", "line 1, column 1: the cell is empty"),
        ('y\n""\n2\n', "line 2, column 1: the cell is empty"),
        ("name,b\nx,\ny,2\nz,3\n", "line 2, column 1: the cell is empty"),
        ("a,b,c\n1,,3\n4,,6\n", "column 2, 'b', is empty"),
        ("a,b,c\n1,2,\n4,5,\n", "column 3, 'c', is empty"),
        ("1.O\n2.0\n", "line 1"),
        ("a,b\n", "no rows of numbers"),
        ("", "empty"),
        (b"PK\3\4\0\0abc", "it is an archive"),
        (b"a\0\0\0bc\1", "not a text file"),
    ],
)
def test_doubtful_text_is_refused_with_its_cause(tmp_path, content, cause):
    with pytest.raises(InputError, match=f"table.csv: .*{cause}"):
        read(tmp_path, content)


@pytest.mark.parametrize("suffix", ARRAY_SUFFIXES)
@pytest.mark.parametrize("unit", [1, 1 - 2j])
def test_writing_loses_no_digit(tmp_path, suffix, unit):
    x = np.random.default_rng(0).standard_normal((5, 2)) * unit
    x = x.astype(np.complex64) if suffix == ".cfl" else x  # the format's only type
    write_array(tmp_path / f"x{suffix}", x)
    assert np.array_equal(read_array(tmp_path / f"x{suffix}"), x)
    assert len(list(tmp_path.iterdir())) == 1 + (suffix == ".cfl")


def test_variables_are_chosen_by_name(tmp_path):
    scipy.io.savemat(tmp_path / "d.mat", {"A": np.eye(2), "y": [1, 2], "note": "text"})
    assert read_array(f"{tmp_path}/d.mat:y").tolist() == [[1, 2]]
    assert read_array(tmp_path / "d.mat", prefer=("a",)).shape == (2, 2)
    with pytest.raises(InputError, match=r"several arrays: A \(2, 2\), y .* d.mat:A"):
        read_array(tmp_path / "d.mat")
    with pytest.raises(InputError, match="no array named 'B'"):
        read_array(f"{tmp_path}/d.mat:B")


def test_sparse_matrices_stay_sparse(tmp_path):
    A = sparse.csr_array(TABLE)
    sparse.save_npz(tmp_path / "A.npz", A)
    scipy.io.savemat(tmp_path / "A.mat", {"A": A})
    scipy.io.mmwrite(tmp_path / "A.mtx", A)
    for path in tmp_path.iterdir():
        assert read_array(path).toarray().tolist() == TABLE


def test_matlab_7_3(tmp_path, monkeypatch):
    path, A = tmp_path / "d.mat", sparse.csc_array(TABLE)
    with h5py.File(path, "w", userblock_size=512) as file:
        file["dense"] = np.transpose(TABLE)
        file["z"] = np.array([[(1, 2)]], [("real", float), ("imag", float)])
        file["S/data"], file["S/ir"], file["S/jc"] = A.data, A.indices, A.indptr
        file["S"].attrs["MATLAB_sparse"] = 2
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")
    assert read_array(f"{path}:dense").tolist() == TABLE
    assert read_array(f"{path}:S").toarray().tolist() == TABLE
    assert read_array(f"{path}:z").item() == 1 + 2j
    monkeypatch.setitem(sys.modules, "h5py", None)
    with pytest.raises(InputError, match=r"pip install '\.\[mat\]'"):
        read_array(path)


def test_pickles_and_false_headers_are_refused(tmp_path):
    def header(*shape):
        file = io.BytesIO()
        fields = {"descr": "<f8", "fortran_order": False, "shape": shape}
        np.lib.format.write_array_header_1_0(file, fields)
        return file.getvalue()

    objects = io.BytesIO()
    np.save(objects, np.array([{}]))
    market = "%%MatrixMarket matrix coordinate real general\n"
    for name, content, cause in [
        ("a.npy", pickle.dumps([1.0]), "pickle"),
        ("a.npy", objects.getvalue(), "pickle"),
        ("a.npy", header(10**6, 10**6), "the limit is 8 GiB"),
        ("a.npy", header(10**4, 10**4), "truncated"),
        ("a.mtx", f"{market}9 9 100000000\n1 1 1\n", "truncated"),
        ("a.mtx", f"{market}9 99999999999 1\n1 1 1\n", "limit"),
    ]:
        with pytest.raises(InputError, match=cause):
            read(tmp_path, content, name)
