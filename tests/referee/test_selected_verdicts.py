"""Shots that were selected by their total or by a herald are judged given that."""

import io
import json
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from drawing import classical_shots, exact_shots
from enumerated import photon_table, random_circuit, table_halves

import gbsmps
from gbsmps.circuits.model import ModelHolder
from gbsmps.commands import main
from gbsmps.referee.condition import Condition
from gbsmps.referee.judging import Referee
from gbsmps.results.circuit import write_circuit
from gbsmps.results.layout import Dataset
from gbsmps.results.records import read_record
from gbsmps.results.scores import read_truth
from gbsmps.results.verdicts import read_verdicts, write_findings
from gbsmps.samplers.baselines.classical import classical_inputs
from gbsmps.truth.reference import ground_truth
from gbsmps.workflow.steps import scoring

CIRCUIT = random_circuit(6, squeezing=0.9)
TRUE = exact_shots(CIRCUIT, 20_000, 0)
SQUASHED = classical_shots(classical_inputs(CIRCUIT, "squashed"), 20_000, 0)
TOTALS = TRUE.sum(axis=1)
CUT = TRUE[(TOTALS >= 4) & (TOTALS <= 8)]


def judged(shots, **options):
    table = gbsmps.judge(ModelHolder(CIRCUIT), shots, **{"sectors": [2, 4], "highest_order": 4} | options)
    return table.set_index(["sampler", "test"]).sort_index()


@pytest.mark.parametrize(
    ("condition", "not_applicable"),
    [
        ({"total": (4, 8)}, set()),
        ({"total": 4}, {"totals", "total_mean", "total_variance"}),
        ({"total": "observed"}, {"totals", "total_mean", "total_variance"}),
        ({"herald": {0: 1}}, {"totals", "halves", "tvd", "xeb"}),
        ({"total": "observed", "herald": {0: 1}}, {"totals", "halves", "total_mean", "total_variance", "tvd", "xeb"}),
    ],
    ids=lambda value: str(value if isinstance(value, dict) else len(value)),  # a set prints in no fixed order
)
def test_true_shots_pass_and_squashed_ones_fail_given_any_selection(condition, not_applicable):
    table = judged({"true": TRUE, "squashed": SQUASHED}, **condition)
    true = table.loc["true"].query("basis != 'these cumulants were not measured'")
    assert set(true.index[true["verdict"] != "consistent"]) == not_applicable
    assert true.loc[list(not_applicable), "basis"].str.contains("does not apply").all()
    assert table.loc[("squashed", "overall"), "verdict"] == "rejected"
    assert table.xs("overall", level="test")["rank"].to_dict() == {"true": 1, "squashed": 2}


def test_totals_in_any_proportion_and_any_order_pass_as_observed_but_not_as_a_range():
    shots = np.vstack([TRUE[total == TOTALS][:300] for total in (8, 4, 6)])
    assert judged(shots, total="observed").loc[("samples", "overall"), "verdict"] == "consistent"
    assert judged(shots, total=(4, 8)).loc[("samples", "totals"), "verdict"] == "rejected"


def test_the_halves_given_a_range_are_the_enumerated_ones():
    exact = table_halves(photon_table(3, 28))
    totals = np.indices(exact.shape).sum(axis=0)
    exact = exact * ((totals >= 2) & (totals <= 3))
    found = Condition.of((2, 3), None).applied_to(ground_truth(random_circuit(3)).halves, np.ones(1))
    assert found.probabilities[:6, :6] == pytest.approx(exact[:6, :6] / exact.sum(), abs=1e-6)


def test_shots_that_look_cut_heralded_or_sorted_get_advice_and_wrong_ones_do_not():
    shots = {"cut": CUT, "heralded": TRUE[TRUE[:, 3] == 1], "sorted": TRUE[np.lexsort(TRUE.T)], "wrong": SQUASHED}
    overall = judged(shots, highest_order=3).xs("overall", level="test")
    assert set(overall["verdict"]) == {"rejected"}
    assert "total=(4, 8)" in overall.loc["cut", "basis"] and 'total="observed"' in overall.loc["cut", "basis"]
    assert "herald={3: 1}" in overall.loc["heralded", "basis"]
    assert overall.loc["sorted", "basis"].startswith("fails dependence; if the shots were sorted")
    assert "judge them" not in overall.loc["wrong", "basis"]


def test_a_forbidden_shot_is_named_by_its_row_in_the_whole_file():
    shots = TRUE[:3000].copy()
    shots[2500] = [1, 0, 0, 500, 0, 0]
    assert "(row 2500," in judged(shots, herald={0: 1}, highest_order=3).loc[("samples", "overall"), "basis"]


def test_no_shot_in_the_selection_is_no_data():
    overall = judged(CUT, total=1).loc["samples", "overall"]
    assert (overall["verdict"], overall["basis"]) == ("no data", "it has no shots with total = 1")


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"total": "seen"}, 'or "observed"'),
        ({"total": (5, 2)}, "upper end"),
        ({"herald": {9: 1}}, "mode 9"),
        ({"total": 4, "fit": "samples"}, "needs unselected shots"),
    ],
)
def test_a_bad_selection(options, cause):
    with pytest.raises(ValueError, match=cause):
        judged(CUT, **options)


@pytest.mark.parametrize(
    ("words", "options"),
    [("--total 4 8 --herald 0:1", {"total": (4, 8), "herald": {0: 1}}), ("--total observed", {"total": "observed"})],
)
def test_the_command_takes_a_selection(words, options, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    np.save("cov", CIRCUIT.covs[0])
    np.save("cut", CUT[:1000])
    main(f"score --covariance cov.npy --samples cut.npy --verdicts --sectors 4 {words}".split())
    expected = gbsmps.judge(CIRCUIT.covs[0], {"cut.npy": "cut.npy"}, sectors=[4], **options)
    pd.testing.assert_frame_equal(pd.read_csv(io.StringIO(capsys.readouterr().out)), expected, rtol=1e-5)


@pytest.mark.parametrize("total", [[4, 8], "observed"])
def test_the_workflow_passes_the_selection_to_its_steps_and_judges_selected_runs(total, tmp_path):
    np.save(tmp_path / "cov.npy", CIRCUIT.covs[0])
    settings = {"covariance": "cov.npy", "method": "cavity", "baselines": [], "total": total}
    (tmp_path / "config").mkdir()
    (tmp_path / "config" / "config.yaml").write_text(json.dumps({"datasets": {"own": settings}}))
    command = [sys.executable, "-m", "gbsmps", "run", "--cores", "1", "-np", "results/own/verdicts.csv"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    for step in "score_sampler", "rank_cumulants", "judge_samplers":
        wanted = re.escape(f'"total": {json.dumps(total)}')
        assert re.search(rf"step {step} .*cavity.*--selection .*{wanted}", done.stdout + done.stderr)


@pytest.mark.parametrize("selection", [{"total": [4, 8], "herald": None}, {"total": "observed", "herald": {"0": 1}}])
def test_the_steps_give_the_librarys_table(selection, tmp_path):
    dataset, file = Dataset(tmp_path / "own"), tmp_path / "cut.npy"
    np.save(file, CUT[:2000])
    write_circuit(dataset.circuit, CIRCUIT, {})
    scoring.compute_truth(dataset=dataset)
    scoring.compute_truth_orders(dataset=dataset, highest_order=4, subsets=100)
    given = {"sampler": dataset.sampler("experiment"), "samples": [file], "selection": selection}
    scoring.score_sampler(summary=[], **given)
    scoring.rank_cumulants(**given)
    unconditional = Referee(CIRCUIT, read_truth(dataset.truth)).assess_sectors("experiment", []).findings
    write_findings(dataset.sector_findings, {"experiment": unconditional}, {})
    scoring.judge_samplers(dataset=dataset, samplers=["experiment"], fitted=[], selection=selection)

    options = {"total": selection["total"], "herald": selection["herald"] and {0: 1}}
    direct = gbsmps.judge(ModelHolder(CIRCUIT), {"experiment": file}, sectors=[], highest_order=4, **options)
    pd.testing.assert_frame_equal(read_verdicts(dataset.verdicts), direct, rtol=1e-5)
    assert direct.loc[0, "verdict"] == "consistent"
    scores = read_record(given["sampler"].scores)
    assert scores["two_point"] is None
    if not selection["herald"]:
        assert abs(scores["totals"]["mean"] - scores["totals"]["exact_mean"]) < 4 * scores["totals"]["mean_error"]


def test_real_jiuzhang_shots_are_told_that_they_are_cut_and_are_judged_given_their_totals(mirror):
    events = Path(mirror).parent / "jiuzhang1-events" / "events_band13_32.npy"
    if not events.exists():
        pytest.skip("needs jiuzhang1-events beside the mirror")
    circuit, options = gbsmps.Circuit.published("J1", mirror=mirror), {"sectors": [], "highest_order": 3}
    assert "the totals look cut to 21 to 32" in gbsmps.judge(circuit, events, **options).loc[0, "basis"]
    table = gbsmps.judge(circuit, events, total="observed", **options).set_index("test")
    assert table.loc["overall", "verdict"] == "consistent" and table.loc["two_point_slope", "shots"] > 390
