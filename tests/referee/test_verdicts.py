"""The referee against true samplers and a gallery of spoofers."""

import io
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from drawing import classical_shots, exact_shots
from enumerated import detected_table, draw, photon_table, random_circuit

import gbsmps
from gbsmps.calibration.overall import OverallFit, calibrated
from gbsmps.circuits.model import Detector, ModelHolder
from gbsmps.commands import main
from gbsmps.referee import registry
from gbsmps.referee.judging import Referee
from gbsmps.referee.measurement import measure_low_orders
from gbsmps.referee.protocol import FALSE_ALARMS, Finding
from gbsmps.referee.protocol import Test as Check
from gbsmps.referee.scores import low_order_scores
from gbsmps.referee.sectors.measurement import measure_sectors
from gbsmps.referee.sectors.plan import SectorRequest, plan_sectors
from gbsmps.referee.sectors.probabilities import SectorProbabilities
from gbsmps.referee.sectors.tallies import tally_samplers
from gbsmps.referee.verdicts import verdict_table
from gbsmps.results.shots import published_statistics, shots_by_name
from gbsmps.samplers.baselines.classical import classical_inputs
from gbsmps.truth.reference import ground_truth

CIRCUIT, SHOTS = random_circuit(6, squeezing=0.7), 20_000


def chain_of(shots, rng):
    """A Markov chain with the right marginal, which stays where it is a tenth of the time."""
    return shots[np.maximum.accumulate(np.arange(len(shots)) * (rng.random(len(shots)) > 0.1))]


def likeliest(shots):
    """Right totals, but always the commonest pattern of each."""
    patterns, counts = np.unique(shots, axis=0, return_counts=True)
    totals = patterns.sum(axis=1)
    best = {total: patterns[totals == total][counts[totals == total].argmax()] for total in set(totals)}
    return np.array([best[total] for total in shots.sum(axis=1)])


@pytest.fixture(scope="module")
def gallery():
    rng, (right, other) = np.random.default_rng(0), np.split(exact_shots(CIRCUIT, 2 * SHOTS, 0), 2)
    squashed = classical_shots(classical_inputs(CIRCUIT, "squashed"), SHOTS, 0)
    spoofers = {
        "likeliest": likeliest(other),
        "a fifth likeliest": np.where(rng.random((SHOTS, 1)) < 0.2, likeliest(other), other),
        "squashed": squashed,
        "independent modes": rng.permuted(other, axis=0),
        "modes swapped": other[:, ::-1],
        "vacuum": 0 * other,
        "each twice": rng.permutation(np.tile(other[: SHOTS // 2], (2, 1))),
        "small pool": other[rng.integers(1000, size=SHOTS)],
        "sticky chain": chain_of(other, rng),
        "sorted": other[np.argsort(other.sum(axis=1), kind="stable")],
        "few": squashed[:200],
        "one": other[:1],
    }
    table = gbsmps.judge(ModelHolder(CIRCUIT), {"right": right, **spoofers}, sectors=[2, 3], splits={"odd": [1, 3, 5]})
    return table.set_index(["sampler", "test"]).sort_index()


def test_the_true_sampler_alone_is_consistent_and_wins(gallery):
    overall = gallery.xs("overall", level="test")
    assert set(gallery.loc["right", "verdict"]) == {"consistent", "no data"}  # one subset of order 6 has no slope
    assert (
        overall.query("verdict == 'consistent'").index.tolist()
        == overall.query("rank == 1").index.tolist()
        == ["right"]
    )
    assert (gallery["basis"].str.len() > 10).all()


@pytest.mark.parametrize(
    ("spoofer", "test"),
    [
        ("likeliest", "xeb"),
        ("a fifth likeliest", "xeb"),
        ("squashed", "two_point_slope"),
        ("independent modes", "totals"),
        ("independent modes", "split_odd"),
        ("modes swapped", "tvd"),
        ("vacuum", "means"),
        ("each twice", "repeats"),
        ("small pool", "overall"),
        ("sticky chain", "dependence"),
        ("sorted", "dependence"),
    ],
)
def test_a_spoofer_is_rejected(gallery, spoofer, test):
    assert gallery.loc[(spoofer, test), "verdict"] == gallery.loc[(spoofer, "overall"), "verdict"] == "rejected"


@pytest.mark.filterwarnings("ignore::gbsmps.AccuracyWarning")
def test_a_slope_and_a_distance_are_measured_once_and_their_two_errors_have_two_names():
    """Classical light scatters less than true shots would, so its tests' errors are above its own."""
    circuit = ModelHolder(CIRCUIT)
    shots = gbsmps.sample(circuit, 5000, method="thermal-approximation", seed=1)
    scores, table = gbsmps.score(circuit, shots), gbsmps.judge(circuit, shots, sectors=[]).set_index("test")
    for order in ("two_point", "three_point"):
        for key, test in {"slope": "slope", "corrected_distance": "distance"}.items():
            own, row = scores[order], table.loc[f"{order}_{test}"]
            assert (row["value"], row["error"]) == (own[key], own[f"{key}_test_error"])
            assert row["error"] >= own[f"{key}_error"]
            assert ("modelled error" in row["basis"]) == (row["error"] > own[f"{key}_error"])
    assert scores["two_point"]["slope_test_error"] > scores["two_point"]["slope_error"]


def test_a_sector_is_measured_once():
    shots = exact_shots(CIRCUIT, 5000, 0)
    (sector,) = gbsmps.score_sectors(ModelHolder(CIRCUIT), shots, [2])["sectors"]
    table = gbsmps.judge(ModelHolder(CIRCUIT), shots, sectors=[2], highest_order=3).set_index("test")
    scores = sector["scores"]["samples"]
    assert table.loc["xeb", ["value", "ideal"]].tolist() == [scores["xeb"], sector["exact_xeb"]]
    assert table.loc["tvd", ["value", "ideal"]].tolist() == pytest.approx([scores["tvd"], sector["tvd_floor"]])


def test_xeb_is_two_sided(gallery):
    row = gallery.loc["likeliest", "xeb"]
    assert row["value"] > row["ideal"] and row["upper"] > gallery.loc[("right", "xeb"), "upper"]


@pytest.mark.parametrize("spoofer", ["few", "one", "each twice", "sticky chain", "sorted"])
def test_few_or_dependent_shots_are_not_ranked(gallery, spoofer):
    assert gallery.loc[spoofer, "rank"].isna().all() and gallery.loc[(spoofer, "overall"), "verdict"] != "consistent"


@pytest.mark.parametrize("unknown", [None, np.nan])
def test_an_unknown_error_gives_no_verdict(unknown):
    known = [Finding(name, "", 5000, 0.1, 0.1, 0, 0.5, 0.4) for name in "abc"]
    table = verdict_table({"sure": known, "unsure": [row._replace(error=unknown, upper=0.01) for row in known]})
    unsure = table.query("sampler == 'unsure'")
    assert set(unsure["verdict"]) == {"undecided"} and unsure["rank"].isna().all()


def test_nobody_wins_on_one_statistic_or_by_few_shots():
    def findings(shots, p_value, *uppers):
        return [Finding(name, "", shots, 0, 0.1, 0, p_value, upper) for name, upper in zip("abc", uppers, strict=True)]

    field = {"sound": findings(10**6, 0, 1, 1, 1), "tuned": findings(10**6, 0, 1e-6, 2, 2)}
    table = verdict_table(field | {"short": findings(2000, 0.5, 9, 9, 9)}).query("test == 'overall'")
    ranks = dict(zip(table["sampler"], table["rank"], strict=True))
    assert ranks == {"sound": 1, "tuned": 2, "short": 3}


def test_bright_squashed_light_matches_the_slope_and_is_rejected_on_its_means(mirror):
    circuit = gbsmps.Circuit.published("B-M72", mirror=mirror)._circuit
    squashed = classical_inputs(circuit, "squashed")
    shots = classical_shots(replace(squashed, given=np.eye(144) + 1.4 * (squashed.covs - np.eye(144))), SHOTS, 0)
    shots[-1] = shots[5]
    table = gbsmps.judge(ModelHolder(circuit), shots, sectors=[], highest_order=3).set_index("test")
    assert table.loc["two_point_slope", "verdict"] == "consistent"
    assert table.loc["means", "verdict"] == table.loc["overall", "verdict"] == "rejected"
    assert table.loc["repeats", "verdict"] == "rejected"  # one copy of so unlikely a shot is one too many


def test_published_statistics_are_rejected_at_their_own_distance(mirror):
    circuit = gbsmps.Circuit.published("B-M72", mirror=mirror)._circuit
    truth, published = ground_truth(circuit), published_statistics("B-M72", mirror)
    measurement, findings = Referee(circuit, truth).assess_low_orders(published)
    table = verdict_table({"experiment": findings}).set_index("test")
    scores, row = low_order_scores(truth, measurement)["two_point"], table.loc["two_point_distance"]
    assert row["verdict"] == "rejected" and row["upper"] > row["value"] == pytest.approx(scores["corrected_distance"])
    assert table.loc["two_point_slope", "value"] == pytest.approx(0.877, abs=0.001)
    assert table.loc["repeats", "verdict"] == table.loc["three_point_slope", "verdict"] == "no data"
    dimmer = ground_truth(calibrated(circuit, OverallFit(transmission=0.972)))
    assert measure_low_orders(dimmer, published).cumulants[2].line.slope == pytest.approx(0.928, abs=0.001)


@pytest.mark.parametrize(("detector", "squeezing"), [(Detector(), 0.5), (Detector("threshold"), 0.12)])
def test_true_shots_are_rejected_no_more_often_than_stated(detector, squeezing):
    circuit = random_circuit(4, detector, squeezing=squeezing)
    table = detected_table(photon_table(4, 20, squeezing=squeezing), detector)
    table = table[(slice(12),) * 4]
    runs = shots_by_name(dict(enumerate(np.split(draw(table, 200 * 2000, 0), 200))), circuit.modes, None)
    judged = Referee(circuit, ground_truth(circuit)).judge(runs, SectorRequest([1, 2]), highest_order=4)
    findings = {seed: judgement.findings for seed, judgement in judged.items()}
    verdicts = verdict_table(findings).query("test == 'overall'")["verdict"]
    assert (verdicts == "consistent").mean() >= 1 - FALSE_ALARMS


@pytest.mark.parametrize("detector", [Detector(), Detector("threshold"), Detector("ppnrd", 2)], ids=str)
def test_a_sector_too_large_to_list_gets_its_ideal_from_reference_shots(detector):
    circuit = random_circuit(8, detector)
    shots = {"right": exact_shots(circuit, 2 * SHOTS, 0)}
    shots["likeliest"] = likeliest(shots["right"])
    sources, referee, ideals = shots_by_name(shots, 8, None), Referee(circuit, ground_truth(circuit)), []
    for most in (10**6, 10):
        plan = plan_sectors(circuit, referee.truth.totals, SectorRequest([4], tvd_shots=most, xeb_shots=4000), sources)
        sectors = measure_sectors(circuit, plan, tally_samplers(circuit, plan, sources), SectorProbabilities(circuit))
        ideals.append(sectors[0].truth.ideal)
    exact, sampled = ideals
    assert 0 < abs(sampled.mean - exact.mean) < 3 * sampled.error < 0.06
    right, spoofed = (referee.assess_sectors(name, sectors).findings[-1].p_value for name in shots)
    assert right > 0.01 and spoofed < 1e-9


def test_a_new_test_is_one_class_in_the_registry(monkeypatch):
    class Parity(Check):
        odd = 0

        def see(self, shots):
            self.odd += int((shots.sum(axis=1) % 2).sum())

        def findings(self, measurement):
            yield Finding("parity", "odd shots", measurement.shots, self.odd, 1, 0, float(not self.odd))

    monkeypatch.setattr(registry, "TESTS", [*registry.TESTS, Parity])
    row = gbsmps.judge(np.eye(2), [[1], [2], [3]]).set_index("test").loc["parity"]
    assert (row["value"], row["verdict"]) == (2, "rejected")


@pytest.mark.parametrize("detector", [Detector(), Detector("ppnrd", 2)])
def test_a_fit_finds_the_truth_behind_a_miscalibrated_experiment(detector):
    circuit, real = replace(CIRCUIT, detector=detector), OverallFit(0.9, 1, 0.4)
    table = gbsmps.judge(
        ModelHolder(circuit),
        {"lab": exact_shots(calibrated(circuit, real), 40_000, 0)},
        sectors=[],
        highest_order=3,
        fit="lab",
    )
    assert table.query("test == 'overall'")["verdict"].tolist() == ["rejected", "consistent"]
    assert table.attrs["fit"]["thermal"] == pytest.approx(0.4, abs=0.1)
    assert table.query("sampler == 'lab (fitted truth)'")["rank"].isna().all()


@pytest.mark.parametrize("detector", ["pnr", "threshold"])
def test_totals_under_any_split(detector):
    table = detected_table(photon_table(3, 28), Detector(detector))
    found = gbsmps.exact_totals(random_circuit(3).covs[0], detector=detector, split=[[2], [0]]).probabilities
    assert found[:5, :5] == pytest.approx(table.sum(axis=1).T[:5, :5], abs=1e-6)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"splits": {"a": [0, 9]}}, "splits: a: its modes must be"),
        ({"splits": {"a": [[0], [0]]}}, "must be different"),
        ({"splits": {"a": [0, 1]}}, "leaves some out"),
        ({"splits": {"a": "x"}}, "two lists"),
        ({"splits": [0]}, "must map a name"),
        ({"fit": "nobody"}, "fit: it must be the name"),
        ({"samples": {"theirs": [[1, -1]]}}, "theirs: .*negative"),
    ],
)
def test_bad_input(options, cause):
    with pytest.raises(ValueError, match=cause):
        gbsmps.judge(2 * np.eye(4), **{"samples": [[0, 1]]} | options)


def test_the_command_prints_the_table_and_keeps_names_as_text(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    rng = np.random.default_rng(0)
    for name, array in {
        "cov": 3 * np.eye(4),
        "=a": rng.geometric(0.5, (3000, 2)) - 1,
        "b": rng.poisson(1, (3000, 2)),
    }.items():
        np.save(name, array)
    words = ["score", "--covariance", "cov.npy", "--samples", "=a.npy", "b.npy"]
    main([*words, "--verdicts", "--split", "1"])
    table = pd.read_csv(io.StringIO(capsys.readouterr().out)).query("test == 'split_given'")
    assert table[["sampler", "verdict"]].values.tolist() == [["'=a.npy", "consistent"], ["b.npy", "rejected"]]
    with pytest.raises(SystemExit):
        main(words)
    assert "need --verdicts" in capsys.readouterr().err
