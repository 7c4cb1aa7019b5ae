import json
import struct
import tracemalloc

import numpy as np
import pytest
import scipy.io
import zarr

from gbsmps.readers import arrays, text
from gbsmps.results.samples import write_samples
from gbsmps.results.shots import open_shots
from gbsmps.runtime.errors import DamagedError, InputError

SHOTS = np.random.default_rng(0).poisson(1, (500, 8))


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch):
    monkeypatch.setattr(arrays, "BLOCK_ENTRIES", 1000)
    monkeypatch.setattr(text, "_BLOCK_CHARACTERS", 2000)


def read(path, layout=None, modes=None):
    return np.concatenate(list(open_shots(path, layout, modes).chunks()))


def write_zarr(path, shots, **options):
    zarr.create_array(path, data=shots, chunks=(len(shots) // 10, 4), **options)


def write_lines(template):
    return lambda path, shots: path.write_text("\n".join(template(i, row) for i, row in enumerate(shots.tolist())))


WRITERS = {
    "a.npy": np.save,
    "borealis.npy": lambda path, shots: np.save(path, shots[:, None].astype(np.int8)),
    "columns.npy": lambda path, shots: np.save(path, np.asfortranarray(shots.astype(">f4"))),
    "a.npz": np.savez_compressed,
    "columns.npz": lambda path, shots: np.savez_compressed(path, np.asfortranarray(shots)),
    "a.zarr": write_zarr,
    "v2.zarr": lambda path, shots: write_zarr(path, shots, zarr_format=2),
    "shards.zarr": lambda path, shots: write_zarr(path, shots, shards=(len(shots) // 5, 8)),
    "group.zarr": lambda path, shots: zarr.open_group(path).create_array("s", data=shots, chunks=(250, 8)),
    "a.txt": np.savetxt,
    "a.csv.gz": lambda path, shots: np.savetxt(path, shots, "%d", ","),
    "header.csv": lambda path, shots: np.savetxt(path, shots, "%d", ",", header="0,1,2,3,4,5,6,7", comments=""),
    "lists.txt": write_lines(lambda _, row: str(row)),
    "tuples.txt": write_lines(lambda _, row: str(tuple(row))),
    "numbered.tsv": write_lines(lambda i, row: "\t".join(map(str, [i + 1, *row]))),
    "labelled.csv": write_lines(lambda i, row: ";".join([f"shot {i}", *(f"{n},0" for n in row)])),
    "a.json": lambda path, shots: path.write_text(json.dumps(shots.tolist())),
    "a.mat": lambda path, shots: scipy.io.savemat(path, {"samples": shots}),
}


@pytest.mark.parametrize("name", WRITERS)
def test_every_format_gives_the_same_shots_again_and_again(tmp_path, name):
    WRITERS[name](tmp_path / name, SHOTS)
    for shots in (open_shots(tmp_path / name), open_shots(tmp_path / name, modes=8)):
        assert shots.modes == 8
        for _ in range(2):
            chunks = list(shots.chunks())
            assert len(chunks) > 1
            np.testing.assert_array_equal(np.concatenate(chunks), SHOTS.astype(np.int32), strict=True)


@pytest.mark.parametrize("name", ["a.npy", "columns.npy", "a.npz", "columns.npz", "a.csv.gz"])
def test_memory_does_not_grow_with_the_shots(tmp_path, name):
    many = np.tile(SHOTS, (60, 1))
    WRITERS[name](tmp_path / name, many)
    tracemalloc.start()
    total = sum(int(chunk.sum()) for chunk in open_shots(tmp_path / name).chunks())
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert total == many.sum()
    assert peak < many.nbytes / 3


def test_click_patterns(tmp_path):
    (tmp_path / "clicks.txt").write_text("pattern\n0010\n1100\n0000\n")
    assert read(tmp_path / "clicks.txt").tolist() == [[0, 0, 1, 0], [1, 1, 0, 0], [0, 0, 0, 0]]
    (tmp_path / "one.txt").write_text("10\n11\n")
    assert read(tmp_path / "one.txt", modes=1).tolist() == [[10], [11]]


def test_a_short_first_shot_that_counts_up_is_kept(tmp_path):
    (tmp_path / "a.csv").write_text("0,1,2\n1,0,0\n")
    with pytest.warns(UserWarning, match="read as a shot"):
        assert read(tmp_path / "a.csv", modes=3).tolist() == [[0, 1, 2], [1, 0, 0]]


@pytest.mark.parametrize("name", ["a.npy", "a.txt", "a.zarr"])
@pytest.mark.parametrize(
    ("value", "cause"),
    [(-1, "negative"), (0.5, "not a whole"), (np.nan, "not a whole"), (2**32 + 1, "too large")],
)
def test_a_bad_count_is_located(tmp_path, name, value, cause):
    shots = SHOTS.astype(type(value))
    shots[399, 2] = value
    WRITERS[name](tmp_path / name, shots)
    with pytest.raises(InputError, match=f"{name}: shot 400, mode 3: .* is {cause}"):
        read(tmp_path / name)


def test_a_short_row_far_down_is_located(tmp_path):
    np.savetxt(tmp_path / "a.csv", SHOTS, "%d", ",", footer="1,0,2", comments="")
    with pytest.raises(InputError, match="line 501 has 3 entries"):
        read(tmp_path / "a.csv")


def test_what_cannot_be_shots_is_refused_on_opening(tmp_path):
    np.save(tmp_path / "a.npy", SHOTS)
    np.save(tmp_path / "empty.npy", SHOTS[:0])
    (tmp_path / "folder").mkdir()
    for name, options, cause in [
        ("a.npy", {"modes": 500}, "8 modes, but the circuit has 500"),
        ("a.npy", {"layout": "jiuzang1"}, "Did you mean jiuzhang1"),
        ("a.npy", {"layout": "jiuzhang1"}, "not packed"),
        ("empty.npy", {}, "no shots"),
        ("absent.zarr", {}, "no such file"),
        ("folder", {}, "no Zarr array"),
    ]:
        with pytest.raises(InputError, match=cause):
            open_shots(tmp_path / name, **options)


@pytest.mark.parametrize(("name", "chunk"), [("a.zarr", "c/7/1"), ("v2.zarr", "7.1"), ("shards.zarr", "c/3/0")])
@pytest.mark.parametrize("kept", [None, 0, 20, -3])
def test_a_missing_or_cut_chunk_is_not_zeros(tmp_path, name, chunk, kept):
    WRITERS[name](tmp_path / name, SHOTS)
    file = tmp_path / name / chunk
    file.unlink() if kept is None else file.write_bytes(file.read_bytes()[:kept])
    with pytest.raises(DamagedError, match="chunk"):
        read(tmp_path / name)


def test_a_zarr_array_with_a_pickle_codec_is_not_opened(tmp_path):
    WRITERS["v2.zarr"](tmp_path / "a.zarr", SHOTS)
    file = tmp_path / "a.zarr" / ".zarray"
    file.write_text(json.dumps(json.loads(file.read_text()) | {"filters": [{"id": "pickle"}]}))
    with pytest.raises(InputError, match="never loads"):
        open_shots(tmp_path / "a.zarr")


def test_our_own_store_is_read_against_its_checksums(tmp_path):
    for name, shots in (("samples.zarr", SHOTS), ("other.zarr", SHOTS[::-1])):
        write_samples(tmp_path / name, [shots], shots.shape, {})
    np.testing.assert_array_equal(read(tmp_path / "samples.zarr", modes=8), SHOTS)
    (tmp_path / "other.zarr/c/0/0").replace(tmp_path / "samples.zarr/c/0/0")
    with pytest.raises(DamagedError):
        read(tmp_path / "samples.zarr")


def test_jiuzhang1_records(tmp_path):
    clicks = np.random.default_rng(1).integers(0, 2, (40, 100))
    places = [bit for bit in range(16, 120) if bit not in (22, 24, 25, 43)]
    records = b""
    for index, shot in enumerate(clicks):
        bits = ["1"] * 127 + ["1" if index % 5 == 0 else "0"]
        for detector, place in zip(range(100, 0, -1), places, strict=True):
            bits[place] = str(shot[detector - 1])
        records += int("".join(bits), 2).to_bytes(16, "big")
    (tmp_path / "a.bin").write_bytes(records)
    np.testing.assert_array_equal(read(tmp_path / "a.bin", "jiuzhang1"), np.delete(clicks, np.s_[::5], axis=0))
    (tmp_path / "a.bin").write_bytes(records[:-1])
    with pytest.raises(InputError, match="cut short"):
        read(tmp_path / "a.bin", "jiuzhang1")


def test_jiuzhang2_records(tmp_path):
    clicks = np.random.default_rng(2).integers(0, 2, (40, 144))
    unused = {*range(1, 9), 17, 36, 60, *range(81, 102), *range(177, 193)}
    records = b""
    for shot in clicks.tolist():
        bits = "".join("1" if port in unused else str(shot.pop()) for port in range(1, 193))
        records += struct.pack("<6I", *(int(bits[start : start + 32], 2) for start in range(0, 192, 32)))
    (tmp_path / "a.bin").write_bytes(records)
    np.testing.assert_array_equal(read(tmp_path / "a.bin", "jiuzhang2"), clicks)


def test_jiuzhang3_records(tmp_path):
    fired = np.random.default_rng(3).random((40, 144, 8)) < 0.2
    (tmp_path / "a.bin").write_bytes(np.packbits(fired).tobytes())
    np.testing.assert_array_equal(read(tmp_path / "a.bin", "jiuzhang3"), fired.any(axis=2))
    np.testing.assert_array_equal(read(tmp_path / "a.bin", "jiuzhang3-ppnrd"), fired.sum(axis=2))
