"""What format version 1 stored must open, whole, for ever. Never regenerate tests/fixtures/version-1."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from reference_states import LEAST_P, p_value, probabilities
from run_steps import Run

from gbsmps.results.circuit import read_circuit, read_decomposition

FIXTURES = Path(__file__).parents[1] / "fixtures" / "version-1"


@pytest.fixture(params=["dense", "factored"])
def old(request, tmp_path):
    """The fixture keeps a dataset's files and its run's in one folder, so it is copied as both."""
    for folder in (tmp_path, tmp_path / "chi20"):
        shutil.copytree(FIXTURES / request.param, folder, dirs_exist_ok=True)
    return request.param, Run(tmp_path / "chi20")


def test_its_circuit_and_decomposition_open(old):
    folder = old[1].folder
    (parts,) = read_decomposition(folder / "decomposition.npz")
    np.testing.assert_allclose(parts.pure + parts.noise, read_circuit(folder / "circuit.npz").covs[0], atol=1e-6)


def test_its_members_and_batches_are_reused(old):
    engine, run = old
    stored, work = run.samples(), run.finished_work()
    assert stored.shape == (200, 3)
    np.testing.assert_array_equal(run.build(engine).draw(200).gather(200), stored)
    assert run.finished_work() == work


def test_its_tensors_still_give_its_states_distribution(old):
    _, run = old
    shutil.rmtree(run.folder / "batches")
    circuit, shots = read_circuit(run.folder / "circuit.npz"), run.draw(20_000).gather(20_000)
    assert p_value(shots, probabilities(circuit.covs[0], circuit.means[0])) > LEAST_P
    assert p_value(shots[:, ::-1], probabilities(circuit.covs[0], circuit.means[0])) < LEAST_P
