import numpy as np
import pytest
from scipy import stats

from gbsmps import Circuit
from gbsmps.circuits.ensembles import random_transfer
from gbsmps.circuits.load import load_circuit
from gbsmps.circuits.spec import circuit_spec
from gbsmps.gaussian.states import mean_photons
from gbsmps.runtime.errors import InputError

ENSEMBLES = ["haar", "ustc", "xanadu"]


@pytest.mark.parametrize("modes", [1, 2, 7, 27, 50])
@pytest.mark.parametrize("ensemble", ENSEMBLES)
def test_unitary(ensemble, modes):
    transfer = random_transfer(ensemble, modes, np.random.default_rng(0))
    np.testing.assert_allclose(transfer @ transfer.conj().T, np.eye(modes), atol=1e-12)


def test_haar_entries_have_uniform_phases_and_beta_weights():
    rng = np.random.default_rng(1)
    corners = np.array([random_transfer("haar", 4, rng)[0, 0] for _ in range(1000)])
    plain_qr = np.linalg.qr(rng.normal(size=(1000, 4, 4)) + 1j * rng.normal(size=(1000, 4, 4)))[0][:, 0, 0]
    phases = stats.uniform(-np.pi, 2 * np.pi).cdf
    assert stats.kstest(np.abs(corners) ** 2, stats.beta(1, 3).cdf).pvalue > 0.01
    assert stats.kstest(np.angle(corners), phases).pvalue > 0.01 > stats.kstest(np.angle(plain_qr), phases).pvalue


def test_delay_loops_advance_a_pulse_by_no_more_than_their_lengths():
    outputs, inputs = np.nonzero(random_transfer("xanadu", 216, np.random.default_rng(2)))
    assert (inputs - outputs).max() == 1 + 6 + 36


def test_on_the_grid_one_path_joins_an_input_to_an_output():
    """So the block from a row of inputs to a column of outputs has rank 1."""
    grid = random_transfer("ustc", 16, np.random.default_rng(3))
    assert np.all(grid != 0)
    assert np.linalg.matrix_rank(grid[1::4, 4:8]) == 1


@pytest.mark.parametrize(("sources", "inputs"), [("single-mode", 3), ("two-mode", 6)])
@pytest.mark.parametrize("ensemble", ENSEMBLES)
def test_generated_circuits(ensemble, sources, inputs):
    random = {"ensemble": ensemble, "modes": 9, "squeezers": 3, "squeezing": 0.7, "transmission": 0.4}
    first, again, other = (
        load_circuit({"random": random | {"seed": seed}, "sources": sources}).covs[0] for seed in (1, 1, 2)
    )
    assert mean_photons(first).sum() == pytest.approx(0.4 * inputs * np.sinh(0.7) ** 2)
    assert np.array_equal(first, again)
    assert not np.allclose(first, other)


@pytest.mark.parametrize(("modes", "depth"), [(1, 3), (2, 2), (7, 1), (12, 4), (13, 5), (6, None)])
def test_brickwork_is_unitary_and_fills_its_light_cone(modes, depth):
    transfer = Circuit.random("brickwork", modes, depth=depth, transmission=1).transfer
    np.testing.assert_allclose(transfer @ transfer.conj().T, np.eye(modes), atol=1e-12)
    reached = np.eye(modes, dtype=bool)
    for layer in range(depth or modes):
        for mode in range(layer % 2, modes - 1, 2):
            reached[mode : mode + 2] = reached[mode] | reached[mode + 1]
    np.testing.assert_array_equal(transfer != 0, reached)
    outputs, inputs = np.nonzero(transfer)
    assert abs(outputs - inputs).max() == min(depth or modes, modes - 1)


@pytest.mark.parametrize(("sources", "inputs"), [("single-mode", 3), ("two-mode", 6)])
def test_brickwork_loses_light_in_each_layer(sources, inputs):
    random = {"ensemble": "brickwork", "modes": 9, "squeezers": 3, "transmission": 0.8, "depth": 5, "layer_loss": 0.1}
    transfer = load_circuit({"random": random, "sources": sources}).sources.transfer
    np.testing.assert_allclose(transfer.conj().T @ transfer, 0.8 * 0.9**5 * np.eye(inputs), atol=1e-12)


def test_a_deeper_brickwork_adds_one_layer_to_the_shallower():
    shallow, deep = (Circuit.random("brickwork", 8, depth=depth, transmission=1).transfer for depth in (4, 5))
    np.testing.assert_array_equal(abs(deep @ shallow.conj().T) > 1e-12, np.kron(np.eye(4), np.ones((2, 2))))
    fewer_sources = Circuit.random("brickwork", 8, squeezers=4, depth=5, transmission=1).transfer
    np.testing.assert_allclose(fewer_sources, deep[:, ::2], atol=1e-15)


def test_the_keys_of_brickwork_leave_other_specs_as_they_were():
    spec = circuit_spec({"random": {"modes": 4, "depth": None, "layer_loss": 0}})
    assert set(spec["random"]) == {"ensemble", "modes", "squeezers", "squeezing", "transmission", "seed"}


@pytest.mark.parametrize(
    ("ensemble", "modes", "options", "message"),
    [
        ("haar", 4, {"depth": 3}, "depth is for the brickwork ensemble"),
        ("xanadu", 4, {"layer_loss": 0.1}, "layer_loss is for the brickwork ensemble"),
        ("brickwork", 4, {"depth": 0}, "depth must be a whole number from 1 to 10,000"),
        ("brickwork", 10_000, {}, "depth must be a whole number from 1 to 100,"),
        ("brickwork", 4, {"layer_loss": 1.5}, "layer_loss must be from 0 to 1"),
        ("brikwork", 4, {}, "Did you mean brickwork"),
    ],
)
def test_bad_layers(ensemble, modes, options, message):
    with pytest.raises(InputError, match=message):
        Circuit.random(ensemble, modes, **options)


def test_more_squeezers_than_inputs():
    with pytest.raises(InputError, match="squeezers must be a whole number from 1 to 2, not 3"):
        load_circuit({"random": {"modes": 5, "squeezers": 3}, "sources": "two-mode"})
