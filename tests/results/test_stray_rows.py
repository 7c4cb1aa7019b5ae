"""Tables of shots with a row that is none, and shots that come as a histogram."""

import json
import warnings
from collections import Counter

import numpy as np
import pandas as pd
import pytest
from scipy.stats import unitary_group

import gbsmps
from gbsmps.readers import text
from gbsmps.referee.stream import is_ordered
from gbsmps.results.shots import GivenShots
from gbsmps.results.stray_rows import without_stray_rows

CIRCUIT = gbsmps.Circuit.from_sources(np.sqrt(0.5) * unitary_group.rvs(12, random_state=3)[:, :4], [0.8, 0.7, 0.9, 0.8])
CHANNELS = [*range(101, 107), *range(201, 207)]
QUICK = {"sectors": [], "highest_order": 3}

pytestmark = pytest.mark.filterwarnings("ignore:.*(was left out|was read as a header)")


@pytest.fixture(scope="module")
def shots():
    return gbsmps.sample(CIRCUIT, 6000, method="exact", seed=1)


def read(samples, modes=12):
    with GivenShots(samples, modes).read() as chunks:
        return np.concatenate(list(chunks))


def table(shots, columns=None, label=None):
    frame = pd.DataFrame(shots, columns=columns)
    if label:
        frame.loc[label] = frame.sum()
    return frame


def appended(shots, columns=None, label=None, **options):
    return "".join(table(part, columns, label).to_csv(**options) for part in np.split(shots, [2500, 2600]))


WORDS = [f"ch{mode}" for mode in range(12)]
SAVED = {
    "a labelled total": lambda shots: table(shots, label="Total").to_csv(),
    "a total below numbered shots": lambda shots: table(shots, WORDS, "Total").to_csv(index_label="shot", sep=";"),
    "a total in another language": lambda shots: table(shots, WORDS, "Summe").to_csv(),
    "a bare total": lambda shots: table(shots, WORDS, "Total").to_csv(index=False),
    "a total on top": lambda shots: pd.DataFrame(np.vstack([shots.sum(0), shots])).to_csv(index=False, header=False),
    "a summary": lambda shots: pd.concat([table(shots), table(shots).agg(["mean", "max"])]).to_csv(),
    "channels": lambda shots: table(shots, CHANNELS).to_csv(index=False),
    "channels over an index": lambda shots: table(shots, CHANNELS).to_csv(),
    "channels over a named index": lambda shots: table(shots, CHANNELS).to_csv(index_label="shot"),
    "channels out of order": lambda shots: table(shots, [3, 1, 4, 2, 7, 5, 8, 6, 11, 9, 12, 10]).to_csv(index=False),
    "a last mode named as a histogram's counts": lambda shots: table(shots, [*WORDS[1:], "counts"]).to_csv(),
    "appended": appended,
    "appended without an index": lambda shots: appended(shots, index=False),
    "appended with words": lambda shots: appended(shots, WORDS, index_label="shot"),
    "appended with channels and bare totals": lambda shots: appended(shots, CHANNELS, "Total", index=False),
}


@pytest.mark.parametrize("how", SAVED)
def test_a_table_as_people_keep_it_gives_the_clean_shots(tmp_path, monkeypatch, shots, how):
    monkeypatch.setattr(text, "_BLOCK_CHARACTERS", 20_000)
    (tmp_path / "a.csv").write_text(SAVED[how](shots))
    np.testing.assert_array_equal(read(tmp_path / "a.csv"), shots)


def test_so_do_a_workbook_an_array_and_a_folder(tmp_path, shots):
    table(shots[:30], CHANNELS, "Total").to_excel(tmp_path / "a.xlsx")
    np.testing.assert_array_equal(read(tmp_path / "a.xlsx"), shots[:30])
    with pytest.warns(UserWarning, match=r"samples: shot 6,001 \(row 6000, counting from 0\) is the sum"):
        np.testing.assert_array_equal(read(table(shots, label="Total")), shots)
    for number, part in enumerate(np.split(shots, 3)):
        np.save(tmp_path / f"{number}.npy", np.vstack([CHANNELS, part, part.sum(axis=0)]))
    np.testing.assert_array_equal(read(tmp_path / "*.npy"), shots)


@pytest.mark.parametrize("columns", [None, [101, 102, 201, 202]])
def test_the_header_of_a_few_modes(tmp_path, shots, columns):
    table(shots[:, :4], columns).to_csv(tmp_path / "a.csv", index=False)
    with pytest.warns(UserWarning, match="its first row"):
        np.testing.assert_array_equal(read(tmp_path / "a.csv", 4), shots[:, :4])


@pytest.mark.parametrize("how", ["a labelled total", "channels", "appended"])
def test_score_judge_and_calibrate_give_the_clean_results(tmp_path, shots, how):
    (tmp_path / "a.csv").write_text(SAVED[how](shots))
    np.testing.assert_equal(gbsmps.score(CIRCUIT, tmp_path / "a.csv"), gbsmps.score(CIRCUIT, shots))
    assert gbsmps.judge(CIRCUIT, tmp_path / "a.csv", **QUICK).equals(gbsmps.judge(CIRCUIT, shots, **QUICK))
    fits = [gbsmps.calibrate(CIRCUIT, own, effects=["efficiency"], held_out=0) for own in (tmp_path / "a.csv", shots)]
    assert fits[0].parameters.equals(fits[1].parameters)


def test_a_total_is_not_read_as_clicks(shots):
    clicks = shots.clip(max=1)
    found = gbsmps.score(CIRCUIT, np.vstack([clicks, clicks.sum(axis=0)]), detector="threshold")
    assert found["shots"] == len(shots)


def test_a_wild_row_is_named(shots):
    wild = shots.copy()
    wild[[77, 4000], 3] = 65535, 9999
    for function in gbsmps.score, gbsmps.calibrate:
        with pytest.raises(ValueError, match=r"samples: shot 78 \(row 77, .* no shot.* 1 more"):
            function(CIRCUIT, wild)
    assert "shot 78 (row 77," in gbsmps.judge(CIRCUIT, wild, **QUICK).loc[0, "basis"]
    twins = shots[:, [0, 0, 1]]
    with pytest.raises(ValueError, match=r"shot 1 .* sum of all the others"):
        gbsmps.judge(np.eye(6), np.vstack([twins.sum(axis=0), twins]))


@pytest.mark.parametrize("modes", [1, 2, 3, 6, 12])
@pytest.mark.parametrize("photons", [0.001, 0.1, 3, 300])
def test_true_shots_are_left_alone(modes, photons):
    """One lossless squeezer has the heaviest tail of all, and coherent light that rises by mode looks like a header."""
    rng = np.random.default_rng(modes)
    for rows in [3, 60, 200, 1500] * 10:
        pairs = rng.negative_binomial(0.5, 1 / (1 + photons), rows)
        squeezed = rng.multinomial(2 * pairs, np.ones(modes) / modes)
        for own in squeezed, rng.poisson(photons * np.arange(1, modes + 1), (rows, modes)):
            with warnings.catch_warnings(action="error"):
                np.testing.assert_array_equal(np.vstack(list(without_stray_rows([own], "shots"))), own)


def counted(shots):
    return Counter(map(tuple, shots.tolist()))


HISTOGRAMS = {
    "tuples": counted,
    "digits": lambda shots: {"".join(map(str, key)): count for key, count in counted(shots).items()},
    "kets": lambda shots: {f"|{','.join(map(str, key))}>": float(count) for key, count in counted(shots).items()},
    "a Series": lambda shots: pd.DataFrame(shots).value_counts(),
}
HISTOGRAM_FILES = {
    "JSON": lambda shots: json.dumps({str(key): count for key, count in counted(shots).items()}, indent=1),
    "Python": lambda shots: repr(counted(shots)),
    "columns": lambda shots: pd.DataFrame(shots).value_counts().to_csv(),
    "patterns": lambda shots: pd.DataFrame(HISTOGRAMS["digits"](shots).items(), columns=["state", "Counts"]).to_csv(),
}


@pytest.mark.parametrize("how", [*HISTOGRAMS, *HISTOGRAM_FILES])
def test_a_histogram_gives_its_shots(tmp_path, shots, how):
    shots, samples = shots.clip(max=9), tmp_path / "counts.txt"
    if how in HISTOGRAMS:
        samples = HISTOGRAMS[how](shots)
    else:
        samples.write_text(HISTOGRAM_FILES[how](shots))
    assert counted(read(samples)) == counted(shots)
    assert not is_ordered(GivenShots(samples, 12)) and is_ordered(GivenShots(shots, 12))


def test_any_part_of_a_histograms_shots_is_a_fair_sample():
    found = read({(0,): 70_000, (1,): 30_000}, 1)
    assert found.sum() == 30_000 and abs(found.reshape(20, -1).mean(axis=1) - 0.3).max() < 0.03


def test_a_histogram_is_judged_without_the_test_of_order(shots):
    wrong = np.random.default_rng(0).permuted(shots, axis=0)
    found = gbsmps.judge(CIRCUIT, {"true": counted(shots), "wrong": counted(wrong)}, **QUICK)
    verdicts = found.set_index(["test", "sampler"])["verdict"]
    assert verdicts["overall"].tolist() == ["consistent", "rejected"] and set(verdicts["dependence"]) == {"no data"}
    assert gbsmps.judge(CIRCUIT, counted(shots), **QUICK).loc[0, "shots"] == len(shots)
    slopes = [gbsmps.score(CIRCUIT, own)["two_point"]["slope"] for own in (shots, counted(shots))]
    assert slopes[0] == pytest.approx(slopes[1])
    assert gbsmps.calibrate(CIRCUIT, counted(shots), effects=["efficiency"], held_out=0).parameters["error"].max() < 0.2


@pytest.mark.parametrize(
    ("samples", "cause"),
    [
        ({(0, 1): 0.25, (1, 0): 0.75}, r"a histogram counts shots, so that of \(0, 1\)"),
        ({(0, 1): -1}, "a histogram counts shots"),
        ({(0, -1): 4}, "no pattern"),
        ({(0, 0.5): 4}, "no pattern"),
        ({"total": 4}, "no pattern"),
        ({"011": 4}, "has 3 modes"),
        ({(0, 1): 0}, "number of its shots"),
        ({(0, 1): 10**10, (1, 1): 1}, "number of its shots"),
        ([1, 2], "or a histogram"),
        ('{"01": 4, "11"', "cut short"),
        ("a,b,counts\n0,1,1\n0,1,1\n", "twice"),
        ("a,b,counts\n0,1,1\n2,1,3\n", "each shot's total"),
    ],
)
def test_a_bad_histogram(tmp_path, samples, cause):
    if isinstance(samples, str):
        (tmp_path / "a.txt").write_text(samples)
        samples = tmp_path / "a.txt"
    with pytest.raises(ValueError, match=cause):
        read(samples, 2)


def test_exact_probabilities_are_of_each_row_and_each_pattern():
    thermal, rows = 3 * np.eye(2), np.array([[1]] * 60 + [[60]])
    np.testing.assert_allclose(gbsmps.exact_probabilities(thermal, rows), 0.5 ** (rows[:, 0] + 1))
    np.testing.assert_allclose(gbsmps.exact_probabilities(thermal, {(2,): 7, (0,): 40}), [1 / 8, 1 / 2])
