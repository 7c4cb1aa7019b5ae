"""`total` and `herald`."""

import itertools
import re
from types import SimpleNamespace

import numpy as np
import pytest
from reference_states import LEAST_P, p_value, probabilities, state
from run_steps import swept

import gbsmps
from gbsmps.commands import main
from gbsmps.results.runs import shots_fingerprint
from gbsmps.results.shots import open_shots
from gbsmps.workflow.config.configuration import load_config
from gbsmps.workflow.steps.gathering import gather_samples

COV = state([0.8, 0.6, -0.7], 0.7)
COUNTS = np.indices((5, 5, 5))
TOTALS = COUNTS.sum(axis=0)


@pytest.mark.parametrize(
    ("question", "wanted"),
    [
        ({"total": 3}, TOTALS == 3),
        ({"total": (2, 4), "herald": {1: 1}, "method": "exact"}, (TOTALS >= 2) & (TOTALS <= 4) & (COUNTS[1] == 1)),
        ({"herald": {2: 1, 0: 0}}, (COUNTS[0] == 0) & (COUNTS[2] == 1)),
        (
            {"herald": {0: (1, None), 1: (1, 2)}, "total": (0, 4)},
            (TOTALS <= 4) & (COUNTS[0] > 0) & np.isin(COUNTS[1], [1, 2]),
        ),
    ],
)
def test_shots_follow_thewalruss_conditional_distribution(question, wanted):
    built = gbsmps.build(COV, **question)
    shots = built.sample(4000, seed=1)
    right, wrong = (probabilities(cov, cutoff=5) * wanted for cov in (COV, state([0.8, 0.6, -0.7], 0.7, seed=1)))
    assert shots.shape == (4000, 3)
    assert wanted[tuple(shots.clip(max=4).T)].all()
    assert built.success_rate == pytest.approx(right.sum(), rel=0.06)
    listed = shots[(shots < 5).all(axis=1)]
    assert p_value(listed, right / right.sum()) > LEAST_P > p_value(listed, wrong / wrong.sum())


@pytest.mark.parametrize("options", [{"chi": 20}, {"method": "cavity"}, {"method": "squashed"}])
def test_a_seed_fixes_the_shots_whatever_their_number_and_the_threads(options):
    circuit = gbsmps.Circuit.random("haar", 3, squeezing=0.7)
    whole = gbsmps.sample(circuit, 900, total=3, seed=5, threads=1, **options)
    np.testing.assert_array_equal(whole[:433], gbsmps.sample(circuit, 433, total=3, seed=5, threads=3, **options))
    assert not np.array_equal(whole[:200], whole[200:400])
    assert not np.array_equal(whole, gbsmps.sample(circuit, 900, total=3, seed=6, **options))


def test_the_command_and_the_workflows_jobs_give_the_librarys_shots(tmp_path, capsys):
    expected = gbsmps.sample(COV, 700, chi=20, total=(2, 5), herald={0: 1, 1: (0, None)}, seed=2)
    np.save(tmp_path / "cov.npy", COV)
    words = "--chi 20 --shots 700 --seed 2 --total 2 5 --herald 0:1 1:0-"
    main(["sample", f"--covariance={tmp_path}/cov.npy", *words.split(), f"--out={tmp_path}/shots.npy"])
    np.testing.assert_array_equal(np.load(tmp_path / "shots.npy"), expected)
    assert re.search(r"\d% of .* have total = \(2, 5\) and herald = \{0: 1, 1: \(0, None\)\}", capsys.readouterr().err)

    config = load_config([], {"datasets": {"B-M16": {"total": [2, 5], "herald": {0: 1, 1: [0, None]}}}})
    run = swept(tmp_path, COV).build().draw(700, seed=2)  # unselected shots, which must not be mixed in
    selection, jobs = config.dataset("B-M16")["selection"], [(0, 333), (333, 700)]
    for start, stop in jobs:
        run.draw(stop, seed=2, start=start, selection=selection)
    receipts = [run.files.shots_receipt(*job) for job in jobs]
    gather_samples(run=run.files, seed=2, shots=700, receipts=receipts, selection=selection)
    np.testing.assert_array_equal(run.samples(), expected)
    with pytest.warns(UserWarning, match="holds only shots with a chosen total"):
        assert 0.03 < open_shots(run.files.samples).about["success_rate"] < 0.3


def test_a_tvd_and_an_audit_hold_among_the_kept_shots():
    plain, selected = (gbsmps.build(COV, tvd=0.05, method="mps", total=total) for total in (None, (3, None)))
    assert selected.chi > plain.chi
    found, unselected = selected.audit(seed=1), gbsmps.build(COV, selected.chi).audit(seed=1)
    assert found.bound == pytest.approx(unselected.bound / selected.success_rate)
    assert found.bound < 0.05
    assert "divided by" in str(found)


def test_what_would_take_too_long_is_refused_with_an_estimate():
    built = gbsmps.build(COV, total=6, max_hours=0.01)
    with pytest.raises(ValueError, match=r"About one shot in \d+.* has total = 6, so .* take about .* max_hours"):
        built.sample(10**8)
    with pytest.raises(ValueError, match=r"None of .* had total = 40. Its probability is at most .* not tilted"):
        gbsmps.build(COV, total=40, max_hours=0.01, method="thermal-approximation")
    assert built.sample(0).shape == (0, 3)


def test_a_selection_that_is_not_tilted_keeps_the_last_releases_fingerprint():
    selection, summary = {"total": [2, 5], "herald": None}, {"fingerprint": "abc", "tilt": None}
    assert shots_fingerprint(summary, selection) == "a53567c64749a5cc8477"
    assert shots_fingerprint(summary | {"tilt": {"factors": [2.0]}}, selection) != shots_fingerprint(summary, selection)


def test_one_pause_of_the_machine_refuses_nothing(monkeypatch):
    clock = itertools.accumulate(itertools.chain([0, 0.5], itertools.repeat(0.001)))  # the first round takes 0.5 s
    monkeypatch.setattr("gbsmps.simulation.selecting.time", SimpleNamespace(perf_counter=lambda: next(clock)))
    assert len(gbsmps.sample(COV, 2000, total=2, max_hours=1e-4, threads=1)) == 2000


@pytest.mark.parametrize(
    ("question", "message"),
    [
        ({"total": -1}, "total must be a whole number"),
        ({"total": 2.5}, "total must be a whole number"),
        ({"total": (4, 2)}, "upper end of total"),
        ({"total": [1, 2, 3]}, "a pair"),
        ({"total": range(2, 4)}, "total must be"),
        ({"total": 4, "detector": "threshold"}, "would be from 0 to 3"),
        ({"total": 1, "herald": {0: 2}}, "would be from 2 to"),
        ({"herald": {3: 1}}, "the modes are 0 to 2"),
        ({"herald": {0: 2}, "detector": "threshold"}, "counts at most 1"),
        ({"herald": {0: (2, 1)}}, "upper end of a heralded count"),
        ({"herald": {0: (None, 1)}}, "a heralded count must be"),
        ({"herald": {0: (2, None)}, "total": 1}, "would be from 2 to"),
        ({"total": 10**7}, "a mode would hold"),
        ({"herald": [0, 1]}, "must map modes to counts"),
        ({"total": 2, "max_hours": 0}, "max_hours must be"),
    ],
)
def test_impossible_questions(question, message):
    with pytest.raises(ValueError, match=message):
        gbsmps.sample(COV, 10, **question)
