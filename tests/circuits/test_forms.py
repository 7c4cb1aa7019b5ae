"""Each other way to write a state gives its plain covariance, as thewalrus forms it."""

import numpy as np
import pytest
from reference_states import LEAST_P, haar, p_value, probabilities, state
from scipy import signal, stats
from thewalrus import quantum, symplectic

import gbsmps
from gbsmps.circuits.load import load_circuit
from gbsmps.circuits.shape import circuit_shape
from gbsmps.commands import main
from gbsmps.results.circuit import read_circuit, write_circuit
from gbsmps.workflow.config.configuration import load_config

COV, ALPHA = state([0.6, -0.4], [0.9, 0.6]), np.array([0.3 + 0.4j, -0.2 + 0.1j])
MEAN = 2 * np.r_[ALPHA.real, ALPHA.imag]
LADDER = np.kron([[1, 1j], [1, -1j]], np.eye(2)) / np.sqrt(2)
FORMS = {"complex": LADDER @ COV @ LADDER.conj().T, "husimi": quantum.Qmat(COV)}
TRANSFER, ZETA = 0.8 * haar(2, 3), np.array([0.5 * np.exp(0.7j), 0.3 * np.exp(-2j)])


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def transmitted(optics, thermal=0):
    inputs = optics @ np.diag(np.tile(1 + 2 * np.broadcast_to(thermal, 2), 2)) @ optics.T
    return symplectic.passive_transformation(np.zeros(4), inputs, TRANSFER)[1]


@pytest.mark.parametrize("form", FORMS)
def test_ladder_forms(form):
    for mean in ALPHA, np.r_[ALPHA, ALPHA.conj()]:
        circuit = gbsmps.Circuit.from_covariance(FORMS[form], mean, quadratures=form)
        np.testing.assert_allclose(circuit.cov, COV, atol=1e-12)
        np.testing.assert_allclose(circuit.mean, MEAN)
    parts = gbsmps.decompose(FORMS[form], quadratures=form)
    np.testing.assert_allclose(parts.pure + parts.noise, FORMS[form], atol=1e-5)
    pure = gbsmps.Circuit.from_covariance(parts.pure, quadratures=form).cov
    np.testing.assert_allclose(pure, gbsmps.decompose(COV).pure, atol=1e-5)


@pytest.mark.parametrize("form", FORMS)
def test_a_pure_ladder_form_may_be_rounded_in_a_file(form):
    pure = state([0.9, -0.4])
    np.savetxt("m.csv", quantum.Qmat(pure) if form == "husimi" else LADDER @ pure @ LADDER.conj().T, "%.4f", ",")
    np.savetxt("alpha.csv", ALPHA)
    circuit = load_circuit({"covariance": "m.csv", "quadratures": form, "mean": "alpha.csv"})
    np.testing.assert_allclose(circuit.covs[0], pure, atol=2e-3)
    np.testing.assert_allclose(circuit.means[0], MEAN)


@pytest.mark.parametrize(
    ("cov", "options", "message"),
    [
        (FORMS["complex"], {}, "set quadratures to complex"),
        (FORMS["complex"] / 2, {"quadratures": "complex"}, "physical with hbar = 1 and quadratures = complex"),
        (COV, {"quadratures": "husimi"}, r"not a Hermitian matrix of blocks"),
        (FORMS["complex"][np.ix_([0, 2, 1, 3], [0, 2, 1, 3])], {"quadratures": "complex"}, "must stand together"),
        (FORMS["husimi"], {"quadratures": "husimi", "mean": MEAN}, "needs the 2 amplitudes"),
    ],
)
def test_a_wrong_form_is_named(cov, options, message):
    with pytest.raises(ValueError, match=message):
        gbsmps.Circuit.from_covariance(cov, **options)


def test_complex_squeezing_and_thermal_sources():
    """thewalrus's squeezing has the opposite sign."""
    expected = transmitted(symplectic.squeezing(-abs(ZETA), np.angle(ZETA)), [0.2, 0.05])
    circuit = gbsmps.Circuit.from_sources(TRANSFER, ZETA, thermal_photons=[0.2, 0.05])
    np.testing.assert_allclose(circuit.cov, expected, atol=1e-12)
    shots = gbsmps.sample(circuit, 20_000, method="thermal", seed=1)
    with pytest.raises(ValueError, match="no model of thermal_photons"):
        gbsmps.build(circuit, method="distinguishable")
    np.testing.assert_allclose(shots.mean(axis=0), quantum.photon_number_mean_vector(np.zeros(4), expected), rtol=0.06)


def test_the_same_from_files_for_a_two_mode_source(tmp_path):
    np.save("T.npy", TRANSFER)
    np.savetxt("r.csv", ZETA[:1])
    spec = {"transfer": "T.npy", "squeezing": "r.csv", "sources": "two-mode", "thermal_photons": 0.1}
    write_circuit(tmp_path / "circuit.npz", load_circuit(spec), spec)
    stored = read_circuit(tmp_path / "circuit.npz")
    expected = transmitted(symplectic.two_mode_squeezing(0.5, 0.7), 0.1)
    np.testing.assert_allclose(stored.covs[0], expected, atol=1e-12)
    np.testing.assert_allclose(stored.sources.photons, np.full((1, 2), 0.6 * np.cosh(1) - 0.5))

    np.save("parts.npy", [[0.5, 0.2j], [0.4, 0.1]])
    with pytest.raises(ValueError, match=r"parts.npy: .* the same phase"):
        load_circuit({"transfer": "T.npy", "squeezing": "parts.npy", "distinguishable": True})


@pytest.mark.parametrize("method", ["mps", "cavity", "exact"])
def test_dark_counts_add_poissonian_counts(method):
    light, rates = probabilities(COV), [0.1, 0.3]
    expected = signal.convolve(light, np.outer(*stats.poisson.pmf(np.arange(6), np.c_[rates])))[:6, :6]
    circuit = gbsmps.Circuit.from_covariance(COV).with_dark_counts(rates)
    shots = gbsmps.sample(circuit, 5000, method=method, seed=1)
    assert p_value(shots, expected) > LEAST_P > p_value(shots, light)


def test_dark_counts_and_a_marginal_in_the_command_and_the_configuration():
    np.savetxt("dark.txt", [0.5, 0, 0.1])
    np.save("T.npy", transfer := 0.7 * haar(3, 1))
    keys = {"transfer": "T.npy", "squeezing": 0.5, "dark_counts": "dark.txt", "marginal": [2, 0]}
    spec = load_config([], {"datasets": {"mine": keys}}).dataset("mine")["circuit"]
    circuit = load_circuit(spec)
    assert circuit_shape(spec) == (circuit.parts, circuit.modes) == (2, 2)
    np.testing.assert_allclose(circuit.photons().sum(axis=0), 0.49 * np.sinh(0.5) ** 2 + np.array([0.1, 0.5]))

    words = "--transfer T.npy --squeezing 0.5 --dark-counts dark.txt --marginal 2 0 --chi 9 --shots 500 --seed 1"
    main(["sample", *words.split(), "--out=shots.npy"])
    same = gbsmps.Circuit.from_sources(transfer, 0.5).with_dark_counts([0.5, 0, 0.1]).marginal([2, 0])
    np.testing.assert_array_equal(np.load("shots.npy"), gbsmps.sample(same, 500, chi=9, seed=1))
    for wrong, message in ({"marginal": [3]}, "marginal: .* 0 to 2"), ({"thermal_photons": -1}, "outside 0 to"):
        with pytest.raises(ValueError, match=message):
            load_circuit(spec | wrong)
