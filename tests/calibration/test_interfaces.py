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


def test_the_command_takes_the_errors_of_t_and_records_the_new_one(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    transfer = NOMINAL.transfer * (1 + 0.15 * np.random.default_rng(0).normal(size=(4, 4)))
    np.save("T.npy", transfer), np.savetxt("errors.csv", 0.15 * abs(transfer), delimiter=",")
    np.save("shots.npy", gbsmps.sample(NOMINAL, 50_000, method="exact", seed=0))
    words = ["calibrate", "--transfer", "T.npy", "--squeezing", "0.6", "--samples", "shots.npy", "--out", "out"]
    main([*words, "--effects", "transfer", "--transfer-error", "errors.csv"])
    record = read_record(tmp_path / "out" / "calibration.json")
    assert record["causes"] == ["transfer"] and "wiring" in record["not_looked_for"]
    fitted, true = np.hypot(record["transfer"]["real"], record["transfer"]["imaginary"]), abs(NOMINAL.transfer)
    assert np.linalg.norm(fitted - true) < 0.8 * np.linalg.norm(abs(transfer) - true)


def test_the_step_records_that_too_few_shots_were_not_calibrated(tmp_path):
    dataset = Dataset(tmp_path)
    write_circuit(dataset.circuit, NOMINAL._circuit, {})
    np.save(tmp_path / "few.npy", SHOTS[:500])
    with pytest.warns(UserWarning, match="Not calibrated: .*few.npy: .*1,000 shots"):
        calibrate_device(dataset=dataset, samples=[tmp_path / "few.npy"])
    assert read_record(dataset.calibration)["causes"] is None
    assert all(path.exists() for path in dataset.calibration_figures)
