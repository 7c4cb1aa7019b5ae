"""Witnesses prove no more than the true distance, and catch shots that are wrong."""

from dataclasses import replace

import drawing
import hard_states
import numpy as np
import pytest
from enumerated import draw, photon_table, random_circuit

from gbsmps.circuits.model import Model
from gbsmps.decomposition.split import decompose_circuit
from gbsmps.samplers.audit.witnesses import strongest_witness
from gbsmps.samplers.cavity.sampler import CavitySampler


@pytest.mark.parametrize("settings", [{}, {"shift": 0.5, "parts": 2}, {"transmission": 1.0, "shift": 0.2}])
def test_true_shots_prove_nothing(settings):
    circuit, table = random_circuit(3, **settings), photon_table(3, 24, **settings)
    for seed, shots in enumerate([1, 2, 30, 1000, 200_000]):
        assert strongest_witness(circuit, draw(table, shots, seed)).tvd == 0


def test_false_alarms_are_no_more_frequent_than_stated():
    circuit, table = random_circuit(2), photon_table(2, 24)
    assert sum(strongest_witness(circuit, draw(table, 50, seed), false_alarm=0.1).tvd > 0 for seed in range(60)) <= 6


def test_wrong_shots_prove_much_of_their_distance_and_no_more():
    truth, wrong = photon_table(3, 24), photon_table(3, 24, transmission=0.45)
    distance = abs(truth - wrong).sum() / 2
    assert distance / 2 < strongest_witness(random_circuit(3), draw(wrong, 200_000, 0)).tvd < distance


def spread_squeezer(modes, shots, transmission, seed):
    """True shots of r = 1 over equal modes: negative binomial pairs, binomial loss and a multinomial split."""
    rng = np.random.default_rng(seed)
    photons = rng.binomial(2 * rng.negative_binomial(0.5, np.cosh(1) ** -2, shots), transmission)
    return rng.multinomial(photons, np.full(modes, 1 / modes))


def test_a_large_circuit_forms_no_covariance():
    circuit = hard_states.one_squeezer(squeezing=1, displacement=0, transmission=0.9, modes=3000)
    assert strongest_witness(circuit, spread_squeezer(3000, 2000, 0.9, 0)).tvd == 0
    assert strongest_witness(circuit, spread_squeezer(3000, 2000, 0.5, 0)).tvd > 0.03
    assert "covs" not in vars(circuit)


def test_sources_and_their_covariance_have_the_same_witness():
    circuit = hard_states.few_squeezers(squeezing=0.8, transmission=0.8, modes=12)
    shots = np.random.default_rng(0).poisson(circuit.photons()[0], (5000, 12))
    by_sources, dense = strongest_witness(circuit, shots), strongest_witness(Model(circuit.covs, circuit.means), shots)
    assert by_sources.tvd > 0.05 and by_sources.tvd == pytest.approx(dense.tvd)


def test_one_part_is_held_to_its_own_state():
    circuit = random_circuit(3)
    both = replace(circuit, given=np.array([np.eye(6), circuit.covs[0]]), means=np.zeros((2, 6)), sources=None)
    shots = draw(photon_table(3, 24), 5000, 0)
    assert strongest_witness(both, shots, part=1).tvd == 0
    assert strongest_witness(both, shots, part=0).tvd > 0.2


def test_the_cavity_shots_of_one_lossless_squeezer_have_the_wrong_parity():
    circuit = hard_states.one_squeezer()
    shots = drawing.draw(CavitySampler(circuit, lambda: decompose_circuit(circuit)), 20_000, 0)
    witness = strongest_witness(circuit, shots)
    assert witness.tvd > 0.03 and witness.exact == pytest.approx(np.exp(-2))
    assert str(witness) == f"the parity of all modes is {witness.measured:.3g}, where it should be 0.135"


def test_shots_of_another_shape_are_refused():
    with pytest.raises(ValueError, match="at least one shot of 3 modes"):
        strongest_witness(random_circuit(3), np.zeros((0, 3), np.int32))
