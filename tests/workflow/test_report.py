"""The steps from shots to the report, on small circuits. The exact sampler stands in for a perfect MPS."""

import base64
import csv
import re
from dataclasses import replace
from html import unescape

import numpy as np
import pandas as pd
import pytest
from drawing import exact_shots
from enumerated import random_circuit

from gbsmps import judge
from gbsmps.circuits.model import Detector
from gbsmps.results.circuit import write_circuit
from gbsmps.results.layout import Dataset
from gbsmps.results.records import read_about, read_record, write_record
from gbsmps.workflow.figures.names import label
from gbsmps.workflow.figures.style import figure, legend, look
from gbsmps.workflow.report.page import with_error
from gbsmps.workflow.report.tables import Table, write_csv
from gbsmps.workflow.steps import (
    compute_probabilities,
    compute_truth,
    compute_truth_orders,
    gather_verdicts,
    judge_samplers,
    plan_sectors,
    plot_sectors,
    rank_cumulants,
    score_sampler,
    score_sectors,
    tally_sectors,
    write_report,
    write_table,
)
from gbsmps.workflow.steps.circuits import decompose_state

RIVAL = "rival-<img src=x>$\\frac$"
SHOTS = 30_000
CHECKSUMS = {"cov.npy": "0123abcd"}
AUDIT = {"method": "mps", "chi": 160, "bound": 0.0312, "bound_error": 0.0014, "estimate": True}
AUDIT |= {"exact_share": 0.75, "unsettled_share": 0.0, "acceptance": 1.0}
REQUEST = {"shots": SHOTS, "samplers": 3, "tvd_shots": 10**6, "xeb_shots": 10**4, "exact_hours": 1}


def run_steps(folder, detector, sectors, seeds):
    """Score samplers whose circuit has the given seed, 0 being the truth's. None is a sampler without shots."""
    circuit, truth, orders = (folder / f"{name}.npz" for name in ("circuit", "truth", "orders"))
    write_circuit(circuit, replace(random_circuit(4, detector), checksums=CHECKSUMS), {})
    decompose_state(dataset=Dataset(folder), method="dual")
    compute_truth.run(circuit=circuit, out=truth)
    compute_truth_orders.run(circuit=circuit, highest_order=4, subsets=10, out=orders)
    write_record(folder / "mps.json", {"chi": 160, "truncation_error": 0.01, "centre_truncation_error": 0.01})
    sources = {}
    for index, (name, seed) in enumerate(seeds.items()):
        files = [] if seed is None else [folder / f"{index}.npy"]
        for file in files:
            np.save(file, exact_shots(random_circuit(4, detector, seed=seed), SHOTS, index))
        sources[name] = [str(files[0]), None] if files else None
        own, mps = folder / name, [folder / "mps.json"] if name.startswith("chi") else []
        score_sampler.run(
            truth=truth, samples=files, summary=mps, out=own / "scores.json", statistics=own / "statistics.npz"
        )
        for _ in mps:
            write_record(own / "audit.json", AUDIT)
        rank_cumulants.run(truth=orders, samples=files, out=own / "spearman.json")

    files = {"circuit": circuit, "plan": folder / "plan.json"}
    plan_sectors.run(circuit=circuit, truth=truth, request=REQUEST | {"sectors": sectors}, out=files["plan"])
    tally_sectors.run(**files, sources=sources, out=folder / "tallies.npz")
    files["tallies"] = folder / "tallies.npz"
    for job in range(2):
        compute_probabilities.run(**files, job=job, jobs=2, out=folder / f"job{job}.json")
    score_sectors.run(**files, truth=truth, out=folder / "sectors.json")
    findings = [folder / name / f"{stem}.json" for stem in ("findings", "findings_orders") for name in seeds]
    judge_samplers.run(findings=[*findings, folder / "findings.json"], fitted=[], out=folder / "verdicts.csv")
    figures = [folder / "figures" / f"{name}.png" for name in ("probabilities", "sectors", "bayes")]
    plot_sectors.run(scores=folder / "sectors.json", title=folder.name, out=figures)
    for name in ("totals", "halves", "two_point", "three_point", "spearman"):  # drawn in other tests
        (folder / "figures" / f"{name}.png").write_bytes(figures[0].read_bytes())
    return list(seeds)


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    root = tmp_path_factory.mktemp("results")
    raw = run_steps(root / "raw", Detector(), [2, 3], {"experiment": 1, "chi160": 0, RIVAL: 1, "exact": 0})
    bare = run_steps(root / "bare", Detector("threshold"), [2], {"experiment": None, "chi160": 0, "thermal": 1})
    none = run_steps(root / "none", Detector("threshold"), [], {"chi160": 0, "thermal": 1})
    datasets = {
        "raw": {"samplers": raw, "published": "B-M72"},
        "bare": {"samplers": bare, "published": "J1"},
        "none": {"samplers": none, "published": None},
    }
    for number in (1, 2):
        write_table.run(datasets=datasets, number=number, out=root / f"table{number}.csv")
    gather_verdicts.run(tables=[root / name / "verdicts.csv" for name in datasets], out=root / "verdicts.csv")
    with figure(root / "entropy.png"):
        pass
    write_report.run(datasets=datasets, analysis=[root / "entropy.png"], out=root / "report.html")
    return root


def test_results_name_the_files_that_they_came_from(results):
    for name in ("truth.npz", "orders.npz", "chi160/statistics.npz"):
        assert read_about(results / "raw" / name)["checksums"] == CHECKSUMS
    for name in ("parameters.json", "sectors.json", "chi160/scores.json", "chi160/spearman.json"):
        assert read_record(results / "raw" / name)["checksums"] == CHECKSUMS


def verdicts(results, dataset):
    """The page's table of verdicts, as {test: {sampler: text}}."""
    page = (results / "report.html").read_text("utf-8")
    table = re.search(f'id="verdicts-{dataset}".*?</table>', page, re.DOTALL).group()
    header, *rows = (
        [
            " ".join(unescape(re.sub("<.*?>", " ", cell)).split())
            for cell in re.findall("<t[hd][ >].*?</t[hd]>", row, re.DOTALL)
        ]
        for row in table.split("</tr>")[:-1]
    )
    return {row[0]: dict(zip(header, row, strict=True)) for row in rows}


def rows_of(path):
    with path.open(encoding="utf-8", newline="") as file:
        return {row["dataset"]: row for row in csv.DictReader(file)}


def test_the_report_opens_with_the_verdicts(results):
    raw, right, wrong = verdicts(results, "raw"), ["MPS, χ = 160", "Exact sampler"], ["Experiment", label(RIVAL)]
    assert [raw["Overall"][name] for name in right + wrong] == 2 * ["consistent"] + 2 * ["rejected"]
    assert max(raw["Rank"][name] for name in right) < min(raw["Rank"][name] for name in wrong)
    for test in ("TVD", "XEB", "Two-point distance"):
        assert [raw[test][name].startswith("✗") for name in right + wrong] == [False, False, True, True]


def test_a_sampler_without_shots_has_no_verdict(results):
    bare = verdicts(results, "bare")
    assert {bare[test]["Experiment"] for test in ("Overall", "TVD", "XEB", "Means")} == {"no data"}
    assert bare["Rank"]["Experiment"] == "–" and "TVD" not in verdicts(results, "none")
    assert set(read_record(results / "bare" / "sectors.json")["sectors"][0]["scores"]["experiment"].values()) == {None}


def test_the_workflow_writes_the_table_of_the_library(results):
    table = pd.read_csv(results / "verdicts.csv").query("dataset == 'none'").drop(columns="dataset")
    shots = {name: results / "none" / f"{index}.npy" for index, name in enumerate(["chi160", "thermal"])}
    direct = judge(random_circuit(4).covs[0], shots, detector="threshold", sectors=[])
    pd.testing.assert_frame_equal(table.reset_index(drop=True), direct, rtol=1e-5)


def test_the_report_is_self_contained_and_names_stay_text(results):
    page = (results / "report.html").read_text("utf-8")
    assert "<img src=x>" not in page and "&lt;img src=x&gt;" in page
    addresses = re.findall('(?:src|href)="(.*?)"', page)
    assert all(address.startswith(("#", "data:")) for address in addresses)
    assert all(f'id="{address[1:]}"' in page for address in addresses if address.startswith("#"))
    for image in ("raw/figures/bayes.png", "entropy.png"):
        assert base64.b64encode((results / image).read_bytes()).decode() in page


def test_the_jobs_share_the_probabilities(results):
    assert [read_record(results / "raw" / f"job{job}.json")["patterns"] for job in range(2)] == [10, 20]


def test_the_tables_keep_the_papers_figures_apart(results):
    one, two = rows_of(results / "table1.csv"), rows_of(results / "table2.csv")
    photons = read_record(results / "raw" / "parameters.json")["output_photons"]
    assert float(one["raw"]["output_photons"]) == pytest.approx(photons, rel=1e-5)
    assert [row["paper_output_photons"] for row in one.values()] == ["23.056", "78.62", ""]
    assert (two["raw"]["paper_chi"], two["raw"]["paper_slope"], two["bare"]["paper_chi"]) == ("160", "0.884", "")
    assert float(two["raw"]["slope"]) == pytest.approx(1, abs=4 * float(two["raw"]["slope_error"]))
    assert (two["raw"]["experiment_shots"], two["bare"]["experiment_slope"]) == (str(SHOTS), "")


def test_no_cell_of_a_csv_file_is_a_formula(tmp_path):
    write_csv(tmp_path / "t.csv", Table(["dataset", "x"], [{"dataset": "=1+1", "x": -0.5}]))
    assert rows_of(tmp_path / "t.csv") == {"'=1+1": {"dataset": "'=1+1", "x": "-0.5"}}


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [(0.93124, 0.00141, "0.9312(14)"), (-2.5, 0.0996, "−2.50(10)"), (31.2, 250, "31(250)"), (10**6, None, "1,000,000")],
)
def test_errors_are_written_in_the_last_digits(value, error, text):
    assert with_error(value, error) == text


def test_samplers_drawn_together_differ_in_colour_and_in_marker():
    names = ["positive-p", "ips", "distinguishable"]
    names += ["experiment", "chi2", "chi5", "error0.01", "thermal", "squashed", "thermal-approximation", "exact", RIVAL]
    looks = [look(name, names) for name in names]
    assert len({each.color for each in looks}) == len({each.marker for each in looks}) == len(names)


def test_a_figure_has_no_mathtext_and_is_saved_only_when_whole(tmp_path):
    with pytest.raises(KeyError), figure(tmp_path / "f.png"):
        raise KeyError
    assert not list(tmp_path.iterdir())
    with figure(tmp_path / "f.png") as (fig, (panel,)):
        panel.semilogy([1e-8, 1], **look(RIVAL).line)
        legend(fig)
    assert "10⁻⁸" in [tick.get_text() for tick in panel.get_yticklabels()]


def test_the_report_shows_each_runs_audit(results):
    page = (results / "report.html").read_text()
    assert page.count("0.0312(14)") == 3
    assert "<td>estimates</td>" in page
