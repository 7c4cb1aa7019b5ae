"""The classical baselines."""

from dataclasses import replace

import numpy as np
import pytest
from drawing import classical_shots
from enumerated import detected_table, random_circuit
from scipy.signal import convolve
from scipy.stats import chisquare
from thewalrus.quantum import density_matrix

from gbsmps.circuits.model import Detector, Model, Sources
from gbsmps.gaussian.states import mean_photons, squeezed_output
from gbsmps.runtime.errors import InputError
from gbsmps.samplers.baselines.classical import classical_inputs


def shots_of(circuit, shots, seed=0):
    return classical_shots(circuit, shots, seed)


def p_value(shots, table):
    """Pearson's test, with the rare patterns pooled."""
    common = np.argwhere(table * len(shots) > 20)
    expected = table[tuple(common.T)] * len(shots)
    seen = np.array([(shots == pattern).all(axis=1).sum() for pattern in common])
    rest = max(len(shots) - expected.sum(), 1e-6)
    return chisquare([*seen, len(shots) - seen.sum()], [*expected, rest]).pvalue


@pytest.mark.parametrize("detector", [Detector(), Detector("threshold"), Detector("ppnrd", 3)], ids=str)
def test_shots_follow_thewalrus(detector):
    circuit = random_circuit(2, detector, shift=0.4, parts=2)
    squashed = classical_inputs(circuit, "squashed")
    parts = [
        np.einsum("aabb->ab", density_matrix(mean, cov, cutoff=14)).real
        for cov, mean in zip(squashed.covs, squashed.means, strict=True)
    ]
    table = detected_table(convolve(*parts, method="direct"), detector)
    assert p_value(shots_of(squashed, 100_000), table) > 1e-3
    assert p_value(shots_of(classical_inputs(circuit, "thermal"), 100_000), table) < 1e-9


def test_a_two_mode_source_becomes_thermal_beams_or_the_two_mode_squashed_state():
    transfer, r = np.array([[1, 1], [-1, 1]]) / np.sqrt(2), np.array([-0.8, 0.8])
    circuit = Model(squeezed_output(transfer, r)[None], np.zeros((1, 4)), sources=Sources(transfer, r[None], True))
    n = np.sinh(0.8) ** 2
    thermal, squashed = (classical_inputs(circuit, kind).covs[0] for kind in ("thermal", "squashed"))
    np.testing.assert_allclose(thermal, (1 + 2 * n) * np.eye(4), atol=1e-12)
    np.testing.assert_allclose(squashed - thermal, 2 * n * np.kron(np.diag([1, -1]), [[0, 1], [1, 0]]), atol=1e-12)
    assert np.sign(squashed[0, 1]) == np.sign(circuit.covs[0, 0, 1])
    np.testing.assert_allclose(mean_photons(squashed), mean_photons(circuit.covs[0]))


def test_more_shots_extend_fewer_and_seeds_differ():
    thermal = classical_inputs(random_circuit(4), "thermal")
    np.testing.assert_array_equal(shots_of(thermal, 3000)[:1500], shots_of(thermal, 1500))
    assert (shots_of(thermal, 100, seed=1) != shots_of(thermal, 100)).any()


def test_a_squeezed_state_and_unknown_sources_are_refused():
    with pytest.raises(InputError, match="not classical"):
        shots_of(random_circuit(2), 10)
    with pytest.raises(InputError, match="needs the circuit's squeezers"):
        classical_inputs(replace(random_circuit(2), sources=None), "thermal")
