"""The command, the workflow's step, and the figures."""

import json

import numpy as np
import pytest

import gbsmps
from gbsmps.commands import main
from gbsmps.results.circuit import write_circuit
from gbsmps.results.layout import Dataset
from gbsmps.results.records import read_record
from gbsmps.workflow.steps.calibration import calibrate_device

NOMINAL = gbsmps.Circuit.random("haar", 4, squeezing=0.6)
SHOTS = np.random.default_rng(0).binomial(gbsmps.sample(NOMINAL, 10_000, method="exact", seed=0), [1, 1, 0.6, 1])


def test_the_command_prints_the_diagnosis_and_draws_it(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    np.save("T.npy", NOMINAL.transfer), np.save("shots.npy", SHOTS)
    words = ["calibrate", "--transfer", "T.npy", "--squeezing", "0.6", "--samples", "shots.npy", "--held-out", "0"]
    main([*words, "--out", "out"])
    assert "at output 2." in capsys.readouterr().out
    assert all(path.stat().st_size > 10_000 for path in Dataset(tmp_path / "out").calibration_figures)
    main([*words, "--json"])
    assert json.loads(capsys.readouterr().out) == read_record(tmp_path / "out" / "calibration.json")


def test_the_step_records_that_too_few_shots_were_not_calibrated(tmp_path):
    dataset = Dataset(tmp_path)
    write_circuit(dataset.circuit, NOMINAL._circuit, {})
    np.save(tmp_path / "few.npy", SHOTS[:500])
    with pytest.warns(UserWarning, match="Not calibrated: .*few.npy: .*1,000 shots"):
        calibrate_device(dataset=dataset, samples=[tmp_path / "few.npy"])
    assert read_record(dataset.calibration)["causes"] is None
    assert all(path.exists() for path in dataset.calibration_figures)
