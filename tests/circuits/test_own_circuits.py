import argparse
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import unitary_group
from thewalrus import symplectic

from gbsmps.circuits.load import load_circuit
from gbsmps.circuits.shape import circuit_shape
from gbsmps.circuits.spec import circuit_files
from gbsmps.commands.options import add_circuit_options, circuit_from_options
from gbsmps.gaussian.detectors import Detector
from gbsmps.results.circuit import read_circuit
from gbsmps.results.layout import Dataset
from gbsmps.runtime.errors import InputError
from gbsmps.workflow.steps import circuits as steps

TRANSFER = 0.8 * unitary_group.rvs(6, random_state=0)[:, :4]
SQUEEZING = np.array([0.3, 0.5, 0.7, 0.9])


def output(source):
    """By thewalrus, for the symplectic matrix that prepares the four inputs."""
    return symplectic.passive_transformation(np.zeros(8), source @ source.T, TRANSFER)[1]


def single_mode(squeezing):
    return output(symplectic.squeezing(-squeezing))


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("T.npy", TRANSFER)
    np.save("turned.npy", TRANSFER.T)
    np.savez("all.npz", T=TRANSFER, r=SQUEEZING)
    np.savetxt("re.csv", TRANSFER.real, delimiter=",")
    np.savetxt("im.csv", TRANSFER.imag, delimiter=",")
    np.savetxt("r.txt", SQUEEZING)
    np.savetxt("pairs.txt", SQUEEZING[None, :2])
    np.savetxt("parts.txt", np.c_[SQUEEZING, SQUEEZING / 3])
    np.savetxt("cov.txt", symplectic.xxpp_to_xpxp(single_mode(SQUEEZING)) / 2)
    np.savetxt("mean.txt", np.arange(12))


@pytest.mark.parametrize(
    "spec",
    [
        {"transfer": "T.npy", "squeezing": "r.txt"},
        {"transfer": ["re.csv", "im.csv"], "squeezing": "r.txt"},
        {"transfer": "all.npz:T", "squeezing": "all.npz:r"},
        {"transfer": "turned.npy", "squeezing": "r.txt", "orientation": "inputs-outputs"},
        {"covariance": "cov.txt", "hbar": 1, "quadratures": "xpxp"},
    ],
)
def test_every_way_to_give_one_circuit(spec):
    steps.read_circuit(dataset=Dataset(Path()), spec=spec)
    circuit = read_circuit(Path("circuit.npz"))
    np.testing.assert_allclose(circuit.covs, [single_mode(SQUEEZING)], atol=1e-12)
    assert circuit_shape(spec) == (1, 6)
    assert list(circuit.checksums) == circuit_files(spec) != []


def test_checksums_do_not_depend_on_how_a_path_was_typed():
    found = []
    for path in ("cov.txt", f"../{Path.cwd().name}/cov.txt", str(Path("cov.txt").absolute())):
        steps.read_circuit(dataset=Dataset(Path()), spec={"covariance": path, "hbar": 1, "quadratures": "xpxp"})
        found.append(read_circuit(Path("circuit.npz")).checksums)
    assert found[0] == found[1] == found[2] != {}


def test_two_mode_sources():
    source = np.eye(8)
    for pair in range(2):
        squeezer = symplectic.two_mode_squeezing(SQUEEZING[pair], 0)
        source = symplectic.expand(squeezer, [2 * pair, 2 * pair + 1], 4) @ source
    circuit = load_circuit({"transfer": "T.npy", "squeezing": "pairs.txt", "sources": "two-mode"})
    np.testing.assert_allclose(circuit.covs, [output(source)], atol=1e-12)


def test_distinguishable_parts_and_their_mean():
    spec = {"transfer": "T.npy", "squeezing": "parts.txt", "distinguishable": True, "mean": "mean.txt"}
    circuit = load_circuit(spec)
    np.testing.assert_allclose(circuit.covs, [single_mode(SQUEEZING), single_mode(SQUEEZING / 3)], atol=1e-12)
    np.testing.assert_array_equal(circuit.means, [np.arange(12), np.zeros(12)])
    assert circuit_shape(spec) == (2, 6)


@pytest.mark.parametrize("text", ["0,3\n0,5\n0,7\n0,9", "1 0.3\n2 0.5\n3 0.7\n4 0.9"])
@pytest.mark.parametrize("distinguishable", [False, True])
def test_labels_and_decimal_commas_are_not_parts(text, distinguishable):
    Path("r.txt").write_text(text)
    with pytest.warns(UserWarning, match="r.txt was read"):
        circuit = load_circuit({"transfer": "T.npy", "squeezing": "r.txt", "distinguishable": distinguishable})
    np.testing.assert_array_equal(circuit.sources.squeezing, [SQUEEZING])


@pytest.mark.parametrize(
    ("spec", "cause"),
    [
        ({"squeezing": "parts.txt"}, "parts.txt: it is 4 × 2.*set distinguishable"),
        ({"squeezing": "pairs.txt"}, "pairs.txt: it lists 2 .* has 4 inputs.*sources = two-mode"),
        ({"transfer": "turned.npy"}, "lists 4 .* has 6 inputs.*orientation = inputs-outputs"),
        ({"transfer": ["re.csv", "r.txt"]}, "real part is 6 × 4, but the imaginary 4 × 1"),
        ({"transfer": ["T.npy", "im.csv"]}, "T.npy: it has complex entries"),
        ({"transfer": "cov.txt"}, "cov.txt: the largest singular value"),
        ({"transfer": "absent.csv"}, "absent.csv: there is no such file"),
        ({"squeezing": 12}, "decibels"),
        ({"squeezing": None}, "needs squeezing"),
        ({"mean": "r.txt"}, "r.txt: it is a list of 4, but 6 modes need 12"),
        ({"hbar": 1}, "hbar has no meaning"),
        ({"covariance": "cov.txt"}, "exactly one"),
        ({"covariance": "cov.txt", "transfer": None, "squeezing": None}, "cov.txt: .*unphysical"),
    ],
)
def test_bad_circuits(spec, cause):
    with pytest.raises(InputError, match=cause):
        load_circuit({"transfer": "T.npy", "squeezing": "r.txt"} | spec)


def test_command_line_options():
    parser = argparse.ArgumentParser()
    add_circuit_options(parser)
    words = ["--transfer", "re.csv", "im.csv", "--squeezing", "0.4", "--detector", "ppnrd", "--fanout", "4"]
    circuit = circuit_from_options(parser.parse_args([*words, "--mean", "mean.txt", "--hbar", "0.5", "--mirror="]))
    np.testing.assert_allclose(circuit.covs, [single_mode(np.full(4, 0.4))], atol=1e-12)
    np.testing.assert_allclose(circuit.means, [2 * np.arange(12)])
    assert circuit.detector == Detector("ppnrd", 4)
