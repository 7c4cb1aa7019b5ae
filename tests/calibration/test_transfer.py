"""Errors in the entries of T."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy.spatial.distance import squareform

import gbsmps
from gbsmps import Circuit
from gbsmps.calibration.data import observe_shots
from gbsmps.calibration.diagnosis import diagnose
from gbsmps.calibration.effects import EFFECTS
from gbsmps.calibration.entries import Entries, Prior
from gbsmps.calibration.light import Light
from gbsmps.calibration.moments import Moments, Prediction
from gbsmps.calibration.triples import TripleModel
from gbsmps.circuits.model import Model
from gbsmps.referee.statistics import PublishedStatistics
from gbsmps.truth.cumulants import exact_cumulants, exact_variances
from gbsmps.truth.subsets import all_subsets

NOMINAL = Circuit.random("haar", 12, squeezers=4, squeezing=0.8)
ERRORS = np.random.default_rng(0).normal(size=(12, 4, 2)) @ [1, 1j] / np.sqrt(2)
TRUE = NOMINAL.transfer * (1 + 0.1 * ERRORS)


def exact_shots(circuit, shots):
    return gbsmps.sample(circuit, shots, method="exact", seed=0, threads=1)


@cache
def shots_of_true():
    return exact_shots(Circuit.from_sources(TRUE, 0.8), 100_000)


def distance(circuit, device):
    """Of their pairs' covariances. The phase of a row of T cannot be seen."""
    pairs = all_subsets(device.modes, 2)
    return np.linalg.norm(gbsmps.exact_cumulants(circuit, pairs) - gbsmps.exact_cumulants(device, pairs))


def mesh(odd_one):
    rng, unitary = np.random.default_rng(9), np.eye(8, dtype=complex)
    for layer in range(8):
        for mode in range(layer % 2, 7, 2):
            through, phase = odd_one if (layer, mode) == (2, 2) else 0.5, np.exp(2j * np.pi * rng.random())
            splitter = np.sqrt([[through, 1 - through], [1 - through, through]]) * [[phase, -1], [phase, 1]]
            unitary[mode : mode + 2] = splitter @ unitary[mode : mode + 2]
    return Circuit.from_sources(np.sqrt(0.5) * unitary[:, :4], [0.8, 0.7, 0.9, 0.8])


def test_one_wrong_beam_splitter():
    fit = gbsmps.calibrate(mesh(0.5), exact_shots(mesh(0.4), 40_000))
    assert fit.causes == ["transfer"] and "held-out" in str(fit)
    assert distance(fit.circuit, mesh(0.4)) < 0.7 * distance(mesh(0.5), mesh(0.4))


@pytest.mark.parametrize("options", [{}, {"transfer_error": 0.1 * abs(NOMINAL.transfer)}, {"detector": "threshold"}])
def test_the_fitted_circuit_is_nearer_to_the_device(options):
    shots, device = shots_of_true().clip(0, 1 if "detector" in options else None), Circuit.from_sources(TRUE, 0.8)
    fit = gbsmps.calibrate(NOMINAL, shots, held_out=0, **options)
    assert fit.causes == ["transfer"]
    assert distance(Circuit.from_sources(fit.circuit.transfer, 0.8), device) < 0.35 * distance(NOMINAL, device)


def test_an_entry_without_an_error_stays():
    fit = gbsmps.calibrate(NOMINAL, shots_of_true(), transfer_error=0.02 * np.tri(12, 4), effects=["transfer"])
    moved = abs(fit.circuit.transfer - NOMINAL.transfer) > 1e-12
    assert (moved == np.tri(12, 4)).all()


def test_a_wrong_phase_is_still_seen_beside_it():
    turned = Circuit.from_sources(NOMINAL.transfer * np.exp([0, 0, -0.4j, 0]), 0.8)
    fit = gbsmps.calibrate(turned, shots_of_true(), held_out=0)
    row = fit.parameters.set_index(["effect", "index"]).loc["phase", 2]
    assert set(fit.causes) == {"transfer", "phase"} and abs(row["value"] - 0.4) < 3.5 * row["error"] < 0.2


def published_by(device, shots):
    """Its raw moments up to order 3, with the noise of independent modes."""
    rng, subsets = np.random.default_rng(0), [all_subsets(device.modes, order) for order in (1, 2, 3)]
    variances = exact_variances(device)
    means, pairs, triples = (
        exact_cumulants(device, rows) + rng.normal(size=len(rows)) * np.sqrt(variances[rows].prod(axis=1) / shots)
        for rows in subsets
    )
    (a, b, c), covariances = subsets[2].T, squareform(pairs)
    triples += means[a] * covariances[b, c] + means[b] * covariances[a, c] + means[c] * covariances[a, b]
    raw = [means, pairs + means[subsets[1]].prod(axis=1), triples + means[subsets[2]].prod(axis=1)]
    return PublishedStatistics(shots, raw, halves=np.ones((1, 1)))


@pytest.mark.slow
@pytest.mark.parametrize("apart", [0, 0.5])
def test_a_second_schmidt_mode_gets_a_t_of_its_own_only_if_it_has_one(apart):
    nominal = Circuit.random("haar", 20, squeezers=3, squeezing=1.0, transmission=0.3, detector="threshold")
    first, second = np.random.default_rng(0).normal(size=(2, 20, 3, 2)) @ [1, 1j] / np.sqrt(2)
    transfers = nominal.transfer * (1 + 0.1 * first) * np.array([1 + 0 * second, 1 + apart * second])
    squeezing = np.arcsinh(np.sinh(1.0) * np.sqrt([0.8, 0.2]))
    covs = [Circuit.from_sources(*own).cov for own in zip(transfers, squeezing, strict=True)]
    device = Model(np.array(covs), np.zeros((2, 40)), nominal._circuit.detector)
    fit = diagnose(nominal._circuit, published_by(device, 10**8)).fit
    assert {"transfer", "distinguishable"} <= {cause.name for cause in fit.causes}
    assert fit.circuit.inputs == (6 if apart else 3)
    before, after = fit.refinement.held_out["triple"]
    assert before > 3 and after < 1.3


@pytest.mark.parametrize("errors", [np.ones((4, 12)) / 10, -0.1, 0, 2, np.nan, "wide"])
def test_bad_errors(errors):
    with pytest.raises(ValueError, match="transfer_error: "):
        gbsmps.calibrate(NOMINAL, np.zeros((2000, 12), int), transfer_error=errors)


def faulty(detector):
    """Two-mode sources with every effect, and with a T for each Schmidt mode."""
    circuit = Circuit.from_sources(TRUE[:5], [0.9, 0.5], sources="two-mode", detector=detector)._circuit
    rng, prior = np.random.default_rng(1), replace(Prior.of(circuit), widths=(0.1, 0.3))
    settings = {own.name: own.nominal + rng.uniform(0.02, 0.1, own.size(Light.of(circuit))) for own in EFFECTS}

    def predict(coordinates, shifts=None):
        light = prior.light(Light.of(circuit), prior.change(coordinates))
        return Prediction(light, settings | (shifts or {}), bins=2)

    return prior, settings, rng.normal(size=(5, 16)), predict


def test_the_triples_are_those_of_the_fitted_circuit():
    *_, coordinates, predict = faulty("threshold")
    prediction, model = predict(coordinates), TripleModel(5, all_subsets(5, 3))
    for circuit in prediction.light.as_circuit(), prediction.light.as_covariances():
        exact = exact_cumulants(circuit, all_subsets(5, 3))
        assert model.cumulants(model.chances(prediction)) == pytest.approx(exact, abs=1e-12)


@pytest.mark.parametrize("detector", ["pnr", "threshold"])
def test_one_pass_back_agrees_with_finite_differences(detector):
    (prior, settings, coordinates, predict), rng = faulty(detector), np.random.default_rng(2)
    model, prediction = TripleModel(5, all_subsets(5, 3)), predict(coordinates)
    factors = Moments(*(rng.normal(size=len(own)) for own in prediction.moments))._replace(variances=np.zeros(5))
    of_triples = 100 * rng.normal(size=10)

    def total(*point):
        own = predict(*point)
        return np.concatenate(own.moments) @ np.concatenate(factors) + model.with_gradient(own)[0] @ of_triples

    gradients = prediction.gradient(factors), model.with_gradient(prediction)[1](of_triples)
    by_parameters, by_parts = (sum(own) for own in zip(*map(prediction.pulled_back, gradients), strict=True))
    steps = [(name, 1e-5 * unit) for name, values in settings.items() for unit in np.eye(len(values))]
    ends = [[total(coordinates, {name: settings[name] + own}) for own in (step, -step)] for name, step in steps]
    assert by_parameters == pytest.approx(np.subtract(*np.transpose(ends)) / 2e-5, abs=1e-5)
    step = 1e-5 * rng.normal(size=coordinates.shape)
    by_coordinates = prior.by_coordinates(np.array([by_parts[own].sum(axis=0) for own in prior.parts]))
    assert np.sum(by_coordinates * step) == pytest.approx((total(coordinates + step) - total(coordinates - step)) / 2)


def test_the_entries_absorb_what_a_direct_solution_does():
    (prior, _, coordinates, predict), rng = faulty("threshold"), np.random.default_rng(2)
    observed, weights = observe_shots(prior.circuit, [rng.integers(2, size=(1000, 5))]), rng.uniform(100, 300, 20)
    entries, step = Entries(predict(coordinates), observed, weights, prior), 1e-5 * rng.normal(size=coordinates.shape)
    more, less = (weights * observed.select(predict(coordinates + own).moments) for own in (step, -step))
    matrix, columns = entries.matrix(), rng.normal(size=(20, 3)).astype(np.float32)
    assert matrix @ step.ravel() == pytest.approx((more - less) / 2, abs=1e-9)
    assert entries.absorb(columns)[0] == pytest.approx(
        np.linalg.solve(matrix @ matrix.T + np.eye(20), columns), abs=0.01
    )
