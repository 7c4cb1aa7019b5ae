import json
import tracemalloc

import numpy as np
import pytest

import gbsmps
from gbsmps import plan
from gbsmps.circuits.load import load_circuit
from gbsmps.commands import main
from gbsmps.simulation import planning
from gbsmps.simulation.cost.estimate import PROCESS_BYTES


def covariance(modes, transmission=0.5):
    return load_circuit({"random": {"modes": modes, "squeezing": 1.0, "transmission": transmission}}).covs[0]


@pytest.fixture(autouse=True)
def small_trials(monkeypatch):
    monkeypatch.setitem(planning._TRIAL_CHI, "auto", 100)


@pytest.mark.parametrize("settings", [{"error": 0.02}, {"error": 0.02, "order": "given"}, {"chi": 150}])
def test_plan_gives_the_chi_and_error_of_the_real_run(settings):
    cov = covariance(14)
    planned, state = plan(cov, **settings), gbsmps.build(cov, **settings)
    assert (planned.chi, planned.truncation_error) == (state.chi, state.truncation_error)
    assert planned.chi_by_order[planned.order] == planned.chi
    assert not planned.counted and planned.refusal is None
    s = -np.log(0.5 * np.exp(-2) + 0.5) / 2
    assert planned.squeezed_photons == pytest.approx(14 * np.sinh(s) ** 2, rel=1e-5)


@pytest.mark.parametrize("settings", [{"error": 0.002}, {"chi": 500}])
def test_counting_agrees_with_listing(monkeypatch, settings):
    listed = plan(covariance(14), **settings)
    monkeypatch.setattr(planning, "_MOST_LISTED", 0)
    counted = plan(covariance(14), **settings)
    assert counted.counted and counted.order == listed.order
    assert counted.chi == pytest.approx(listed.chi, abs=1)
    assert 0.999 < counted.truncation_error / listed.truncation_error < 1.05


def test_a_hopeless_run_is_reported_and_refused():
    cov = covariance(60, transmission=0.8)
    planned = plan(cov, error=0.01)
    assert planned.chi > 10**8 and "memory" in planned.refusal
    with pytest.raises(ValueError, match="chi"):
        gbsmps.build(cov, error=0.01)


@pytest.mark.parametrize("cov", [np.eye(2), 3 * np.eye(6), np.diag([4, 0.25])])
def test_states_without_entanglement_need_one_state(cov):
    assert plan(cov, error=0.01).chi == 1


@pytest.mark.parametrize("settings", [{"error": 0}, {"error": 0.1, "chi": 5}, {"shots": -1}, {"engine": "fast"}])
def test_bad_settings_are_refused(settings):
    with pytest.raises(ValueError, match=next(iter(settings))):
        plan(np.eye(2), **settings)


@pytest.mark.parametrize("method", ["squashed", "thermal-approximation", "ips", "distinguishable"])
def test_a_baseline_takes_about_the_planned_memory(method):
    circuit = gbsmps.Circuit.random("haar", 150, squeezers=50, transmission=0.5)
    planned = plan(circuit, method=method)
    tracemalloc.start()
    gbsmps.sample(circuit, 1024 * planned.cores, method=method, seed=1)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert 0.2 < peak / (planned.memory_bytes - PROCESS_BYTES) < 1


def test_command_prints_a_table(tmp_path, capsys):
    np.save(tmp_path / "V.npy", covariance(6))
    main(["plan", "--covariance", str(tmp_path / "V.npy"), "--error", "0.01", "--shots", "1e4"])
    table = capsys.readouterr().out
    assert f"chi = {gbsmps.build(covariance(6), error=0.01).chi} in the" in table
    assert "time for 10,000 shots" in table


def test_reordering_shrinks_jiuzhang(mirror, capsys):
    main(["plan", "--published", "J2-P65-5", "--mirror", mirror, "--error", "0.0359", "--json"])
    planned = json.loads(capsys.readouterr().out)
    assert planned["chi_by_order"]["given"] == pytest.approx(10_000, rel=0.01)
    assert planned["order"] == "auto" and planned["chi"] <= 330
