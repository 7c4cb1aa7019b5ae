"""Sparse arrays, and shots that come in several files or with an extra axis."""

from pathlib import Path

import numpy as np
import pytest
from scipy import io, sparse

import gbsmps
from gbsmps.readers import matrix_market
from gbsmps.readers.formats import read_table
from gbsmps.readers.names import listed_files
from gbsmps.results.shots import open_shots
from gbsmps.runtime.errors import InputError

RNG = np.random.default_rng(0)
MATRIX = (RNG.normal(size=(6, 4)) + 1j * RNG.normal(size=(6, 4))) * (RNG.random((6, 4)) < 0.5)
SHOTS = RNG.poisson(0.5, (120, 3))


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def read(name, modes=3):
    return np.vstack(list(open_shots(name, modes=modes).chunks()))


@pytest.mark.parametrize("kind", ["csr_matrix", "csc_array", "coo_array", "bsr_array", "dia_array"])
def test_sparse_npz(kind):
    sparse.save_npz("m.npz", getattr(sparse, kind)(MATRIX))
    sparse.save_npz("shots.npz", getattr(sparse, kind)(SHOTS[:50]), compressed=False)
    np.testing.assert_array_equal(read_table("m.npz"), MATRIX)
    np.testing.assert_array_equal(read("shots.npz"), SHOTS[:50])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"indices": [0, 99]}, "damaged"),
        ({"indptr": [0, 5, 2]}, "damaged"),
        ({"format": "xyz"}, "damaged"),
        ({"shape": [2, 10**9]}, "past the limit"),
        ({"data": np.array([1, None])}, "pickled"),
    ],
)
def test_a_bad_sparse_npz(changes, message):
    good = {"format": "csr", "shape": [2, 2], "data": [1.0, 2.0], "indices": [0, 1], "indptr": [0, 1, 2]}
    np.savez("m.npz", **good | changes)
    with pytest.raises(InputError, match=f"m.npz: .*{message}"):
        read_table("m.npz")


def test_plain_matrix_market_is_not_read_line_by_line(monkeypatch):
    monkeypatch.delattr(matrix_market, "_plainly")
    for matrix in MATRIX, sparse.coo_array(MATRIX):
        io.mmwrite("m.mtx", matrix, comment="größer")
        np.testing.assert_array_equal(read_table("m.mtx"), MATRIX)


@pytest.mark.parametrize("entry", ["1 2.5 3", "1 2 3-4", "1 2 3 4", "1 2 1.2.3", "1 3 1", "1 2"])
def test_what_scipy_would_misread_is_refused(entry):
    Path("m.mtx").write_text(f"%%MatrixMarket matrix coordinate real general\n2 2 1\n{entry}\n")
    with pytest.raises(InputError, match=r"m\.mtx"):
        read_table("m.mtx")


def test_a_folder_or_a_pattern_is_its_files_in_natural_order():
    Path("run [a]").mkdir()
    Path("run [a]/.DS_Store").write_text("clutter")
    for number, piece in enumerate(np.split(SHOTS, 12), 1):
        np.savetxt(f"run [a]/shots ({number}).csv", piece, "%d", ",", header="a,b,c")
        np.savez(f"part{number}.npz", counts=piece[:, None], other=[1])
    for name in "run [a]", "run*/*.csv", "part*.npz:counts", Path.cwd() / "part*.npz:counts":
        np.testing.assert_array_equal(read(name), SHOTS)
        assert len(listed_files(name)) == 12

    np.save("run [a]/stray.npy", SHOTS[:, :2])
    with pytest.raises(InputError, match=r"stray\.npy: its shots have 2 modes"):
        read("run [a]", None)
    with pytest.raises(InputError, match="matches this pattern"):
        read("nothing*.npy")
    Path("empty").mkdir()
    with pytest.raises(InputError, match="holds no files of shots"):
        read("empty")


def test_an_array_with_borealiss_extra_axis():
    plain, nested = (gbsmps.score(2 * np.eye(6), shots)["two_point"] for shots in (SHOTS, SHOTS[:, None]))
    np.testing.assert_equal(nested, plain)
