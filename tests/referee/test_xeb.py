"""The verdict of XEB, in listed sectors and against reference shots, and what a sector costs."""

import numpy as np
import pytest
from drawing import classical_shots, exact_shots
from enumerated import random_circuit
from scipy.stats import binom

import gbsmps
from gbsmps.circuits.model import Detector, Model, ModelHolder
from gbsmps.referee.checks.tvd_and_xeb import CrossEntropy
from gbsmps.referee.condition import Condition
from gbsmps.referee.measurement import Measurement
from gbsmps.referee.sectors import plan, probabilities
from gbsmps.referee.sectors.measurement import measure_sectors
from gbsmps.referee.sectors.plan import Sector, SectorRequest, plan_sectors
from gbsmps.referee.sectors.references import SectorReferences
from gbsmps.referee.sectors.score_sums import LikeTerms, ScoreSum
from gbsmps.referee.sectors.tallies import Tally, tally_samplers
from gbsmps.results.sectors import read_references, read_tallies, write_tallies
from gbsmps.results.shots import shots_by_name
from gbsmps.samplers.baselines.classical import classical_inputs
from gbsmps.truth.accuracy import Values
from gbsmps.truth.probabilities.importance import ProbabilityEstimator
from gbsmps.truth.reference import total_distributions

#: One photon in 200 modes. Most of the chance is in a few, and the rest spans ten decades.
SKEWED = np.concatenate([[60, 25, 10], np.logspace(0, -10, 196), [0]])
SKEWED /= SKEWED.sum()
IMPOSSIBLE = len(SKEWED) - 1
ONE_PHOTON = Model(None, np.zeros((1, 2 * len(SKEWED))))


def xeb_of(sectors):
    (finding,) = CrossEntropy(None, None).findings(Measurement(sectors=sectors))
    return finding


def judged(modes, reference=None, tvd_bound=0.0):
    """The finding for shots of one photon in these `modes`. Without `reference` shots, the sector is listed."""
    sector = Sector(1, len(SKEWED), 1.0, listed=reference is None, shots=10**6)
    drawn, counts = np.unique(modes, return_counts=True)
    references = SectorReferences({} if reference is None else {1: reference[:, None]}, tvd_bound)
    tallies = {"own": {1: Tally(drawn[:, None].astype(np.uint16), counts)}}

    def exact(_, patterns):
        return Values(SKEWED[patterns[:, 0]], np.zeros(len(patterns)))

    (measured,) = measure_sectors(ONE_PHOTON, [sector], tallies, exact, references)
    return xeb_of([measured.samplers["own"]])


def true_modes(rng, shots, power=1.0):
    return rng.choice(len(SKEWED), shots, p=SKEWED**power / (SKEWED**power).sum())


@pytest.mark.parametrize("listed", [True, False])
def test_few_true_shots_with_heavy_tails_are_rarely_rejected(listed):
    rng = np.random.default_rng(0)
    found = [judged(true_modes(rng, 100), None if listed else true_modes(rng, 100)) for _ in range(300)]
    p_values = np.array([finding.p_value for finding in found])
    for level in 0.01, 0.2:
        assert (p_values <= level).sum() <= binom.isf(0.01, len(found), level)


@pytest.mark.parametrize("listed", [True, False])
def test_impossible_shots_hide_no_fault(listed):
    """These shots favour likely patterns, and the impossible ones bring their XEB down to the ideal."""
    rng = np.random.default_rng(0)
    reference, shots = None if listed else true_modes(rng, 3000), true_modes(rng, 3000, power=1.2)
    plain = judged(shots, reference)
    shots[: round(3000 * (plain.value - plain.ideal) / 32)] = IMPOSSIBLE
    masked = judged(shots, reference)
    assert abs(masked.value - masked.ideal) < masked.error < 1.05 * plain.error
    assert max(plain.p_value, masked.p_value) < 1e-4
    assert masked.upper > 0.8 * plain.upper


@pytest.mark.parametrize(("number", "chance", "observed"), [(30, 0.5, 25), (100, 0.001, 3), (10**6, 0.3, 298_000)])
def test_the_p_value_of_a_sum_is_its_exact_tail(number, chance, observed):
    terms = [LikeTerms(np.array([0, 64]), np.array([1 - chance, chance]), share * number // 10) for share in (3, 7)]
    tail = min(binom.sf(observed - 1, number, chance), binom.cdf(observed, number, chance))
    assert ScoreSum(64 * observed, terms, 0).p_value == pytest.approx(2 * tail, rel=1e-3)


def test_the_references_own_distance_from_the_truth_is_allowed_for():
    rng, power = np.random.default_rng(0), 1.1
    distance = abs(SKEWED**power / (SKEWED**power).sum() - SKEWED).sum() / 2
    shots, reference = true_modes(rng, 50_000), true_modes(rng, 50_000, power)
    assert judged(shots, reference).p_value < 1e-9
    assert judged(shots, reference, tvd_bound=distance).p_value > 0.01


def test_too_few_reference_shots_give_no_verdict():
    rng = np.random.default_rng(0)
    finding = judged(true_modes(rng, 1000), true_modes(rng, 10))
    assert finding.p_value is None and "against 10 exact shots; a verdict needs 100" in finding.basis


def test_estimated_xeb_of_clicks_passes_true_shots_and_rejects_thermal_light():
    circuit = random_circuit(10, Detector("threshold"), squeezing=0.6, transmission=0.7)
    shots = {"true": exact_shots(circuit, 3000, 0)}
    shots["thermal"] = classical_shots(classical_inputs(circuit, "thermal"), 3000, 0)
    sources, totals = shots_by_name(shots, circuit.modes, None), total_distributions(circuit, halves=False).total
    sectors = plan_sectors(circuit, totals, SectorRequest([], estimated=[2], xeb_shots=600), sources)
    tallies = tally_samplers(circuit, sectors, sources)
    (measured,) = measure_sectors(circuit, sectors, tallies, probabilities.SectorProbabilities(circuit))
    true, thermal = (xeb_of([measured.samplers[name]]) for name in shots)
    assert true.p_value > 0.01 and thermal.p_value < 1e-3


def test_estimates_that_fail_leave_the_sector_out_with_a_warning(monkeypatch):
    monkeypatch.setattr(ProbabilityEstimator, "_estimate", lambda *_: (0.0, np.inf))
    circuit, shots = ModelHolder(random_circuit(8)), np.random.default_rng(0).multinomial(3, [1 / 8] * 8, 200)
    with pytest.warns(UserWarning, match="sector 3 is left out, as its probabilities cannot be estimated"):
        assert gbsmps.score_sectors(circuit, shots, [], estimated_sectors=[3])["sectors"] == []
    with pytest.warns(UserWarning, match="sector 3 is left out for "):
        (sector,) = gbsmps.score_sectors(circuit, shots[:10], [], estimated_sectors=[3])["sectors"]
    assert sector["scores"]["samples"]["xeb"] is None


def test_a_sector_of_jiuzhang_1_that_holds_two_shots_costs_two_probabilities(mirror, monkeypatch):
    """The totals are those of a file that was cut to 21 to 32 clicks. Estimates stand in for the 10 s of exact sums."""
    circuit, rng, computed = gbsmps.Circuit.published("J1", mirror=mirror), np.random.default_rng(0), []
    totals = np.concatenate([[21, 21], rng.integers(22, 33, 398)])
    shots = rng.permuted(np.arange(100) < totals[:, None], axis=1).astype(np.int8)

    def counted(model, patterns, *_, **__):
        computed.append(len(patterns))
        return Values(ProbabilityEstimator(model)(patterns).values, np.zeros(len(patterns)))

    for module in plan, probabilities:
        monkeypatch.setattr(module, "pattern_probabilities", counted)
    (sector,) = gbsmps.score_sectors(circuit, shots, [21], exact_hours=0.005)["sectors"]
    assert computed == [2]
    assert sector["scores"]["samples"]["shots"] == 2 and sector["scores"]["samples"]["xeb_error"] > 0


def test_selected_shots_are_planned_in_the_sectors_that_they_fill():
    circuit = random_circuit(8)
    totals, request = total_distributions(circuit, halves=False).total, SectorRequest([2, 7], tvd_shots=10, hours=1e-4)

    def planned(condition):
        return [sector.total for sector in plan_sectors(circuit, totals, request, {}, [2000], condition=condition)]

    assert planned(None) == [2, 7]
    assert planned(Condition.of((1, 3), None)) == [2] and planned(Condition.of(None, {0: 1})) == []
    with pytest.raises(ValueError, match="Sector 7 needs 4,000 probabilities"):
        planned(Condition.of(7, None))


def test_reference_shots_are_stored_with_the_tallies(tmp_path):
    patterns = np.array([[3, 4], [0, 1]], np.uint16)
    write_tallies(tmp_path / "t.npz", {"experiment": None}, SectorReferences({2: patterns}, 0.02))
    references = read_references(tmp_path / "t.npz")
    assert references.patterns[2].tolist() == patterns.tolist() and references.tvd_bound == 0.02
    assert read_tallies(tmp_path / "t.npz") == {"experiment": None}
