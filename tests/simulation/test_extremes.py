"""States with no light, and with very much."""

import tracemalloc

import numpy as np
import pytest

import gbsmps
from gbsmps.gaussian.detectors import Detector


@pytest.mark.parametrize("dark", [{"transmission": 0}, {"squeezing": 0}])
@pytest.mark.parametrize("method", ["cavity", "thermal-approximation", "ips"])
def test_a_large_circuit_without_light_gives_zeros(dark, method):
    circuit = gbsmps.Circuit.random("haar", 1025, squeezers=4, **dark)
    assert not gbsmps.sample(circuit, 20, method=method, seed=1).any()


def test_the_clicks_of_a_very_bright_thermal_mode():
    """Each of the k detectors sees thermal light of n/k photons, and stays dark with the chance 1/(1 + n/k)."""
    clicks = gbsmps.sample(100_001 * np.eye(2), 200, method="cavity", detector="ppnrd", fanout=1024, seed=1)
    assert clicks.mean() == pytest.approx(1024 * (1 - 1 / (1 + 50_000 / 1024)), abs=4 * clicks.std() / 200**0.5)


def test_the_detectors_memory_does_not_grow_with_the_count():
    photons = np.array([[3000, 10**7]], np.int32)
    tracemalloc.start()
    clicks = Detector("ppnrd", 1024).count_at_quantiles(photons, lambda: np.full((1, 2), 0.5))
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 2e6
    assert clicks[0].tolist() == pytest.approx([1024 * (1 - np.exp(-3000 / 1024)), 1024], abs=1)


def test_clicks_at_quantiles_have_the_mean_of_occupied_bins():
    photons = np.tile(np.array([0, 1, 5, 40, 10**6], np.int32), (1000, 1))
    quantiles = np.tile((np.arange(1000)[:, None] + 0.5) / 1000, 5)
    clicks = Detector("ppnrd", 16).count_at_quantiles(photons, lambda: quantiles)
    np.testing.assert_allclose(clicks.mean(axis=0), 16 * (1 - (15 / 16) ** photons[0]), atol=3e-3)
