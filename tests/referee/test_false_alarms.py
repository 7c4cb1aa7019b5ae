"""True shots are rarely rejected, however heavy their tails. benchmarks/false_alarms.py is the full count."""

import numpy as np
import pytest
from constructed import KINDS, judge_seeds, thermal_source
from scipy.stats import binom, nbinom

import gbsmps
from gbsmps.circuits.model import ModelHolder
from gbsmps.referee import matching
from gbsmps.referee.checks.total_moments import mean_p_value
from gbsmps.referee.matching import MatchedShots


def overall(table):
    return table.query("test == 'overall'")["verdict"]


@pytest.mark.parametrize("kind", ["one squeezer", "two squeezers"])
def test_heavy_tails_leave_tests_undecided_and_not_rejected(kind):
    """A t test on the groups alone rejects a quarter to a half of these runs."""
    table = judge_seeds(KINDS[kind](), 2000, range(20))
    assert (overall(table) == "consistent").all()
    undecided = table.query("verdict == 'undecided'")
    # With two squeezers about a fifth of the runs have such a test, and which ones depends on the processor.
    assert undecided["sampler"].nunique() >= 2 and undecided["basis"].str.contains("a few shots decide it").all()


def test_one_thermal_source_over_twenty_modes_is_consistent():
    state = thermal_source(4, 20)
    runs = {seed: state.shots(2000, seed) for seed in range(4)}
    assert (overall(gbsmps.judge(ModelHolder(state.circuit), runs, sectors=[], highest_order=5)) == "consistent").all()


@pytest.mark.parametrize("kind", ["dim pairs", "coherent light", "dim squeezer, clicks", "thermal source, fan-out 8"])
def test_true_shots_of_other_kinds_are_consistent(kind):
    assert (overall(judge_seeds(KINDS[kind](), 1000, range(8))) == "consistent").all()


def test_dim_light_is_not_rejected_for_want_of_its_rare_triples():
    """These seeds have no shot with a pair and a third photon, so that many small terms seem to decide the distance."""
    table = judge_seeds(KINDS["dim pairs"](), 100_000, [10, 16, 37])
    assert (overall(table) == "consistent").all()
    assert (table.query("test == 'three_point_distance'")["verdict"] == "undecided").all()


def test_without_reference_shots_a_heavy_tailed_test_is_undecided(monkeypatch):
    monkeypatch.setattr(matching.ReferenceSupply, "given", lambda *_: None)
    table = judge_seeds(KINDS["one squeezer"](), 2000, range(8))
    assert (overall(table) == "consistent").all()
    assert table.query("verdict == 'undecided'")["basis"].str.contains("no reference shots are in reach").any()


def test_the_paired_test_holds_its_level_on_a_wildly_skewed_score_and_keeps_its_power_beside_outliers():
    rng, matched = np.random.default_rng(0), MatchedShots(None, None, 0.0, "")
    p_values = np.array([matched.compare(*rng.exponential(size=(2, 200)) ** 6).p_value for _ in range(2000)])
    assert (p_values < 0.01).mean() < 0.01 < (p_values < 0.2).mean()
    own, reference = rng.normal(size=(2, 2000)) + np.array([[0.3], [0]])
    own[:20] = -1e6
    assert matched.compare(own, reference).p_value < 1e-6
    assert matched._replace(tvd_bound=0.1).compare(own, reference).p_value > 0.01


@pytest.mark.parametrize(
    ("one", "of_sum", "shots"),
    [
        (binom(1, 1e-5), binom(1000, 1e-5), 1000),
        (binom(100, 0.43), binom(160_000, 0.43), 1600),
        (nbinom(0.5, 0.1), nbinom(50, 0.1), 100),
    ],
)
def test_the_tail_of_a_mean_total_is_no_smaller_than_the_exact_one(one, of_sum, shots):
    counts, threshold = np.arange(400), of_sum.isf(1e-4) + 1
    found = mean_p_value(counts - one.mean(), one.pmf(counts), threshold / shots - one.mean(), shots)
    assert 0.9 < found / (2 * of_sum.sf(threshold - 1)) < 15
