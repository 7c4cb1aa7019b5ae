"""Sweeps: a point's numbers, the table and the figure, and the whole through `gbsmps run`."""

import csv
import json
import math
import re
import subprocess
import sys
import warnings
from dataclasses import replace

import numpy as np
import pytest
from matplotlib.figure import Figure

import gbsmps
from gbsmps.circuits.load import load_circuit
from gbsmps.commands import main
from gbsmps.results.layout import Dataset
from gbsmps.results.sweep import PointResult, write_point
from gbsmps.workflow.analysis import sweep
from gbsmps.workflow.config.grid import PointSettings, combinations
from gbsmps.workflow.steps.sweep import gather_sweep

PAIR = {"random": {"ensemble": "brickwork", "modes": 2, "squeezing": 0.5, "transmission": 0.3}}
SETTINGS = PointSettings(PAIR, 0.2, 0.04, None, "dual", "auto", None, "auto")


def table(dataset):
    return list(csv.DictReader(dataset.sweep_table.read_text().splitlines()))


@pytest.fixture(scope="module")
def plan():
    return gbsmps.plan(gbsmps.Circuit.random(**PAIR["random"]), tvd=0.2)


def test_a_point_has_the_closed_forms_of_a_lossy_two_mode_squeezer_and_the_plans_sampler(tmp_path):
    r, eta = 0.9, 0.6
    np.save(tmp_path / "T.npy", np.sqrt(eta) * np.eye(2))
    circuit = load_circuit({"transfer": str(tmp_path / "T.npy"), "squeezing": r, "sources": "two-mode"})
    s = -math.log(eta * math.exp(-2 * r) + 1 - eta) / 2
    q = math.tanh(s) ** 2  # χ states lose q^χ

    found = sweep.measure_point(circuit, replace(SETTINGS, error=1e-5))
    assert found.photons == pytest.approx(2 * eta * math.sinh(r) ** 2)
    assert found.squeezed_photons == pytest.approx(2 * math.sinh(s) ** 2, rel=1e-4)
    assert found.chi == math.ceil(math.log(1e-5) / math.log(q)) == 6
    planned = gbsmps.plan(circuit.covs[0], tvd=0.2)
    assert (found.sampler, found.sampler_chi) == (planned.method, planned.chi)
    assert found.bound == pytest.approx(planned.bound, abs=1e-4)
    assert found.bound < 0.2 and found.shot_seconds > 0
    assert sweep.measure_point(circuit, replace(SETTINGS, error=None, chi=2)).truncation_error == pytest.approx(
        q**2, 1e-3
    )


@pytest.mark.parametrize(
    ("change", "sampler", "note"),
    [
        ({"provisional": True, "bound": 0.19, "bound_error": 0.01}, "undecided", "only a first look"),
        ({"provisional": True, "bound": 0.1, "bound_error": 0.01}, "cavity", "only a first look"),
    ],
)
def test_only_a_sampler_that_was_shown_to_be_near_has_a_name_and_a_cost(plan, monkeypatch, change, sampler, note):
    def planned(*_):
        warnings.warn("Take care.", gbsmps.AccuracyWarning, stacklevel=1)
        return replace(plan, method="cavity", **change)

    monkeypatch.setattr(sweep, "plan_circuit", planned)
    found = sweep.measure_point(load_circuit(PAIR), SETTINGS)
    assert (found.sampler, found.bound) == (sampler, change["bound"])
    assert (found.shot_seconds is not None) == (sampler == "cavity")
    assert note in found.note and found.note.endswith("Take care.")


@pytest.mark.parametrize(("depth", "sampler"), [(2, "undecided"), (32, "none")])
def test_a_failed_audit_does_not_make_a_shallow_circuit_a_hard_one(plan, monkeypatch, depth, sampler):
    monkeypatch.setattr(sweep, "plan_circuit", lambda *_: replace(plan, refusal="Nothing is near.", bound=0.98))
    spec = {"random": {"ensemble": "brickwork", "modes": 32, "depth": depth, "transmission": 0.95}}
    found = sweep.measure_point(load_circuit(spec), replace(SETTINGS, circuit=spec, tvd=0.05))
    assert (found.sampler, found.bound, found.shot_seconds) == (sampler, 0.98, None)
    assert found.note.endswith("Nothing is near.")


@pytest.fixture
def gather(tmp_path, monkeypatch):
    """Gather made-up points, whose χ is their place in the grid. Nothing reaches the last. Return the panels."""
    figures = []
    monkeypatch.setattr(Figure, "savefig", lambda figure, path: (figures.append(figure), path.touch()))

    def gather(swept, names=None):
        names = names or [f"{place:x}" for place in range(len(combinations(swept)))]
        for place, name in enumerate(names, 1):
            result = PointResult(1.0, 0.5, place, 1e-4, 0.01, "cavity", bound=0.004, shot_seconds=1e-3)
            if place == len(names):
                result = replace(result, sampler="none", shot_seconds=None, note='=HYPERLINK("a", "b")')
            write_point(Dataset(tmp_path).sweep_point(name), result, {})
        gather_sweep(dataset=Dataset(tmp_path), swept=swept, points=names)
        return figures[-1].axes

    return gather


def test_the_table_keeps_the_swept_digits_and_no_cell_is_a_formula(gather, tmp_path):
    gather({"squeezing": [-0.5, 0.99999999], "tvd": [0.01]})
    first, last = table(Dataset(tmp_path))
    assert list(first)[:4] == ["squeezing", "tvd", "photons", "squeezed_photons"]
    assert (first["squeezing"], last["squeezing"]) == ("-0.5", "0.99999999")
    assert (last["sampler"], last["shot_seconds"], last["note"]) == ("none", "", '\'=HYPERLINK("a", "b")')


def test_the_figure_puts_each_point_at_its_own_labels(gather):
    swept = {"a": [1, 2], "b": [3, 4, 5], "c": [6, 7]}
    samplers, cost, chi = gather(swept)
    assert (samplers.get_xlabel(), samplers.get_ylabel()) == ("a,\nc", "b")
    across, up = ([tick.get_text() for tick in axis.get_ticklabels()] for axis in (samplers.xaxis, samplers.yaxis))
    written = {(across[text.get_position()[0]], up[text.get_position()[1]]): text.get_text() for text in chi.texts}
    places = enumerate(combinations(swept), 1)
    assert written == {(f"{at['a']}, {at['c']}", str(at["b"])): str(place) for place, at in places}
    np.testing.assert_allclose(10 ** chi.images[0].get_array().ravel(), [int(text.get_text()) for text in chi.texts])
    assert [text.get_position() for text in samplers.texts if text.get_text() == "none"] == [(3, 2)]
    assert [patch.get_center() for patch in cost.patches] == [pytest.approx([3, 2])]


def test_a_large_grid_has_colour_bars_in_place_of_numbers(gather):
    panels = gather({"a": list(range(40))})
    assert len(panels) == 5 and not any(panel.texts for panel in panels)


def test_a_key_that_changes_nothing_is_pointed_out(gather):
    with pytest.warns(UserWarning, match="does not depend on ranks") as warned:
        gather({"ranks": [1, 2], "tvd": [0.1, 0.2]}, ["a", "b", "a", "b"])
    assert len(warned) == 1


def test_the_workflow_reports_a_sweep_and_plans_only_the_points_that_are_new(tmp_path):
    def run(swept, *words):
        datasets = {"next": {"transfer": "T's.npy", "tvd": 0.2, "sweep": swept}}
        (tmp_path / "my.json").write_text(json.dumps({"datasets": datasets}))
        command = [sys.executable, "-m", "gbsmps", "run", "--cores", "1", *words, "--configfile", "my.json"]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr
        return dict(re.findall(r"^([a-z]+_[a-z_]+) +(\d+)$", done.stdout + done.stderr, re.MULTILINE))

    np.save(tmp_path / "T's.npy", np.full((2, 2), 0.4) * [[1, 1], [1, -1]])
    assert run({"squeezing": [0.5]}) == {"plan_point": "1", "gather_sweep": "1", "write_report": "1"}
    dataset = Dataset(tmp_path / "results" / "next")
    (row,) = table(dataset)
    assert float(row["photons"]) == pytest.approx(4 * 0.4**2 * math.sinh(0.5) ** 2, rel=1e-5)
    assert float(row["bound"]) < 0.2
    page = dataset.results.report.read_text()
    assert "every sampler here: 0 of 1." in page and page.count("data:image/png") == 1 and "Table I" not in page
    assert run({"squeezing": [0.4, 0.5, 0.6], "tvd": [0.2]}, "--dry-run")["plan_point"] == "2"


def test_the_command_plans_a_generated_circuit(capsys):
    main(["plan", "--random", "brickwork", "modes=4", "depth=1", "transmission=1", "--chi", "2", "--json"])
    planned = json.loads(capsys.readouterr().out)
    assert planned["modes"] == 4
    assert planned["squeezed_photons"] == pytest.approx(4 * math.sinh(1) ** 2, rel=1e-4)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("brickwork 48", "words like modes=48, not '48'"),
        ("brick modes=4", "Did you mean brickwork"),
        ("modes=4 dept=2", "Did you mean depth"),
        ("modes=4 modes=5", "modes twice"),
        ("modes=4 transmission=2", "at most 1"),
    ],
)
def test_the_command_refuses_a_mistaken_generated_circuit(capsys, words, message):
    with pytest.raises(SystemExit):
        main(["plan", "--random", *words.split(), "--chi", "2"])
    assert message in capsys.readouterr().err
