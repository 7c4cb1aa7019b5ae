"""Nothing damaged is read as data, and nothing finished is lost."""

import errno
import itertools
import json
import os
import shutil
import signal
from pathlib import Path

import numpy as np
import pytest
import zarr
from reference_states import state
from run_steps import swept

import gbsmps
from gbsmps.results import batches
from gbsmps.results.mps import MpsStore, read_chain
from gbsmps.results.records import read_record
from gbsmps.runtime.errors import DamagedError, InputError

COV = state([0.9, 0.7, 0.8, 0.5], 0.5)
SHOTS = 3000


@pytest.fixture(scope="module")
def expected():
    return gbsmps.sample(COV, SHOTS, chi=20, seed=0)


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.setattr(batches, "_SECONDS_PER_FILE", 0)
    return swept(tmp_path / "run", COV)


def delete(path):
    path.unlink()


def cut(path):
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])


def alter(path):
    data = bytearray(path.read_bytes())
    data[len(data) // 2] ^= 1
    path.write_bytes(data)


@pytest.mark.parametrize("engine", ["dense", "factored"])
def test_plain_zarr_reads_both_stores(run, engine):
    shots = run.build(engine).draw(SHOTS).gather(SHOTS)
    np.testing.assert_array_equal(shots, gbsmps.sample(COV, SHOTS, chi=20, seed=0, engine=engine))
    np.testing.assert_array_equal(zarr.open(run.folder / "samples.zarr", mode="r")[:], shots)
    group = zarr.open(run.folder / "mps.zarr", mode="r")
    assert sorted(member.attrs["mode"] for _, member in group.arrays()) == [0, 1, 2, 3]
    site = MpsStore(run.folder / "mps.zarr", read_chain(run.folder / "cuts.npz"), engine).read(1)
    first = site.even.ravel() if engine == "dense" else site.annihilated
    np.testing.assert_array_equal(group["00001"][: len(first)] if engine == "dense" else group["00001"][0], first)


@pytest.mark.parametrize("harm", [delete, cut, alter])
@pytest.mark.parametrize("file", ["c.0", "zarr.json"])
def test_a_damaged_member_is_refused_and_then_rebuilt_alone(run, expected, harm, file):
    before = run.build().finished_work()
    harm(run.folder / "mps.zarr" / "00002" / file)
    with pytest.raises(DamagedError, match=r"00002.*Run again"):
        run.draw(SHOTS)
    assert not (run.folder / "mps.json").exists()
    assert not list(run.folder.glob("receipts/*"))
    after = run.build().finished_work()
    assert [path.parent.name for path in before if before[path] != after[path]] == ["00002"]
    np.testing.assert_array_equal(run.draw(SHOTS).gather(SHOTS), expected)


def test_a_tensor_from_another_sweep_is_refused(run, tmp_path):
    other = swept(tmp_path / "other", state([0.9, 0.7, 0.8, 0.5], 0.5, seed=1)).build()
    shutil.copytree(other.folder / "mps.zarr/00001", run.build().folder / "mps.zarr/00001", dirs_exist_ok=True)
    with pytest.raises(DamagedError, match="another sweep"):
        run.draw(SHOTS)


@pytest.mark.parametrize("harm", [delete, cut, alter])
def test_a_damaged_batch_is_refused_and_then_redrawn_alone(run, expected, harm):
    before = run.build().draw(SHOTS).finished_work()
    victim = sorted(run.folder.glob("batches/*/*.npz"))[1]
    harm(victim)
    with pytest.raises(DamagedError, match="Run again"):
        run.gather(SHOTS)
    assert not (run.folder / "samples.zarr").exists()
    np.testing.assert_array_equal(run.draw(SHOTS).gather(SHOTS), expected)
    assert [path for path, time in run.finished_work().items() if before[path] != time] == [victim]


@pytest.mark.parametrize("harm", [delete, cut, alter])
def test_a_damaged_chunk_of_samples_is_never_zeros(run, harm):
    run.build().draw(SHOTS).gather(SHOTS)
    harm(run.folder / "samples.zarr/c/0/0")
    with pytest.raises(DamagedError, match=r"samples\.zarr: chunk 0"):
        run.samples()


@pytest.mark.parametrize("harm", [cut, alter])
def test_a_damaged_sweep_is_refused(run, harm):
    harm(run.folder / "cuts.npz")
    with pytest.raises(DamagedError, match=r"cuts\.npz"):
        run.build()


def test_receipts_of_an_earlier_split_do_not_outlive_a_new_build(run):
    earlier = run.build("dense").folder / "receipts" / "sites-0-2.json"
    earlier.touch()
    run.build("factored")
    assert not earlier.exists()


def test_samples_that_name_other_codecs_are_not_opened(run):
    run.build().draw(100).gather(100)
    path = run.folder / "samples.zarr" / "zarr.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | {"zarr_format": 2, "filters": [{"id": "pickle"}]}))
    with pytest.raises(DamagedError, match="encoding"):
        run.samples()


def test_batches_outlive_changes_of_shots_and_seed(run, expected):
    first = run.build().draw(1500).finished_work()
    assert not np.array_equal(run.draw(SHOTS, seed=1).gather(SHOTS, seed=1), expected)
    np.testing.assert_array_equal(run.draw(SHOTS, start=1200).gather(SHOTS), expected)
    everything = run.finished_work()
    np.testing.assert_array_equal(run.draw(700).gather(700), expected[:700])
    assert first.items() <= everything.items() == run.finished_work().items()


def test_counts_above_a_byte_are_stored_whole(tmp_path):
    cov = np.diag([3000.0, 1, 3000, 1])
    shots = swept(tmp_path, cov).build().draw(50).gather(50)
    assert shots.max() > 255
    np.testing.assert_array_equal(shots, gbsmps.sample(cov, 50, chi=20, seed=0))


def interrupt_rename(monkeypatch, number, action):
    """Do `action` just before the `number`-th rename, which is when a finished draft would be committed."""
    rename, count = os.replace, itertools.count()

    def replace(source, target):
        if next(count) == number:
            action()
        rename(source, target)

    monkeypatch.setattr(os, "replace", replace)


def full_disk():
    raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))


# Four members, a receipt, mps.json, three batches, a receipt, and then Zarr's own writes.
POINTS = range(14)


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize("point", POINTS)
def test_a_killed_run_keeps_its_work(run, expected, point, monkeypatch):
    child = os.fork()
    if not child:
        try:
            interrupt_rename(monkeypatch, point, lambda: os.kill(os.getpid(), signal.SIGKILL))
            run.build().draw(SHOTS).gather(SHOTS)
        finally:
            os._exit(0)
    assert os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]) == -signal.SIGKILL
    assert_resumes(run, expected, point)


@pytest.mark.parametrize("point", POINTS)
def test_a_full_disk_leaves_nothing_half_written(run, expected, point, monkeypatch):
    with monkeypatch.context() as patch, pytest.raises(OSError, match="No space") as failure:
        interrupt_rename(patch, point, full_disk)
        run.build().draw(SHOTS).gather(SHOTS)
    assert Path(failure.value.filename).is_relative_to(run.folder)
    assert not list(run.folder.rglob("*partial*"))
    assert_resumes(run, expected, point)


def assert_resumes(run, expected, point):
    kept = run.finished_work()
    assert len(kept) == min(point, 4) + np.clip(point - 6, 0, 3)
    assert not (run.folder / "samples.zarr").exists()
    np.testing.assert_array_equal(run.build().draw(SHOTS).gather(SHOTS), expected)
    assert kept.items() <= run.finished_work().items()
    assert not [path for path in run.folder.rglob(".*.partial-*") if ".json" not in path.name]


@pytest.mark.parametrize("file", ["mps.json", "mps.zarr/00001/zarr.json", "samples.zarr/zarr.json"])
def test_a_newer_format_is_refused_by_name_and_left_alone(run, file):
    run.build().draw(100).gather(100)
    path = run.folder / file
    record = json.loads(path.read_text())
    record.get("attributes", record).update(format_version=99, gbsmps_version="9.0")
    path.write_text(json.dumps(record))
    read = {"mps.json": lambda: read_record(path), "samples.zarr/zarr.json": run.samples}.get(file, run.build)
    with pytest.raises(InputError, match=r"format version 99, from gbsmps 9\.0"):
        read()
    assert json.loads(path.read_text()) == record
