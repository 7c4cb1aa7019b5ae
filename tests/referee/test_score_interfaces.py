"""The library functions, the command and the steps."""

import json

import numpy as np
import pytest
from enumerated import random_circuit
from matplotlib.image import imread
from thewalrus.quantum import photon_number_covmat

from gbsmps.api.scores import exact_cumulants, exact_totals, score
from gbsmps.circuits.model import Detector, Model
from gbsmps.commands import main
from gbsmps.results.circuit import write_circuit
from gbsmps.results.layout import Dataset
from gbsmps.results.records import read_record, write_record
from gbsmps.runtime.errors import InputError
from gbsmps.workflow.steps import figures, scoring
from gbsmps.workflow.steps.baselines import sample_baseline

CIRCUIT = random_circuit(5, shift=0.3)
COV, MEAN = CIRCUIT.covs[0], CIRCUIT.means[0]
SHOTS = np.random.default_rng(0).poisson(0.3, (500, 5))


def test_exact_values_follow_hbar():
    cov, mean = COV / 2, MEAN / np.sqrt(2)
    expected = photon_number_covmat(mean, cov, hbar=1)
    assert exact_cumulants(cov, [[3, 1]], mean=mean, hbar=1) == pytest.approx([expected[3, 1]])
    p = exact_totals(cov, mean=mean, hbar=1).probabilities
    counts = np.arange(len(p))
    assert p @ (counts - p @ counts) ** 2 == pytest.approx(expected.sum())
    assert exact_totals(cov, hbar=1, detector="threshold", halves=True).probabilities.shape == (3, 4)


@pytest.mark.parametrize("subsets", [[0, 1], [[0, 0]], [[0, 5]], [[-1]], [[0.5]]])
def test_bad_subsets_are_refused(subsets):
    with pytest.raises(InputError, match=r"^subsets: "):
        exact_cumulants(COV, subsets)


@pytest.mark.parametrize("shots", [SHOTS[0], SHOTS.T, SHOTS / 2, SHOTS * np.nan, SHOTS[:0], -SHOTS, [["a"]]])
def test_bad_samples_are_refused(shots):
    with pytest.raises(InputError, match=r"^samples: "):
        score(COV, shots)


def test_the_command_prints_the_library_scores(tmp_path, capsys):
    np.save(tmp_path / "cov.npy", COV)
    np.savetxt(tmp_path / "shots.txt", SHOTS, "%d")
    words = ["score", "--covariance", str(tmp_path / "cov.npy"), "--samples", str(tmp_path / "shots.txt")]
    main([*words, "--highest-order", "4"])
    printed, expected = json.loads(capsys.readouterr().out), score(COV, SHOTS.astype(float), highest_order=4)
    assert {key: printed[key] for key in expected} == expected
    assert [entry["subsets"] for entry in printed["spearman"]] == [5, 10, 10, 5]

    with pytest.raises(SystemExit):
        main([*words, "--detector", "ppnrd", "--fanout", "2"])
    error = capsys.readouterr().err
    assert error.count("shots.txt") == error.count("\n") == 1
    assert "count to 2 at most" in error


@pytest.mark.parametrize(
    "circuit",
    [
        CIRCUIT,
        random_circuit(1, Detector("threshold")),
        Model(np.eye(4)[None], np.zeros((1, 4)), sources=random_circuit(2, squeezing=0).sources),
    ],
    ids=["five modes", "one mode", "vacuum"],
)
def test_steps_score_and_draw_a_baseline_a_run_and_an_experiment_without_data(circuit, tmp_path):
    dataset = Dataset(tmp_path / "$x")
    shots, mps = dataset.sampler("thermal").samples, dataset.run("chi7").mps_summary
    write_circuit(dataset.circuit, circuit, {})
    write_record(mps, {"chi": 7, "truncation_error": 0.25, "centre_truncation_error": 0.125})
    scoring.compute_truth(dataset=dataset)
    scoring.compute_truth_orders(dataset=dataset, highest_order=6, subsets=100)
    sample_baseline(sampler=dataset.sampler("thermal"), shots=1500, seed=0)
    samplers = {"thermal": ([shots], []), "chi7": ([shots], [mps]), "experiment": ([], [])}
    for name, (samples, summary) in samplers.items():
        scoring.score_sampler(sampler=dataset.sampler(name), samples=samples, summary=summary)
        scoring.rank_cumulants(sampler=dataset.sampler(name), samples=samples)

    thermal, run, experiment = (read_record(dataset.sampler(name).scores) for name in samplers)
    assert thermal.keys() == run.keys() == experiment.keys()
    assert (thermal["shots"], thermal["chi"], run["chi"], run["truncation_error"]) == (1500, None, 7, 0.25)
    direct = score(circuit.covs[0], shots, mean=circuit.means[0])
    assert thermal["two_point"] == pytest.approx(direct["two_point"])
    assert experiment["totals"] is experiment["one_point"] is None

    figures.plot_scores(dataset=dataset, samplers=list(samplers))
    figures.plot_spearman(dataset=dataset, samplers=list(samplers))
    stems = ("two_point", "three_point", "totals", "halves", "spearman")
    assert all(imread(dataset.figure(stem)).std() > 0 for stem in stems)
