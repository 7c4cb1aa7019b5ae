"""Results without a record in made-from/ are kept where their own records show them valid, and only there."""

import json
import os
import re
import shutil
import subprocess
import sys

import pytest
import yaml
from version_two import FIXTURE, copy_to

from gbsmps.circuits.spec import circuit_spec
from gbsmps.results import circuit as files
from gbsmps.results.layout import Dataset
from gbsmps.samplers.selection import Selection
from gbsmps.samplers.tilt import Tilt
from gbsmps.workflow.config.configuration import load_config
from gbsmps.workflow.reruns.own_records import Candidate, comparable, shown_valid
from gbsmps.workflow.reruns.same_circuit import tilt_fits
from gbsmps.workflow.steps.circuits import decompose_state, read_circuit

SPEC = load_config([FIXTURE / "config.yaml"]).dataset("photons")["circuit"]
ASKED = {"spec": SPEC, "method": "dual", "order": "auto", "cutoff": None, "engine": "auto"}
ASKED |= {"selection": None, "seed": 7, "shots": 1000}
#: Each is held against the circuit's own numbers.
OF_THE_CIRCUIT = {
    "chi6/cuts.json": "sweep_cuts",
    "cavity/sampler.json": "choose_sampler",
    "tvd0.05/sampler.json": "choose_sampler",
    "thermal/samples.zarr": "sample_baseline",
    "exact/samples.zarr": "sample_exact",
}


@pytest.fixture
def old(tmp_path):
    return Dataset(copy_to(tmp_path) / "results" / "photons")


def is_kept(dataset, rule, file, **changes):
    return shown_valid(rule, Candidate(dataset.folder / file, comparable(ASKED | changes), given=[]))


def change_circuit(dataset, **random):
    read_circuit(dataset=dataset, spec=circuit_spec(SPEC | {"random": SPEC["random"] | random}))


@pytest.mark.parametrize(
    ("rule", "file", "asked", "change"),
    [
        ("read_circuit", "circuit.npz", {}, {"spec": SPEC | {"detector": "threshold"}}),
        ("decompose_state", "decomposition.npz", {}, {"method": "williamson"}),
        ("sweep_cuts", "chi6/cuts.json", {}, {"order": "given"}),
        ("summarise_mps", "chi6/mps.json", {}, {"engine": "factored"}),
        ("choose_sampler", "tvd0.05/sampler.json", {}, {"cutoff": 5}),
        ("gather_samples", "chi6/samples.zarr", {}, {"shots": 999}),
        ("gather_samples", "cavity/samples.zarr", {}, {"selection": {"total": 2, "herald": None}}),
        ("sample_baseline", "thermal/samples.zarr", {}, {"seed": 8}),
        ("audit_run", "cavity/audit.json", {"shots": 200}, {"shots": 2000}),
    ],
)
def test_a_result_is_kept_only_for_its_own_settings(old, rule, file, asked, change):
    assert is_kept(old, rule, file, **asked) and not is_kept(old, rule, file, **change)


@pytest.mark.parametrize("change", [{"squeezing": 0.701}, {"seed": 2}], ids=str)
def test_what_is_left_over_from_another_circuit_is_not_kept(old, change):
    assert all(is_kept(old, rule, file) for file, rule in OF_THE_CIRCUIT.items())
    change_circuit(old, **change)
    assert not is_kept(old, "decompose_state", "decomposition.npz")
    decompose_state(dataset=old, method="dual")
    assert not any(is_kept(old, rule, file) for file, rule in OF_THE_CIRCUIT.items())


def test_shots_that_were_never_scored_are_kept_unless_damaged_or_clearly_older_than_the_circuit(old):
    for name in ("thermal", "ips", "cavity"):
        old.sampler(name).scores.unlink()
    shutil.rmtree(old.sampler("ips").samples / "c")
    assert is_kept(old, "sample_baseline", "thermal/samples.zarr")
    assert not is_kept(old, "sample_baseline", "ips/samples.zarr")
    os.utime(old.circuit, 2 * (old.circuit.stat().st_mtime + 600,))
    assert not is_kept(old, "sample_baseline", "thermal/samples.zarr")
    assert is_kept(old, "gather_samples", "cavity/samples.zarr")  # its batches name its sampler


def test_a_tilted_run_is_held_against_the_circuit_that_was_tilted(old):
    change_circuit(old, squeezing=0.1)
    run, selection = old.run("cavity"), {"total": 4, "herald": {"0": 1}}
    tilt = Tilt.towards(Selection.from_json(selection), files.read_circuit(old.circuit))
    files.write_circuit(run.tilted.circuit, tilt.sampled, {})
    summary = {"selection": selection, "tilt": {"factors": tilt.factors}}
    assert tilt_fits(run, summary)
    change_circuit(old, squeezing=0.11)
    assert not tilt_fits(run, summary)


@pytest.mark.slow
def test_a_changed_setting_reaches_only_its_own_dataset(old):
    folder = old.folder.parents[1]
    config = yaml.safe_load((FIXTURE / "config.yaml").read_text())
    config["datasets"]["clicks"]["random"]["squeezing"] = 1.0
    (folder / "config" / "config.yaml").write_text(json.dumps(config))
    command = [sys.executable, "-m", "gbsmps", "run", "--dry-run", "--config", "datasets=[photons,clicks]"]
    output = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=True).stdout
    costly = r"^ +output: results/(\w+)/(?:circuit.npz|[\w.-]+/(?:cuts|mps|sampler|audit).json|[\w.-]+/samples.zarr)"
    assert set(re.findall(costly, output, re.MULTILINE)) == {"clicks"}
