"""What is made again follows from the results' own records and their inputs' contents, through `gbsmps run`."""

import json
import os
import re
import shutil
import subprocess
import sys
import time
import tomllib

import numpy as np
import pytest
from scipy.stats import unitary_group

from gbsmps.results import origins
from gbsmps.runtime.resources import ROOT

pytestmark = pytest.mark.slow

DATASET = {"transfer": "data/T.csv", "squeezing": 0.5, "chi": 4, "shots": 200, "rivals": {"x": {"file": "data/x.npy"}}}
TARGET = "results/own/chi4/scores.json"
RUN = {"sweep_cuts", "build_tensors", "summarise_mps", "sample_batches", "gather_samples", "score_sampler"}


def run(folder, *words, succeeds=True, **changes):
    (folder / "config.yaml").write_text(json.dumps({"datasets": {"own": DATASET | changes}}))
    command = [sys.executable, "-m", "gbsmps", "run", *words, "--cores", "1", "--configfile", "config.yaml"]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    assert (done.returncode == 0) == succeeds, done.stdout + done.stderr
    return done.stdout + done.stderr


def rules(output):
    return set(re.findall(r"^([a-z]+_[a-z_]+) +\d+$", output, re.MULTILINE))


def planned(folder, target=TARGET, *words, **changes):
    return rules(run(folder, target, "--dry-run", *words, **changes))


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cluster")
    (folder / "data").mkdir()
    np.savetxt(folder / "data/T.csv", 0.5**0.5 * unitary_group.rvs(3, random_state=1), delimiter=",")
    os.utime(folder / "data/T.csv", 2 * (time.time() + 600,))
    run(folder, TARGET)
    return folder


@pytest.fixture
def copy(original, tmp_path):
    """Without .snakemake/, and with new times."""
    ignore = shutil.ignore_patterns(".snakemake")
    return shutil.copytree(original, tmp_path / "laptop", ignore=ignore, copy_function=shutil.copy)


def test_an_input_from_the_future_is_read(original):
    assert (original / "data/T.csv").stat().st_mtime > (original / "results/own/circuit.npz").stat().st_mtime


def test_a_copy_follows_a_changed_setting_and_back(copy):
    run(copy, "results/own/parameters.json", squeezing=1)
    photons = json.loads((copy / "results/own/parameters.json").read_text())["output_photons"]
    assert photons == pytest.approx(3 * 0.5 * np.sinh(1) ** 2)
    assert planned(copy, squeezing=1) == RUN | {"compute_truth"}
    assert planned(copy) == {"read_circuit", "decompose_state"}


def test_nothing_is_made_again_for_a_move_the_clock_other_jobs_or_missing_working_files(copy):
    (copy / "results").rename(copy / "out")
    (copy / "data").rename(copy / "elsewhere")
    for name in ("mps.zarr", "batches", "receipts"):
        shutil.rmtree(copy / "out/own/chi4" / name)
    os.utime(copy / "out/own/circuit.npz", 2 * (time.time() + 600,))
    changes = {"transfer": str(copy / "elsewhere/T.csv"), "modes_per_job": 1, "shots_per_job": 100, "device": "gpu"}
    assert not planned(copy, TARGET.replace("results", "out"), "--config", "results=out", **changes)


@pytest.mark.parametrize(
    ("deleted", "made"),
    [
        ("chi4/samples.zarr chi4/batches", {"sample_batches", "gather_samples", "score_sampler"}),
        ("chi4/samples.zarr/c/0/0", {"gather_samples", "score_sampler"}),
        ("circuit.npz decomposition.npz chi4/mps.json", {"read_circuit", "decompose_state", "summarise_mps"}),
    ],
)
def test_what_is_deleted_is_made_again_though_the_target_is_there(copy, deleted, made):
    for path in (copy / "results/own" / name for name in deleted.split()):
        shutil.rmtree(path) if path.is_dir() else path.unlink()
    assert planned(copy) == made


def test_a_runs_folder_is_made_again_though_the_summary_of_it_is_there(copy):
    alone = {"baselines": [], "rivals": {}}
    run(copy, "results/table2.csv", **alone)
    shutil.rmtree(copy / "results/own/chi4")
    assert planned(copy, "results/table2.csv", **alone) == RUN | {"write_table"}


def test_shots_that_were_replaced_in_another_run_are_scored_again(copy):
    run(copy, "results/own/chi4/samples.zarr", shots=100)
    assert planned(copy, shots=100) == {"score_sampler"}


@pytest.mark.parametrize(("target", "file"), [(TARGET, "T.csv"), ("results/own/verdicts.csv", "x.npy")])
def test_a_file_that_was_not_copied_along_stops_the_run_before_anything_is_deleted(copy, target, file):
    (copy / "data" / file).unlink(missing_ok=True)
    for name in ("sectors/plan.json", "verdicts.csv"):  # as if they had been made from it
        (copy / "results/own" / name).parent.mkdir(exist_ok=True)
        (copy / "results/own" / name).touch()
    assert f"error: data/{file}: there is no such file" in run(copy, target, succeeds=False)
    assert (copy / "results/own/circuit.npz").exists()


def test_snakemakes_own_report_works_after_a_plain_installation(copy):
    needed = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    assert any(requirement.startswith("snakemake[reports]") for requirement in needed)
    run(copy, TARGET, "--report", "jobs.html")
    assert (copy / "jobs.html").stat().st_size


def test_a_large_folder_is_hashed_once_and_known_by_its_contents(tmp_path, monkeypatch):
    monkeypatch.setattr(origins, "_MOST_BYTES_HASHED_AFRESH", 0)
    (chunk := tmp_path / "shots.zarr/c/0").parent.mkdir(parents=True)
    chunk.write_text("0110")

    def checksum(name="shots.zarr"):
        return origins.Checksums(tmp_path / "memo")[tmp_path / name]

    first = checksum()
    with monkeypatch.context() as patch:
        patch.delattr(origins, "sha256")
        assert checksum() == first
    shutil.copytree(tmp_path / "shots.zarr", tmp_path / "copy.zarr", copy_function=shutil.copy)
    times = chunk.stat()
    time.sleep(0.02)
    chunk.write_text("1001")
    os.utime(chunk, ns=(times.st_atime_ns, times.st_mtime_ns))
    assert checksum("copy.zarr") == first != checksum()
