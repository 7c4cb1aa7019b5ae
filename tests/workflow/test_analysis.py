import json
import re
import subprocess
import sys

import numpy as np
import pytest
from thewalrus.decompositions import williamson
from thewalrus.symplectic import reduced_state
from version_two import copy_to

from gbsmps.circuits.ensembles import random_transfer
from gbsmps.decomposition.split import decompose
from gbsmps.gaussian.states import squeezed_output
from gbsmps.samplers.mps.cuts.chain import Bond
from gbsmps.samplers.mps.cuts.counting import renyi_entropy
from gbsmps.workflow.analysis.maps import (
    FRONTIER_STORAGE,
    actual_squeezing,
    centre_couplings,
    cost_map,
    cut_spectrum,
    paper_bytes,
    williamson_squeezing,
    worst_case,
)
from gbsmps.workflow.analysis.survey import survey
from gbsmps.workflow.figures.captions import COST_FIGURES, DATASET_FIGURES, SCALING_FIGURES


@pytest.mark.parametrize(
    ("squeezers", "eta", "beyond"), [(80, 0.4, True), (50, 0.538, True), (70, 0.4, False), (50, 0.52, False)]
)
def test_worst_case_passes_frontier_where_the_paper_says(squeezers, eta, beyond):
    chi, _ = worst_case(squeezers, actual_squeezing(1.5, eta), 0.01)
    assert (paper_bytes(chi, squeezers) > FRONTIER_STORAGE) == beyond


@pytest.mark.parametrize(("method", "form"), [("dual", actual_squeezing), ("williamson", williamson_squeezing)])
def test_single_mode_forms_match_the_solvers(method, form):
    pure = decompose(squeezed_output(np.sqrt([[0.4]]), np.array([1.2])), method).pure
    assert np.log(pure[0, 0]) / 2 == pytest.approx(form(1.2, 0.4), abs=1e-6)


def test_infinite_squeezing():
    assert actual_squeezing(np.inf, 0.4) == pytest.approx(-np.log(0.6) / 2)


@pytest.mark.parametrize("ensemble", ["ustc", "xanadu"])
def test_one_svd_gives_the_centre_cut(ensemble):
    unitary = random_transfer(ensemble, 9, np.random.default_rng(0))
    pure = decompose(squeezed_output(np.sqrt(0.5) * unitary, np.full(9, 1.5))).pure
    nu = np.sort(np.diag(williamson(reduced_state(np.zeros(18), pure, range(4))[1])[0])[:4])[::-1]
    q = cut_spectrum(centre_couplings(unitary), actual_squeezing(1.5, 0.5))
    np.testing.assert_allclose(q, (nu - 1) / (nu + 1), atol=1e-6)


def test_entropies_match_the_schmidt_weights():
    q = np.array([0.3, 0.1, 0.02])
    weights = Bond.heaviest(q, 20_000).weights()
    assert renyi_entropy(q) == pytest.approx(-weights @ np.log2(weights))
    for alpha in (0.5, 2):
        assert renyi_entropy(q, alpha) == pytest.approx(np.log2(np.sum(weights**alpha)) / (1 - alpha))


def test_survey_sees_that_reordering_parts_two_pairs():
    splitter = np.array([[1, 1j], [1j, 1]]) / np.sqrt(2)
    cov = squeezed_output(np.kron(splitter, np.eye(2)), np.full(4, 0.5))  # pairs (0, 2) and (1, 3)
    result, pair = survey(cov, cov), renyi_entropy(np.tanh([0.5]) ** 2)
    assert result["given"]["entropy"] == pytest.approx([pair, 2 * pair, pair])
    assert result["automatic"]["entropy"] == pytest.approx([pair, 0, pair], abs=1e-8)
    assert result["automatic"]["chi"].tolist() == np.ceil(np.log(result["errors"]) / np.log(np.tanh(0.5) ** 2)).tolist()


def test_no_ensemble_costs_more_than_the_worst_case():
    grid = (16, 80), (0.2, 0.4)
    worst, ustc = cost_map("worst", 1.5, *grid), cost_map("ustc", 1.5, *grid)
    chi, photons = worst_case(80, actual_squeezing(1.5, 0.4), 0.01)
    assert (worst["chi"][1][1], worst["hafnian_size"][1][1]) == (chi, 2 * photons)
    assert (np.array(ustc["chi"]) < worst["chi"]).all()
    assert worst["bytes"][1][1] < 1e-5 * worst["paper_bytes"][1][1]


def run(folder, *words):
    command = [sys.executable, "-m", "gbsmps", "run", "--cores", "2", *words]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout + done.stderr


@pytest.mark.parametrize(("setting", "stems"), [("full", DATASET_FIGURES | COST_FIGURES), ("scaling", SCALING_FIGURES)])
def test_the_setting_chooses_the_figures(setting, stems, tmp_path):
    planned = run(tmp_path, "--dry-run", "--config", f"analysis={setting}")
    assert set(re.findall(r"analysis/([\w.-]+)\.png", planned)) == set(stems)


def test_the_workflow_draws_a_cost_map_and_the_ladder(tmp_path):
    analysis = copy_to(tmp_path) / "results" / "analysis"
    figures = ["cost-worst-r0.50.png", "ladder.png"]
    run(tmp_path, *(f"results/analysis/{name}" for name in figures), "--config", "datasets=[capped]")
    assert all((analysis / name).read_bytes().startswith(b"\x89PNG") for name in figures)
    costs = json.loads((analysis / "cost-worst-r0.50.json").read_text())
    assert costs["chi"][-1][-1] == pytest.approx(worst_case(200, actual_squeezing(0.5, 0.7), 0.01).chi)
