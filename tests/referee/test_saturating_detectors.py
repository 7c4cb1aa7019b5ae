"""A circuit whose counters saturate is sampled and judged like any other."""

import json
from dataclasses import asdict

import numpy as np
import pytest
from run_steps import Run

import gbsmps
from gbsmps import Circuit
from gbsmps.circuits.load import load_circuit
from gbsmps.commands import main
from gbsmps.gaussian.detectors import Detector
from gbsmps.results import layout
from gbsmps.results.circuit import read_circuit, write_circuit
from gbsmps.workflow.steps.circuits import decompose_state
from gbsmps.workflow.steps.mps import sweep_cuts

THERMAL = Circuit.from_covariance(3 * np.eye(8))
PHOTONS = Circuit.random("haar", 4, squeezing=0.9, transmission=0.6)
SATURATING = PHOTONS.with_saturation(2)


def overall(*arguments, **options):
    return gbsmps.judge(*arguments, **options).query("test == 'overall'")


def test_four_thermal_modes_that_count_to_three():
    photons = np.random.default_rng(0).geometric(1 / 2, (40_000, 4)) - 1
    counts, circuit = photons.clip(max=3), THERMAL.with_saturation(3)
    assert gbsmps.exact_cumulants(circuit, [[0]]) == pytest.approx(7 / 8)
    table = gbsmps.judge(circuit, {"true": counts, "two": photons.clip(max=2)}).set_index(["test", "sampler"])
    assert table.loc["overall", "verdict"].tolist() == ["consistent", "rejected"]
    assert table.loc[[("totals", "true"), ("tvd", "true"), ("xeb", "true")], "verdict"].eq("consistent").all()
    unstated = overall(THERMAL, counts, sectors=[]).iloc[0]
    assert unstated["verdict"] == "rejected" and "with_saturation(3)" in unstated["basis"]
    with pytest.warns(UserWarning, match="counts above 3 are read as saturated"):
        np.testing.assert_equal(gbsmps.score(circuit, photons), gbsmps.score(circuit, counts))


@pytest.mark.parametrize("options", [{"method": "exact"}, {"chi": 60}, {"method": "cavity"}, {"method": "positive-p"}])
def test_samplers_give_the_exact_means(options):
    shots = gbsmps.sample(SATURATING, 10_000, seed=1, **options)
    exact = gbsmps.exact_cumulants(SATURATING, np.arange(4)[:, None])
    assert shots.max() == 2 and abs(shots.mean(axis=0) - exact).max() < 0.04


@pytest.mark.parametrize("method", ["thermal", "squashed", "distinguishable", "ips", "thermal-approximation"])
def test_a_baselines_counts_are_its_photons_cut_off(method):
    counts, photons = (gbsmps.sample(own, 500, method=method, seed=1) for own in (SATURATING, PHOTONS))
    assert photons.max() > 2
    np.testing.assert_array_equal(counts, photons.clip(max=2))


@pytest.mark.parametrize("selection", [{"total": 7}, {"total": 1}, {"herald": {0: 2, 1: 0}}])
def test_a_selection_is_of_the_counts(selection):
    """Its references are picked from plain exact shots, while the sampler tilts the state."""
    shots = gbsmps.sample(SATURATING, 2000, method="exact", seed=1, **selection)
    assert overall(SATURATING, shots, highest_order=3, **selection)["verdict"].tolist() == ["consistent"]


def test_the_detector_outlives_each_change_and_its_store(tmp_path):
    spec = {"random": {"modes": 4, "squeezing": 0.9, "transmission": 0.6}, "saturation": 2}
    dataset = layout.Dataset(tmp_path)
    write_circuit(dataset.circuit, load_circuit(spec), spec)
    assert read_circuit(dataset.circuit).detector == SATURATING.with_dark_counts(0.1).marginal([1])._circuit.detector
    assert "saturate at 2" in repr(SATURATING) and asdict(Detector()) == {"kind": "pnr", "fanout": 1}
    decompose_state(dataset=dataset, method="dual")
    sweep_cuts(run=dataset.run("chi20"))
    assert Run(dataset.run("chi20").folder).build().draw(1000).gather(1000).max() == 2


def test_the_command(tmp_path, capsys):
    np.save(tmp_path / "cov.npy", THERMAL.cov)
    np.save(tmp_path / "shots.npy", np.eye(4, dtype=int))
    main(["score", "--covariance", f"{tmp_path}/cov.npy", "--saturation", "3", "--samples", f"{tmp_path}/shots.npy"])
    assert json.loads(capsys.readouterr().out)["totals"]["exact_mean"] == pytest.approx(3.5)


def test_what_a_saturation_does_to_each_detector():
    assert PHOTONS.with_saturation(1).detector == "threshold"
    assert SATURATING.with_saturation(5)._circuit.detector.most == 2
    fanned = Circuit.random("haar", 2, detector="ppnrd", fanout=4)
    assert fanned.with_saturation(4)._circuit.detector == Detector("ppnrd", 4)
    for circuit, saturation in (fanned, 3), (PHOTONS, 0), (PHOTONS, 65), (PHOTONS, 2.5), (PHOTONS, [2, 3]):
        with pytest.raises(ValueError, match="saturation"):
            circuit.with_saturation(saturation)
