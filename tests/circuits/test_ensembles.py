import numpy as np
import pytest
from scipy import stats

from gbsmps.circuits.ensembles import random_transfer
from gbsmps.circuits.load import load_circuit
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


def test_more_squeezers_than_inputs():
    with pytest.raises(InputError, match="squeezers must be a whole number from 1 to 2, not 3"):
        load_circuit({"random": {"modes": 5, "squeezers": 3}, "sources": "two-mode"})
