"""How a dataset's `sweep` is read."""

import pytest
from snakemake.cli import parse_config

from gbsmps.circuits.spec import circuit_spec
from gbsmps.runtime.errors import InputError
from gbsmps.simulation.cost.machine import Machine
from gbsmps.workflow.cluster.durations import StepFacts, step_seconds
from gbsmps.workflow.config.configuration import load_config

BRICKWORK = "random: {ensemble: brickwork, modes: 8, squeezers: 4}"


@pytest.fixture
def load(tmp_path):
    def load(sweep, entry=BRICKWORK, *overrides):
        (tmp_path / "my.yaml").write_text(f"datasets: {{J1: , next: {{{entry}, sweep: {sweep}}}}}")
        return load_config([tmp_path / "my.yaml"], parse_config(overrides))

    return load


@pytest.mark.parametrize(
    "sweep",
    [
        "{random.transmission: [0.4, 1], random.depth: [4, 16]}",
        "{random: {transmission: [.4, '1.0'], depth: [4.0, 1.6e1]}}",
    ],
)
def test_each_point_is_the_dataset_with_those_values(load, sweep):
    config = load(sweep)
    assert (config.datasets, config.sweeps) == (["J1"], ["next"])
    base = {"ensemble": "brickwork", "modes": 8, "squeezers": 4}
    pairs = [(0.4, 4), (0.4, 16), (1.0, 4), (1.0, 16)]
    expected = [circuit_spec({"random": base | {"transmission": eta, "depth": depth}}) for eta, depth in pairs]
    assert repr([point.circuit["random"]["depth"] for point in config.grid("next").points]) == "[4, 16, 4, 16]"
    assert [point.circuit for point in config.grid("next").points] == expected
    assert {(point.tvd, point.error, point.chi) for point in config.grid("next").points} == {(0.01, 1e-4, None)}


def test_a_sweep_leaves_the_datasets_own_circuit_alone(load):
    swept, plain = load("{random.transmission: [0.1, 0.2]}"), load("null")
    assert swept.dataset("next")["circuit"] == plain.dataset("next")["circuit"]
    assert plain.datasets == ["J1", "next"]
    with pytest.raises(InputError, match="next has no sweep"):
        plain.grid("next")


def test_a_required_key_may_come_from_the_sweep_alone(load):
    config = load("{mean_photons: [2, 3], dark_counts: 0.1}", "graph: A.csv")
    assert [point.circuit["mean_photons"] for point in config.grid("next").points] == [2, 3]
    assert config.dataset("next")["circuit"]["mean_photons"] == 2


def test_a_point_keeps_its_name_in_another_grid_and_only_with_the_same_settings(load):
    small = load("{random.depth: [4]}").grid("next").names
    large = load("{random.transmission: [0.3, 0.5], random.depth: [2, 4]}").grid("next").names
    assert len(set(large)) == 4 and small == large[-1:]
    assert load("{random.depth: [4]}", BRICKWORK, "shots=5").grid("next").names == small
    assert load("{random.depth: [4]}", BRICKWORK, "tvd=0.1").grid("next").names != small


def test_several_distances_are_swept_too_and_a_stronger_source_changes_one_key(load):
    change = "datasets={next: {sweep: {random.depth: null, random.seed: [7]}}}"
    config = load("{random.depth: [2, 4], random.seed: [1, 2]}", BRICKWORK, "tvd=[0.1, 0.2]", change)
    assert config.grid("next").swept == {"random.seed": [7], "tvd": [0.1, 0.2]}
    assert [point.tvd for point in config.grid("next").points] == [0.1, 0.2]


@pytest.mark.parametrize(
    ("sweep", "message"),
    [
        ("[random.depth]", "sweep must be keys with lists"),
        ("{random.dept: [1]}", "Did you mean random.depth"),
        ("{depth: [1]}", "Did you mean random.depth"),
        ("{detector: [pnr]}", "'detector' is not a dataset's key that takes a number"),
        ("{random.depth: []}", "random.depth has no values"),
        ("{random.depth: [1.5]}", "random.depth must be a whole number, not 1.5"),
        ("{random.depth: [[1, 2]]}", "random.depth must be a whole number"),
        ("{random.depth: {from: 1, to: 2}}", "random.depth must be a whole number"),
        ("{random.depth: [1, null]}", "random.depth must be a whole number, not empty"),
        ("{random.depth: [1], random: {depth: [2]}}", "random.depth twice"),
        ("{dark_counts: [=cmd]}", "dark_counts must be a number"),
        ("{random.transmission: [0.5, 1.5]}", "random.transmission must be at most 1"),
        ("{random.transmission: [.nan]}", "random.transmission must be a number"),
        ("{random.squeezing: [0,5, 0,7]}", "has 0 twice. Write numbers as 0.01"),
        ("{random.modes: [8, 2]}", "at random.modes = 2: random.squeezers must be"),
        ("{transmission: [0.5]}", "transmission has no meaning together with random"),
        ("{chi: [2], error: [0.1]}", "only one of them"),
        ("{total: [2, 4]}", "cannot have a total or a herald"),
        (f"{{random.seed: {list(range(501))}, tvd: [0.1, 0.2]}}", "501 × 2 points, but the limit is 1,000"),
    ],
    ids=lambda text: text[:30],
)
def test_a_mistake_is_refused_with_its_file_and_cause(load, sweep, message):
    with pytest.raises(InputError, match=f"my.yaml: dataset next: .*{message}"):
        load(sweep)


def test_the_limit_holds_for_the_grid_that_all_sources_make_together(load):
    sweep = f"{{random.seed: {list(range(1000))}}}"
    assert len(set(load(sweep).grid("next").names)) == 1000
    with pytest.raises(InputError, match="1,000 × 2 points"):
        load(sweep, BRICKWORK, "tvd=[0.1, 0.2]")


def test_a_cluster_gives_each_point_the_time_of_its_own_circuit(load):
    settings = load("{random.modes: [4, 200]}").dataset("next")
    small, large = (
        step_seconds("plan_point", StepFacts({"point": name}, {}, settings, 1, 0, Machine(1, 1e10)))
        for name in settings["sweep"].names
    )
    assert large > 10 * small
