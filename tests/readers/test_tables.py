import gzip
import io
import os
import pickle
import zipfile

import numpy as np
import openpyxl
import pytest
import scipy.io
import scipy.sparse

from gbsmps.readers.formats import read_table
from gbsmps.runtime import limits
from gbsmps.runtime.errors import InputError

REAL = np.array([[0.5, -0.25, 0.001], [1.5, 0.0, -2.0]])
COMPLEX = np.array([[0.5 + 0.25j, -0.125j], [1, -0.5 - 0.001j]])
CSV = "0.5,-0.25,0.001\n1.5,0,-2\n"


@pytest.fixture
def saved(tmp_path):
    def save(content, name="table.txt"):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return tmp_path / name

    return save


@pytest.mark.parametrize(
    "text",
    [
        CSV,
        CSV.replace("\n", "\r\n"),
        CSV.replace("\n", "\r"),
        CSV.replace("\n", ",\n"),
        CSV.replace(",", "\t"),
        CSV.replace(",", " | "),
        CSV.replace("-", "−"),
        CSV.replace(",", ";").replace(".", ","),
        CSV.replace(",", "  ").replace(".", ","),
        "sep=;\n" + CSV.replace(",", ";"),
        '"0,5","-0,25","0,001"\n"1,5","0","-2"',
        "# made by me\n\n0.5, -0.25, 1e-3  # first\n,,\n% more\n1.5, 0, -2\n\n\x1a",
        "Transfer matrix, run 3\n\nin 1,in 2,in 3\n" + CSV,
        "From run 3\n" + CSV.replace(",", " "),
        "```\n" + CSV + "```",
        ",0,1,2\n0,0.5,-0.25,0.001\n1,1.5,0,-2",
        ",a,b,c\n7,0.5,-0.25,0.001\n9,1.5,0,-2",
        "mode,1,2,3\n1,0.5,-0.25,0.001\n2,1.5,0,-2",
        "     0     1      2\n0  0.5 -0.25  0.001\n1  1.5  0.00 -2.000",
        "name;a;b;c\nout 1;0,5;-0,25;0,001\nout 2;1,5;0;-2",
        ",,0.5,-0.25,0.001\n,,1.5,0,-2",
        " 5.0D-01 -2.5D-01  1.0d-003\n 1.5D+00  0.0D+00 -0.2+001",
        "T = [0.5 -0.25 1e-3; 1.5 0 -2];",
        "T = [\n0.5, -0.25, ...\n 1e-3\n1.5, 0, -2\n];",
        "(* T *)\n{{1/2, -0.25`16., 1.*^-3},\n {3/2, 0,\n -2}}",
        "[[0.5,-0.25,0.001],[1.5,0,-2]]",
        repr(REAL.astype(np.float32)),
        np.array2string(REAL, max_line_width=22),
    ],
)
def test_real_text(saved, text):
    np.testing.assert_array_equal(read_table(saved(text)), REAL)


@pytest.mark.parametrize(
    "text",
    [
        " (0.5+0.25j)  (0+-0.125j)\n (1+0j)  (-5e-1-1e-3j)",
        "0.5+0.25i,0-0.125i\n1,-0.5-0.001i",
        "T =\n\n  0.5000 + 0.2500i  0.0000 - 0.1250i\n  1.0000 + 0.0000i  -0.5000 - 0.0010i",
        "[0.5+0.25i -0.125i; 1 -0.5-1e-3i]",
        '"0.5 + 0.25*I","-0.125*I"\n1,"-0.5 - 1.*^-3*I"',
        "{{0.5 + 0.25 I, -0.125 I}, {Complex[1, 0], -0.5 -\n 0.001 I}}",
        " (0.5,0.25) (0.0, -1.25D-1)\n (1.0,0.0) (-0.5,-0.001)",
        "0,5+0,25i;-0,125i\n1;-0,5-0,001i",
        str(COMPLEX),
        repr(COMPLEX),
        str(COMPLEX.tolist()),
    ],
)
def test_complex_text(saved, text):
    np.testing.assert_array_equal(read_table(saved(text)), COMPLEX)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1251", "gbk"])
def test_encodings(saved, encoding):
    np.testing.assert_array_equal(read_table(saved(f"Матрица\n{CSV}".encode(encoding))), REAL)


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252", "utf-16-le"])
def test_typographic_signs_far_down(saved, encoding):
    text = "1,5;2\n" * 2000 + "–1\xa0234,5;2×10^3\n"
    assert read_table(saved(text.encode(encoding)))[-1].tolist() == [-1234.5, 2000]


@pytest.mark.parametrize("text", ["1.234,5;2,25", '"1,234.5",2.25', "1 234,5;2,25"])
def test_digit_groups(saved, text):
    assert read_table(saved(text)).tolist() == [[1234.5, 2.25]]


def test_a_printed_list_that_wraps(saved):
    values = np.arange(50) / 8
    np.testing.assert_array_equal(read_table(saved(str(values))), [values])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "no numbers"),
        ("0.5,O.25,1\n1,2,3", "line 1, column 2: 'O.25' is not a number"),
        ("0.5x\n0.25\n1", "line 1, column 1"),
        ("r\nn/a\n0.25\n1", "line 2, column 1"),
        ("Sqrt[2]/2,-Sqrt[2]/2\n0.5,0.5", "line 1, column 1"),
        ("1,2,3\n4,,6", "line 2, column 2: the entry is empty"),
        (",0.2,0.3\n4,5,6", "line 1, column 1: the entry is empty"),
        ("0.1 2 3\n\n4 5\n7 8 9", "line 3 has 2 entries, but the other rows have 3"),
        ("1,2\n#N/A,3\n4,5", "#N/A"),
        ("0.5;0.25\n1;50 %", "50 %"),
        ("0.5,(0.25)\n1,2", r"'\(0.25\)' is not"),
        ("0,5;0,25\n0.5;1", "another decimal mark"),
        ("1.0e+03 *\n1 2\n3 4", "common factor"),
        ("[[1, 2],\n[3,", "bracket still open"),
        ("[1 2; 3 4]'", "outside the brackets"),
        (str(np.eye(100)), "left out"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + bytes(range(256)), "neither text"),
        (b"Rar!\x1a\x07\0", "Unpack"),
        (b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM" + bytes(400), "v7.3"),
        (gzip.compress(CSV.encode(), mtime=0)[:-9], "cut short"),
        (
            "%%MatrixMarket matrix coordinate real general\n2 2 3\n1 1 1.0\n",
            "announces 3 entries, but holds 1",
        ),
        ("%%MatrixMarket matrix coordinate real general\n2 2 1\n3 1 1.0\n", "not valid Matrix Market"),
        ("%%MatrixMarket matrix array real general\n2 2\n1\n2\n", "not valid Matrix Market"),
        ("%%MatrixMarket matrix coordinate real general\n9999999 9999999 1\n1 1 1.0\n", "past the limit"),
    ],
    ids=lambda value: repr(value)[:30],
)
def test_a_fault_is_one_line_with_the_file_and_the_cause(saved, text, cause):
    with pytest.raises(InputError, match=rf"\A\S*table.txt: .*{cause}.*\Z"):
        read_table(saved(text))


@pytest.mark.parametrize(
    ("text", "shape", "expected"),
    [
        ("0,5\n2,25", (2, 1), [[0.5], [2.25]]),
        ("1 0.5\n2 0.25\n3 0.75", (3, 1), [[0.5], [0.25], [0.75]]),
        ("0,1\n0.5,0.25\n0.75,1", (2, 2), [[0.5, 0.25], [0.75, 1]]),
        ("0 1 2\n1 0.5 0.25\n2 0.75 1", (2, 2), [[0.5, 0.25], [0.75, 1]]),
    ],
)
def test_an_unmarked_reading_is_taken_only_if_it_alone_fits(saved, text, shape, expected):
    with pytest.warns(UserWarning, match="was read"):
        assert read_table(saved(text), lambda table: table.shape == shape).tolist() == expected
    assert read_table(saved(text)).shape != shape


def test_two_fitting_readings_are_refused(saved):
    with pytest.raises(InputError, match=r"decimal commas, or with its first column"):
        read_table(saved("1,1\n2,1"), lambda table: table.shape == (2, 1))


def workbook(path, matrix):
    book = openpyxl.Workbook()
    book.active.append(["Measured on Monday"])
    sheet = book.create_sheet("data")
    sheet.append(["A title"])
    for row in matrix.tolist():
        sheet.append([None, *(value if np.isrealobj(matrix) else str(value) for value in row)])
    book.save(path)


WRITERS = {
    "a.npy": np.save,
    "columns.npy": lambda path, matrix: np.save(path, np.asfortranarray(matrix)),
    "a.npz": np.savez_compressed,
    "columns.npz": lambda path, matrix: np.savez(path, np.asfortranarray(matrix)),
    "a.mat": lambda path, matrix: scipy.io.savemat(path, {"T": matrix, "note": "text"}, do_compression=True),
    "old.mat": lambda path, matrix: scipy.io.savemat(path, {"T": matrix}, format="4"),
    "sparse.mat": lambda path, matrix: scipy.io.savemat(path, {"T": scipy.sparse.csc_array(matrix)}),
    "a.mtx": scipy.io.mmwrite,
    "sparse.mtx": lambda path, matrix: scipy.io.mmwrite(path, scipy.sparse.coo_array(matrix)),
    "a.xlsx": workbook,
    "a.txt.gz": np.savetxt,
}


@pytest.mark.parametrize("matrix", [REAL, COMPLEX], ids=["real", "complex"])
@pytest.mark.parametrize("name", WRITERS)
def test_formats(tmp_path, name, matrix):
    WRITERS[name](tmp_path / name, matrix)
    np.testing.assert_array_equal(read_table(tmp_path / name), matrix)


@pytest.mark.parametrize("name", [name for name in WRITERS if not name.endswith("mtx")])
def test_a_cut_file_is_refused(tmp_path, saved, name):
    WRITERS[name](tmp_path / name, np.random.default_rng(0).random((30, 30)))
    whole = (tmp_path / name).read_bytes()
    for length in (9, 60, 140, len(whole) // 2, len(whole) * 9 // 10):
        with pytest.raises(InputError):
            read_table(saved(whole[:length], name))


def test_matrix_market_keeps_symmetry_and_odd_notation(saved):
    text = "%%MatrixMarket matrix array real symmetric\r\n% note\r\n2 2\r\n1,5\r\n1D-3\r\n2\r\n"
    assert read_table(saved(text.encode("utf-16"))).tolist() == [[1.5, 0.001], [0.001, 2]]


def test_one_of_several_arrays_must_be_named(tmp_path):
    np.savez(tmp_path / "both.npz", real=REAL, other=COMPLEX)
    np.testing.assert_array_equal(read_table(f"{tmp_path}/both.npz:other"), COMPLEX)
    with pytest.raises(InputError, match=r"real, other. Name one, as in both.npz:real"):
        read_table(tmp_path / "both.npz")
    with pytest.raises(InputError, match="Did you mean other"):
        read_table(f"{tmp_path}/both.npz:othre")
    with pytest.raises(InputError, match=r"no such file. Did you mean both.npz"):
        read_table(tmp_path / "bith.npz")


def test_no_pickle_is_loaded(tmp_path, saved):
    class Witness:
        def __reduce__(self):
            return os.mkdir, (str(tmp_path / "loaded"),)

    np.save(tmp_path / "a.npy", np.array([Witness()]))
    np.savez(tmp_path / "a.npz", np.array([Witness()]))
    for path in (tmp_path / "a.npy", tmp_path / "a.npz", saved(pickle.dumps(Witness()))):
        with pytest.raises(InputError, match="never loads"):
            read_table(path)
    assert not (tmp_path / "loaded").exists()


def test_sizes_are_refused_from_the_header(tmp_path, saved, monkeypatch):
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(header, {"descr": "<f8", "fortran_order": False, "shape": (10**6,) * 2})
    with zipfile.ZipFile(tmp_path / "huge.npz", "w") as archive:
        archive.writestr("a.npy", header.getvalue())
    for path in (saved(header.getvalue()), tmp_path / "huge.npz"):
        with pytest.raises(InputError, match="past the limit of 10,000 modes"):
            read_table(path)
    monkeypatch.setattr(limits, "MATRIX_FILE_BYTES", 10)
    with pytest.raises(InputError, match="bytes, past the limit"):
        read_table(saved(CSV))


def test_a_damaged_sparse_index_is_refused(tmp_path):
    matrix = scipy.sparse.csc_array(REAL)
    matrix.indices[-1] = 10**9
    scipy.io.savemat(tmp_path / "a.mat", {"T": matrix})
    with pytest.raises(InputError, match="damaged"):
        read_table(tmp_path / "a.mat")


def test_full_width_numbers(tmp_path):
    (tmp_path / "T.csv").write_text("０．１２５,－０．５\n＋３,９．７５\n", encoding="utf-8")
    assert read_table(tmp_path / "T.csv").tolist() == [[0.125, -0.5], [3, 9.75]]
