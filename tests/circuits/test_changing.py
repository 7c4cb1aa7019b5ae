"""A circuit's transfer matrix and squeezing can be read, and make the circuit again."""

import numpy as np
import pytest
from scipy.stats import unitary_group
from thewalrus import symplectic

import gbsmps
from gbsmps import Circuit
from gbsmps.circuits.load import load_circuit

TRANSFER = 0.8 * unitary_group.rvs(6, random_state=0)[:, :4]
KINDS = [
    ([0.3, -0.5, 0.7, 0.9], {}),
    ([0.4, 0.8], {"sources": "two-mode"}),
    ([[0.3, 0.1], [0.5, 0.2], [0.7, 0.0], [0.9, 0.3]], {"distinguishable": True}),
    ([[0.4, 0.1, 0.2], [0.8, 0.3, 0.1]], {"sources": "two-mode", "distinguishable": True}),
]


def test_two_mode_sources_are_thewalruss():
    source = np.eye(8)
    for pair, r in ([0, 1], 0.4), ([2, 3], 0.8):
        source = symplectic.expand(symplectic.two_mode_squeezing(r, 0.7), pair, 4) @ source
    _, expected = symplectic.passive_transformation(np.zeros(8), source @ source.T, TRANSFER)
    circuit = Circuit.from_sources(TRANSFER, np.exp(0.7j) * np.array([0.4, 0.8]), sources="two-mode")
    np.testing.assert_allclose(circuit.cov, expected, atol=1e-12)
    again = Circuit.from_sources(circuit.transfer, circuit.squeezing, sources="two-mode")
    np.testing.assert_allclose(again.cov, expected, atol=1e-12)


def test_distinguishable_parts_add_their_photons():
    table, options = KINDS[2]
    whole = gbsmps.exact_totals(Circuit.from_sources(TRANSFER, table, **options))
    parts = (gbsmps.exact_totals(Circuit.from_sources(TRANSFER, r)).probabilities for r in np.transpose(table))
    np.testing.assert_allclose(whole.probabilities[:10], np.convolve(*parts)[:10], atol=1e-8)


@pytest.mark.parametrize(("squeezing", "options"), KINDS)
def test_the_arrays_come_back_and_match_the_configuration(squeezing, options, tmp_path):
    circuit = Circuit.from_sources(TRANSFER, squeezing, thermal_photons=0.1, **options)
    for each in circuit, circuit.with_dark_counts(0.1):
        np.testing.assert_allclose(each.transfer, TRANSFER, atol=1e-15)
        assert each.squeezing.tolist() == squeezing
    np.savez(tmp_path / "arrays.npz", T=TRANSFER, r=squeezing)
    files = {"transfer": f"{tmp_path}/arrays.npz:T", "squeezing": f"{tmp_path}/arrays.npz:r"}
    configured = load_circuit(files | options | {"thermal_photons": 0.1})
    np.testing.assert_array_equal(configured.covs, circuit._circuit.covs)


@pytest.mark.parametrize(
    "circuit",
    [
        Circuit.random("ustc", 9, squeezers=4, unevenness=0.3),
        Circuit.random("haar", 6).marginal([4, 1]),
        Circuit.from_graph(1 - np.eye(4), 2, transmission=0.7),
    ],
)
def test_other_circuits_are_made_again_and_cannot_be_altered_in_place(circuit):
    again = Circuit.from_sources(circuit.transfer, circuit.squeezing)
    circuit.transfer[:] = circuit.squeezing[:] = 0
    np.testing.assert_allclose(again.cov, circuit.cov, atol=1e-12)


def test_a_covariance_has_no_sources():
    circuit = Circuit.from_covariance(3 * np.eye(2))
    assert circuit.transfer is None and circuit.squeezing is None


@pytest.mark.parametrize(
    ("transfer", "squeezing", "options", "message"),
    [
        (TRANSFER, [1, 1], {}, "squeezing: it lists 2 squeezers.*agree with sources = two-mode"),
        (TRANSFER, np.ones(6), {}, "agree with the matrix transposed and sources = single-mode"),
        (TRANSFER, np.ones((4, 2)), {}, "set distinguishable"),
        (TRANSFER, np.ones((4, 17)), {"distinguishable": True}, "parts must be a whole number from 1 to 16"),
        (TRANSFER[:, :3], 1, {"sources": "two-mode"}, "transfer: it has 3 inputs"),
        (TRANSFER, 1, {"sources": "pairs"}, "sources must be single-mode or two-mode"),
        (TRANSFER, 1, {"distinguishable": "no"}, "must be True or False"),
    ],
)
def test_bad_sources(transfer, squeezing, options, message):
    with pytest.raises(ValueError, match=message):
        Circuit.from_sources(transfer, squeezing, **options)
