"""`gbsmps.calibrate` on what real devices measured."""

import os
from pathlib import Path

import numpy as np
import pytest

import gbsmps
from gbsmps import Circuit
from gbsmps.results.shots import published_statistics


@pytest.mark.slow
def test_borealis_pairs_follow_their_fitted_circuit(mirror):
    fit = gbsmps.calibrate(Circuit.published("B-M72"))
    assert fit.causes[0] == "phase" and "transfer" in fit.causes and fit.verdicts is None
    assert fit.parameters.query("effect == 'phase'")["value"].std() == pytest.approx(0.061, abs=0.005)
    published, (i, j) = published_statistics("B-M72"), np.triu_indices(72, 1)
    means, products, _ = published.moments
    residuals = products - means[i] * means[j] - gbsmps.exact_cumulants(fit.circuit, np.transpose([i, j]))
    thermal_variances = means * (1 + means)
    assert np.mean(residuals**2 / (thermal_variances[i] * thermal_variances[j])) * published.shots < 1.3


def test_a_published_circuit_takes_its_statistics_from_its_own_mirror(mirror, monkeypatch, tmp_path):
    monkeypatch.setenv("GBSMPS_MIRROR", str(tmp_path))  # which is empty
    monkeypatch.setenv("GBSMPS_CACHE", str(tmp_path / "cache"))
    assert "efficiency" in gbsmps.calibrate(Circuit.published("B-M16", mirror)).causes


def test_published_statistics_serve_only_the_whole_circuit(mirror):
    circuit = Circuit.published("B-M16")
    assert "efficiency" in gbsmps.calibrate(circuit).causes
    for changed, options in (circuit.marginal(np.arange(16)[::-1]), {}), (circuit, {"detector": "threshold"}):
        with pytest.raises(ValueError, match="B-M16's statistics are of all its modes"):
            gbsmps.calibrate(changed, **options)


@pytest.mark.parametrize("squeezing", [0.653, 1.156])
def test_borealis_squeezers_are_partly_distinguishable(squeezing):
    if not (folder := os.environ.get("GBSMPS_SQUEEZERS")):
        pytest.skip("needs real shots: set GBSMPS_SQUEEZERS to a copy of the repository QCS_Borealis_public")
    certified = 0.385 * 0.885 * 0.837 * 0.711 * np.array([[0.936], [0.938]])
    circuit = Circuit.from_sources(np.sqrt(certified / 2) * [[1, 1], [1, -1]], squeezing)
    shots = np.loadtxt(Path(folder, f"QCS_SV_r{squeezing}.csv"), np.int32, delimiter=",")
    fit = gbsmps.calibrate(circuit, shots, held_out=0)
    assert {"efficiency", "distinguishable"} <= set(fit.causes)
    if squeezing > 1:
        share = fit.parameters.query("effect == 'distinguishable'")["value"].item()
        assert 1 / (share**2 + (1 - share) ** 2) == pytest.approx(1.147, abs=0.03)
    else:
        assert "cannot tell" in str(fit)
