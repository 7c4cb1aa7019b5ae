"""`Circuit.from_state`, against the probabilities that each library computes for its own state."""

import json
import sys
import warnings
from importlib.util import find_spec
from types import SimpleNamespace

import numpy as np
import pytest
from other_libraries import BUILDERS, CUTOFF, HBAR, RECORDS
from reference_states import probabilities, state

import gbsmps

NAMES = ["piquasso-8.0.2", "strawberryfields-0.23.0", "deepquantum-4.5.0", "mrmustard-0.7.3", "mrmustard-1.0.0a1"]


def recorded(name, monkeypatch, **changes):
    """An object with the members of the library's own, and their recorded values."""
    record, library = json.loads((RECORDS / f"{name}.json").read_text()), name.partition("-")[0]
    cov, mean = (changes.pop(key, np.array(record[key])) for key in ("cov", "mean"))
    members = {
        "piquasso-8.0.2": {
            "xxpp_covariance_matrix": cov,
            "xxpp_mean_vector": mean,
            "_config": SimpleNamespace(hbar=HBAR),
        },
        "strawberryfields-0.23.0": {"cov": lambda _: cov, "means": lambda _: mean, "hbar": HBAR},
        "deepquantum-4.5.0": {"cov": cov, "mean": mean},
        "mrmustard-0.7.3": {"cov": cov, "means": mean, "is_gaussian": True},
        "mrmustard-1.0.0a1": {"phase_space": lambda *_: (cov, mean, 1), "ansatz": SimpleNamespace(num_derived_vars=0)},
    }[name]
    monkeypatch.setitem(sys.modules, "deepquantum.photonic", SimpleNamespace(hbar=HBAR, kappa=0.9))
    monkeypatch.setitem(sys.modules, "mrmustard", SimpleNamespace(settings=SimpleNamespace(HBAR=HBAR)))
    return type("State", (), {"__module__": f"{library}.states"} | members | changes)(), record["probabilities"]


def assert_has_probabilities(foreign, expected):
    circuit = gbsmps.Circuit.from_state(foreign)
    found = probabilities(circuit.cov, circuit.mean, CUTOFF).ravel()
    np.testing.assert_allclose(found, np.real(expected), atol=2e-6)


@pytest.mark.parametrize("name", NAMES)
def test_recorded_states(name, monkeypatch):
    assert_has_probabilities(*recorded(name, monkeypatch))


@pytest.mark.parametrize("library", [name for name in BUILDERS if name == "piquasso" or find_spec(name)])
def test_the_library_itself(library):
    """piquasso is installed for the tests. The others are large, or need older packages."""
    assert_has_probabilities(*BUILDERS[library]()[:2])


@pytest.mark.parametrize(
    ("name", "changes", "message"),
    [
        ("mrmustard-0.7.3", {"is_gaussian": False}, "holds no Gaussian state"),
        ("mrmustard-1.0.0a1", {"ansatz": SimpleNamespace(num_derived_vars=1)}, "holds no Gaussian state"),
        ("deepquantum-4.5.0", {"weight": 1}, "holds no Gaussian state"),
        ("deepquantum-4.5.0", {"cov": np.tile(np.eye(6), (2, 1, 1))}, "a batch or a sum of 2"),
    ],
)
def test_what_is_not_one_gaussian_state_is_refused(name, changes, message, monkeypatch):
    with pytest.raises(ValueError, match=message):
        gbsmps.Circuit.from_state(recorded(name, monkeypatch, **changes)[0])


def test_each_wrong_door_names_the_right_one(monkeypatch):
    with pytest.raises(ValueError, match=r"Circuit\.from_covariance"):
        gbsmps.Circuit.from_state(np.eye(2))
    with pytest.raises(ValueError, match=r"object of piquasso.*from_state"):
        gbsmps.sample(recorded(NAMES[0], monkeypatch)[0], 1)


def test_a_doubled_covariance_is_noticed():
    cov = state([0.5, 0.3, 0], 0.6)
    with pytest.warns(UserWarning, match="piquasso.* hbar = 4"):
        gbsmps.Circuit.from_covariance(2 * cov)
    with warnings.catch_warnings(action="error"):
        np.testing.assert_allclose(gbsmps.Circuit.from_covariance(2 * cov, hbar=4).cov, cov)
        for honest in 2 * np.eye(2), 2.1 * cov, 1.9 * cov:
            gbsmps.Circuit.from_covariance(honest)
