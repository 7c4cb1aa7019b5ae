"""What format version 2 stored must open, whole, for ever, and today's code must give the same results."""

import json
import re
import shutil
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import yaml
import zarr
from scipy import stats
from version_two import FOLDER, RESULTS, SAMPLERS, copy_to

import gbsmps
from gbsmps.results.circuit import read_circuit, read_decomposition
from gbsmps.results.records import read_arrays, read_record
from gbsmps.results.runs import has_current_cavity
from gbsmps.results.shots import open_shots

CONFIG = yaml.safe_load((FOLDER / "config" / "config.yaml").read_text())
JUDGED = "datasets=[photons,clicks]"

#: The rules that build tensors or draw shots.
COSTLY = {"sweep_cuts", "build_tensors", "choose_sampler", "sample_batches", "sample_baseline", "sample_exact"}


def circuit(dataset):
    return gbsmps.Circuit.random("haar", **CONFIG["datasets"][dataset]["random"])


def detector(dataset):
    return CONFIG["datasets"][dataset].get("detector", "pnr")


def shots_file(dataset, sampler):
    return FOLDER / "experiment.npy" if sampler == "experiment" else RESULTS / dataset / sampler / "samples.zarr"


def stored_shots(dataset, sampler):
    return zarr.open(shots_file(dataset, sampler), mode="r")[:]


def stored_record(*parts):
    return json.loads(RESULTS.joinpath(*parts).read_text())


def assert_holds(found, stored, place="record"):
    """`found` has all that `stored` has, to within rounding. A later release may add keys."""
    if isinstance(stored, dict):
        for key, value in stored.items():
            assert_holds(found[key], value, f"{place}[{key!r}]")
    elif isinstance(stored, list):
        for index, (own, value) in enumerate(zip(found, stored, strict=True)):
            assert_holds(own, value, f"{place}[{index}]")
    else:
        assert found == (pytest.approx(stored, rel=1e-6, abs=1e-9) if isinstance(stored, float) else stored), place


def without(record, *keys):
    return {key: value for key, value in record.items() if key not in (*keys, "format_version", "gbsmps_version")}


def assert_same_verdicts(found, dataset):
    """Every stored row keeps its numbers and its rank, and each sampler its verdict. Later tests change p-values."""
    stored = pd.read_csv(RESULTS / dataset / "verdicts.csv").set_index(["sampler", "test"])
    found = found.set_index(["sampler", "test"]).loc[stored.index]
    failed_tests = stored.index.get_level_values("test") == "overall"  # the value of this row
    stored.loc[failed_tests, "value"] = found.loc[failed_tests, "value"]
    numbers = ["value", "error", "ideal", "shots", "upper", "rank"]
    pd.testing.assert_frame_equal(found[numbers], stored[numbers], rtol=2e-5, atol=1e-9, check_dtype=False)
    assert found.loc[failed_tests, "verdict"].tolist() == stored.loc[failed_tests, "verdict"].tolist()


def run(folder, *words):
    """Run the workflow, and return the rules that it planned."""
    command = [sys.executable, "-m", "gbsmps", "run", "--cores", "1", *words]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return set(re.findall(r"^([a-z]+_[a-z_]+) +\d+$", done.stdout + done.stderr, re.MULTILINE))


def test_every_record_and_archive_opens():
    records = [path for path in RESULTS.rglob("*.json") if path.name != "zarr.json"]
    archives = list(RESULTS.rglob("*.npz"))
    assert len(records) > 100 and len(archives) > 30
    assert {read_record(path)["format_version"] for path in records} == {2}
    assert {read_arrays(path)[1]["format_version"] for path in archives} == {2}


@pytest.mark.parametrize("dataset", CONFIG["datasets"])
def test_its_circuit_decomposition_and_shots_open(dataset):
    (parts,) = read_decomposition(RESULTS / dataset / "decomposition.npz")
    np.testing.assert_allclose(
        read_circuit(RESULTS / dataset / "circuit.npz").covs[0], circuit(dataset).cov, atol=1e-12
    )
    np.testing.assert_allclose(parts.pure + parts.noise, circuit(dataset).cov, atol=1e-6)
    stores = list(RESULTS.glob(f"{dataset}/*/samples.zarr"))
    assert stores
    for store in stores:
        np.testing.assert_array_equal(np.concatenate(list(open_shots(store).chunks())), zarr.open(store, mode="r")[:])


@pytest.mark.parametrize(
    ("dataset", "run_name", "options"),
    [("photons", "cavity", {"method": "cavity"}), ("capped", "tvd0.03", {"method": "cavity"})],
)
def test_its_cavity_shots_are_of_another_version_and_the_same_distribution(dataset, run_name, options):
    """Today's cavity sampler draws other shots for the seed, so it must never add to these."""
    assert not has_current_cavity({"cavity_version": 1} | stored_record(dataset, run_name, "sampler.json"))
    stored = stored_shots(dataset, run_name)
    fresh = gbsmps.sample(circuit(dataset), 5000, detector=detector(dataset), seed=CONFIG["seed"], **options)
    assert stats.ttest_ind(stored, fresh, equal_var=False).pvalue.min() > 1e-3


@pytest.mark.parametrize("dataset", SAMPLERS)
def test_its_shots_get_the_same_scores(dataset):
    of_the_run = ("checksums", "source", "method", "chi", "truncation_error", "centre_truncation_error")
    for sampler in SAMPLERS[dataset]:
        found = gbsmps.score(
            circuit(dataset), shots_file(dataset, sampler), detector=detector(dataset), highest_order=4
        )
        assert_holds(found, without(stored_record(dataset, sampler, "scores.json"), *of_the_run), sampler)
        assert_holds(found["spearman"], stored_record(dataset, sampler, "spearman.json")["orders"], sampler)


@pytest.mark.parametrize("dataset", SAMPLERS)
def test_its_shots_get_the_same_sector_scores_and_verdicts(dataset):
    settings = CONFIG["datasets"][dataset]
    shots = {sampler: shots_file(dataset, sampler) for sampler in SAMPLERS[dataset]}
    shared = {"detector": detector(dataset), "sectors": settings["sectors"]}
    found = gbsmps.score_sectors(circuit(dataset), shots, **shared)
    assert_holds(found, without(stored_record(dataset, "sectors.json"), "checksums"))
    fit = "experiment" if settings.get("fit") else None
    table = gbsmps.judge(circuit(dataset), shots, highest_order=4, splits=settings.get("splits"), fit=fit, **shared)
    assert_same_verdicts(table, dataset)


def test_the_workflow_finishes_it_without_building_or_sampling(tmp_path):
    """Scores have no record of their origin, so they are made again. Here only the sectors' are."""
    folder = copy_to(tmp_path / "old")
    shutil.rmtree(folder / "results/capped/tvd0.03/samples.zarr")

    planned = run(folder, "results/report.html", "--dry-run", "--config", JUDGED)
    planned |= run(folder, "results/clicks/sectors.json", "results/capped/tvd0.03/samples.zarr")
    assert {"write_report", "judge_samplers", "score_sectors", "gather_samples"} <= planned
    assert not planned & COSTLY
    assert_holds(read_record(folder / "results/clicks/sectors.json"), without(stored_record("clicks", "sectors.json")))
    gathered = zarr.open(folder / "results/capped/tvd0.03/samples.zarr", mode="r")[:]
    np.testing.assert_array_equal(gathered, stored_shots("capped", "tvd0.03"))


@pytest.mark.filterwarnings("ignore::gbsmps.AccuracyWarning")
def test_the_workflow_draws_its_shots_again_from_its_tensors(tmp_path):
    folder = copy_to(tmp_path / "old")
    mps = folder / "results/photons/chi6"
    shutil.rmtree(mps / "batches")
    shutil.rmtree(mps / "samples.zarr")
    (mps / "receipts/shots-0-1000.json").unlink()
    assert run(folder, "results/photons/chi6/samples.zarr") == {"sample_batches", "gather_samples"}
    redrawn = zarr.open(mps / "samples.zarr", mode="r")[:]
    fresh = gbsmps.sample(circuit("photons"), CONFIG["shots"], chi=6, seed=CONFIG["seed"] + 1)
    for others in stored_shots("photons", "chi6"), fresh:
        assert stats.ttest_ind(redrawn, others, equal_var=False).pvalue.min() > 1e-3
