"""gbsmps.Circuit, and the work on a large circuit's span against the same work on its covariance."""

from dataclasses import replace

import numpy as np
import pytest
from reference_states import largest_moment_deviation
from scipy import sparse
from thewalrus import symplectic

import gbsmps
from gbsmps import Circuit
from gbsmps.decomposition.mixture import SpanMixture, mixtures_of
from gbsmps.decomposition.split import OnSpan, decompose_circuit
from gbsmps.gaussian.detectors import Detector
from gbsmps.referee.checks.pairing import Pairing
from gbsmps.referee.measurement import Measurement
from gbsmps.referee.statistics import count_into, histogram_for
from gbsmps.results.circuit import read_circuit, read_decomposition, write_circuit, write_decomposition
from gbsmps.runtime import limits
from gbsmps.samplers.mps.cuts.assemble import spectra
from gbsmps.simulation.cost.centre import centre_spectrum
from gbsmps.truth.cumulants import exact_cumulants
from gbsmps.truth.reference import ground_truth, total_distributions
from gbsmps.truth.totals.distributions import compare_distribution
from gbsmps.workflow.analysis.cavity_map import cavity_map
from gbsmps.workflow.figures.cavity_limits import plot_cavity_map


@pytest.fixture(params=[0, 0.4], ids=["uniform", "uneven"])
def spanned(request, monkeypatch):
    monkeypatch.setattr(limits, "DENSE_MODES", 4)
    return Circuit.random("haar", 70, squeezers=6, squeezing=1.3, transmission=0.4, unevenness=request.param)


def test_sources_give_thewalruss_covariance():
    rng = np.random.default_rng(0)
    transfer, r = (rng.normal(size=(5, 3)) + 1j * rng.normal(size=(5, 3))) / 6, np.array([0.3, -0.5, 0.8])
    _, expected = symplectic.passive_transformation(np.zeros(6), np.diag(np.exp(2 * np.r_[r, -r])), transfer)
    for matrix in transfer, sparse.csr_array(transfer):
        np.testing.assert_allclose(Circuit.from_sources(matrix, r).cov, expected, atol=1e-12)
    marginal = Circuit.from_sources(transfer, r).marginal([4, 1])
    np.testing.assert_allclose(marginal.cov, expected[np.ix_(*[[4, 1, 9, 6]] * 2)], atol=1e-12)


def test_a_circuit_keeps_its_detector_unless_another_is_named():
    circuit = Circuit.random("haar", 4, squeezing=0.8, detector="threshold")
    clicks, photons = (gbsmps.sample(circuit, 200, seed=1, detector=kind) for kind in (None, "pnr"))
    assert circuit.detector == "threshold"
    np.testing.assert_array_equal(clicks, photons.clip(max=1))
    assert photons.max() > 1


def test_the_span_gives_the_dense_decomposition_and_mixture(spanned):
    circuit = spanned._circuit
    (part,), (dense,) = decompose_circuit(circuit), decompose_circuit(replace(circuit, given=spanned.cov[None]))
    assert isinstance(part, OnSpan)
    np.testing.assert_allclose(part.pure, dense.pure, atol=2e-5)
    np.testing.assert_allclose(part.pure + part.noise, spanned.cov, atol=2e-5)
    (small,), (whole,) = mixtures_of(circuit, [part]), mixtures_of(circuit, [dense])
    assert isinstance(small, SpanMixture)
    z = whole.displacements(np.random.default_rng(0), 3)
    for method in "loops", "later_pairs", "log_prefactor":
        np.testing.assert_allclose(getattr(small, method)(z), getattr(whole, method)(z), atol=2e-4)


def test_shots_on_the_span_have_the_right_moments(spanned):
    shots = gbsmps.sample(spanned, 40_000, method="cavity", seed=1)
    assert largest_moment_deviation(shots[:, :12], spanned.marginal(range(12)).cov) < 4.5
    assert shots.sum(axis=1).var() == pytest.approx((np.sum(spanned.cov**2) - 140) / 8, rel=0.04)


def test_sampling_forms_no_covariance(spanned, monkeypatch):
    covs = type(spanned._circuit).covs.func

    def only_on_the_span(circuit):
        """The audit's witnesses take a set of modes, or the sources' span if that is smaller."""
        assert circuit.modes <= spanned._circuit.inputs + circuit.parts < spanned.modes
        return covs(circuit)

    monkeypatch.setattr(type(spanned._circuit), "covs", property(only_on_the_span))
    monkeypatch.setattr("gbsmps.decomposition.split.spread", None)
    assert gbsmps.build(spanned, method="cavity").audit(50, seed=0).bound < 0.2


@pytest.mark.parametrize("method", ["thermal", "squashed", "thermal-approximation"])
def test_baselines_on_the_span_are_the_dense_ones(spanned, method, monkeypatch):
    totals = [gbsmps.sample(spanned, 40_000, method=method, seed=1).sum(axis=1)]
    monkeypatch.setattr(limits, "DENSE_MODES", 1000)
    totals.append(gbsmps.sample(spanned, 40_000, method=method, seed=2).sum(axis=1))
    np.testing.assert_allclose(*([total.mean(), total.std()] for total in totals), rtol=0.025)


def test_stores_hold_no_covariance(spanned, tmp_path):
    circuit, parts = spanned._circuit, decompose_circuit(spanned._circuit)
    write_circuit(tmp_path / "circuit.npz", circuit, {})
    write_decomposition(tmp_path / "parts.npz", parts, {})
    assert sum(file.stat().st_size for file in tmp_path.iterdir()) < spanned.cov.nbytes / 4
    np.testing.assert_array_equal(read_circuit(tmp_path / "circuit.npz").covs, circuit.covs)
    np.testing.assert_array_equal(read_decomposition(tmp_path / "parts.npz")[0].pure, parts[0].pure)


def test_the_jiuzhang4_model_is_a_banded_isometry():
    circuit = Circuit.random("jiuzhang4", squeezers=8, transmission=0.51)
    transfer = circuit._circuit.sources.transfer
    assert (circuit.modes, circuit.detector) == (16 * 257, "threshold")
    np.testing.assert_allclose(transfer.conj().T @ transfer, 0.51 * np.eye(8), atol=1e-12)
    np.testing.assert_array_equal(transfer[16:, 4:], transfer[:-16, :4])
    assert np.count_nonzero(transfer, axis=0).tolist() == [4096] * 8


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Circuit.from_sources(2 * np.eye(2), 1), "transfer: the largest singular value is 2"),
        (lambda: Circuit.from_sources(np.eye(2), [1, 1, 1]), "squeezing: it lists 3 squeezers"),
        (lambda: Circuit.random("jiuzhang4", squeezers=4000), "squeezers must be a whole number from 4 to 1,480"),
        (lambda: Circuit.random("jiuzhang4", squeezers=6), "four in each time bin"),
        (lambda: Circuit.random("jiuzhang4", 100), "Leave random.modes out"),
        (lambda: Circuit.random("haar", 4, transmission=1.5), "transmission must be from 0 to 1"),
        (lambda: Circuit.random("haar", 4).marginal([0, 0]), "distinct whole numbers from 0 to 3"),
        (lambda: Circuit.random("haar", 4).marginal([4]), "distinct whole numbers from 0 to 3"),
    ],
)
def test_bad_input(make, message):
    with pytest.raises(ValueError, match=message):
        make()


def test_the_centre_cut_on_the_span_is_the_sweeps(spanned):
    (part,) = decompose_circuit(spanned._circuit)
    np.testing.assert_allclose(centre_spectrum(part), spectra(part.pure, np.arange(70))[34][:6], atol=1e-7)


def test_a_large_circuit_is_planned_without_a_sweep(spanned):
    mps, cavity = gbsmps.plan(spanned, error=0.01), gbsmps.plan(spanned, tvd=0.05)
    assert (mps.counted, mps.order, cavity.method, cavity.provisional) == (True, "given", "cavity", True)
    assert 1 < mps.chi <= gbsmps.build(spanned.cov, error=0.01, order="given").chi + 1


def test_the_map_shows_the_bound_rising_with_the_transmission(tmp_path):
    found = cavity_map((4,), (0.2, 0.9))
    assert (found["bound"][:, 0, 1] > 3 * found["bound"][:, 0, 0]).all()
    plot_cavity_map(tmp_path / "map.png", found)


def test_cumulants_by_sources_are_the_dense_ones(spanned):
    circuit, subsets = spanned._circuit, np.array([[3, 60, 11], [0, 1, 69]])
    dense = exact_cumulants(replace(circuit, given=spanned.cov[None]), subsets)
    np.testing.assert_allclose(exact_cumulants(circuit, subsets), dense, rtol=1e-9)


def test_binned_totals_are_those_of_shots(monkeypatch):
    monkeypatch.setattr(limits, "DENSE_MODES", 4)
    circuit = Circuit.random("haar", 500, squeezers=50, squeezing=1.9, transmission=0.2)
    photons = gbsmps.sample(circuit, 5000, method="cavity", seed=1)
    for detector in Detector(), Detector("threshold"), Detector("ppnrd", 2):
        sums = detector.count_at_random(photons, np.random.default_rng(0)).reshape(-1, 2, 250).sum(axis=2).T
        truths = total_distributions(replace(circuit._circuit, detector=detector))
        for truth, counts in zip(truths, ([sums.sum(axis=0)], sums), strict=True):
            for scale in 1.0, 1.15:
                count_into(seen := histogram_for(truth), truth, *(np.multiply(counts, scale).astype(int)))
                found = compare_distribution(truth, seen / 5000, 5000)
                assert (found["tvd"] < found["tvd_floor"] + 2 * truth.error + 0.01) == (scale == 1)


def test_the_referee_tells_the_truth_from_classical_light_by_sources(monkeypatch):
    monkeypatch.setattr(limits, "DENSE_MODES", 4)
    circuit = Circuit.random("haar", 60, squeezers=12, squeezing=1.3, transmission=0.4, detector="threshold")
    shots = {method: gbsmps.sample(circuit, 20_000, method=method, seed=1) for method in ("cavity", "squashed")}
    table = gbsmps.judge(circuit, shots, highest_order=3).set_index(["test", "sampler"])
    assert table.loc["overall"].verdict.tolist() == ["consistent", "rejected"]
    for test in "bayes_squashed", "pairing":
        assert table.loc[test].verdict.tolist() == ["consistent", "rejected"]
    assert table.loc["bayes_squashed", "cavity"].value > 0 > table.loc["bayes_squashed", "squashed"].value


def test_the_pairing_test_rarely_rejects_true_shots_of_a_skewed_score(monkeypatch):
    """Hot sources are classical, so their exact shots are cheap."""
    monkeypatch.setattr(limits, "DENSE_MODES", 4)
    circuit = Circuit.random("haar", 30, squeezers=2, squeezing=0.5, transmission=0.8)._circuit
    circuit = replace(circuit, sources=replace(circuit.sources, thermal=np.ones((1, 2))))
    truth, p_values = ground_truth(circuit), []
    for shots in np.split(gbsmps.sample(circuit.covs[0], 400_000, chi=1, seed=1), 400):
        (test := Pairing(circuit, truth)).see(shots)
        p_values += [found.p_value for found in test.findings(Measurement())]
    assert np.mean(np.less(p_values, 0.01)) <= 0.02 and np.mean(np.less(p_values, 0.3)) > 0.2
