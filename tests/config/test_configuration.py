import pytest
from snakemake.cli import parse_config

from gbsmps.runtime.errors import InputError
from gbsmps.workflow.config.configuration import load_config


@pytest.fixture
def load(tmp_path):
    def load(text="", *overrides, encoding="utf-8"):
        (tmp_path / "my.yaml").write_bytes(text.encode(encoding))
        return load_config([tmp_path / "my.yaml"], parse_config(overrides))

    return load


def test_defaults_and_published_names(load):
    config = load()
    assert (config.datasets, config["results"], config.runs("J1")) == ([], "results", ["chi100"])
    assert config.dataset("J1")["circuit"] == {"published": "J1", "detector": "threshold"}


def test_precedence(load):
    config = load("shots: 5\nseed: 1\nranks: 2\ndatasets: {J1: {seed: 2, ranks: 3}, B-M16: }", "ranks=4")
    found = [[config.dataset(name)[key] for key in ("order", "shots", "seed", "ranks")] for name in config.datasets]
    assert found == [["auto", 5, 2, 4], ["auto", 5, 1, 4]]


def test_later_files_win_key_by_key(tmp_path):
    (tmp_path / "a.yaml").write_text("datasets: {mine: {random: {modes: 4, seed: 7}, shots: 5}}")
    (tmp_path / "b.json").write_text('{\n\t"datasets": {"mine": {"random": {"modes": 6}}, "J1": null}}')
    config = load_config([tmp_path / "a.yaml", tmp_path / "b.json"])
    random = config.dataset("mine")["circuit"]["random"]
    assert (config.datasets, config.dataset("mine")["shots"]) == (["mine", "J1"], 5)
    assert (random["modes"], random["seed"]) == (6, 7)


@pytest.mark.parametrize(
    ("text", "overrides", "runs"),
    [
        ("chi: [4, 8, 4]\nerror: 1e-2", [], ["chi4", "chi8", "error0.01"]),
        ("chi: 4\ndatasets: {J1: {error: [0.1, 1e-5]}}", [], ["error0.1", "error1e-05"]),
        ("datasets: {J1: {error: 0.1}}", ["chi=[1e3, 5]"], ["chi1000", "chi5"]),
        ("chi: 4\nerror: 0.1", ["chi=null"], ["error0.1"]),
    ],
)
def test_chi_and_error_replace_each_other(load, text, overrides, runs):
    assert load(text, *overrides).runs("J1") == runs


def test_nested_text_of_the_command_line_means_what_a_file_means(load):
    entry = "{random: {modes: 4}, shots: 1e6, cutoff: null, pipeline: false, seed: 9007199254740993}"
    typed, filed = load("", f"datasets={{1.10: {entry}}}"), load(f"datasets: {{1.10: {entry}}}")
    assert typed.dataset("1.10") == filed.dataset("1.10")
    found = [typed.dataset("1.10")[key] for key in ("shots", "cutoff", "pipeline", "seed")]
    assert repr(found) == "[1000000, None, False, 9007199254740993]"
    assert repr([load("", "shots=1e6", "results=2024")[key] for key in ("shots", "results")]) == "[1000000, '2024']"


def test_the_command_line_selects_datasets(load):
    text = "datasets: {mine: {random: {modes: 2}, chi: 3}, J1: {}}"
    assert load(text, "datasets=[mine, B-M16]").datasets == ["mine", "B-M16"]
    assert load(text, "datasets=B-M16").runs("mine") == ["chi3"]


def test_the_spec_holds_only_what_determines_the_circuit(load):
    text = "datasets: {J1: , variant: {published: J1, order: given, chi: 3, seed: 4}}"
    assert load(text).dataset("variant")["circuit"] == load(text).dataset("J1")["circuit"]
    assert load("datasets: {J3-low: {transfer: T.mtx}}").dataset("J3-low")["circuit"]["published"] == "J3-low"


def test_another_detector_drops_the_fanout(load):
    config = load("detector: ppnrd\nfanout: 4\ndatasets: {J1: {detector: pnr}}")
    assert [config.dataset(name)["fanout"] for name in ("J1", "B-M16")] == [None, 4]


def test_the_mirror_falls_back_on_the_environment(load, monkeypatch):
    monkeypatch.setenv("GBSMPS_MIRROR", "far")
    assert [load("", *words)["mirror"] for words in ([], ["mirror="], ["mirror=near"])] == [
        "far",
        "far",
        "near",
    ]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_encodings_and_anchors(load, encoding):
    text = "datasets:\r\n  a: &a {covariance: größe.csv, chi: 3}\r\n  b: {<<: *a, chi: 4}\r\n"
    settings = load(text, encoding=encoding).dataset("b")
    assert (settings["circuit"]["covariance"], settings["chi"]) == ("größe.csv", [4])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("shot: 5", "Did you mean shots"),
        ("Chi: 5", "Did you mean chi"),
        ("datasets: [B-M17]", "Did you mean B-M16"),
        ("datasets: {a: {published: j2-p65-5}}", "Did you mean J2-P65-5"),
        ("datasets: {a: {random: {mode: 4}}}", "dataset a: random has no key 'mode'. Did you mean modes"),
        ("datasets: {a: {random: {}}}", "random.modes must be"),
        ("datasets: {mine: {chi: 4}}", "dataset mine: a circuit needs exactly one"),
        ("datasets: {J1: {results: here}}", "belongs at the top level"),
        ("datasets: {J1: 100}", "set of keys"),
        ("datasets: {J1: , j1: {published: J1}}", "one folder"),
        ("covariance: a.npy", "belongs inside a dataset"),
        ("order: gven", "Did you mean given"),
        ("shots: 1.5", "shots must be a whole number, not 1.5"),
        ("shots: 1e11", "at most 10,000,000,000"),
        ("shots: yes", "whole number"),
        ("error: .nan", "must be a number"),
        ("error: 0,01", "Write numbers as 0.01"),
        ("chi: [4, 0]", "chi must be at least 1, not 0"),
        ("chi: 4\nchi: 5", "line 2 sets chi a second time"),
        ("datasets:\n\tJ1: {}", "line 2 .* not tabs"),
        ("chi:4", "space after the colon"),
        ("datasets: &a [*a]", "not valid YAML"),
    ],
)
def test_a_fault_is_one_line_with_the_file_and_the_cause(load, text, cause):
    with pytest.raises(InputError, match=rf"\A\S*my.yaml: .*{cause}.*\Z"):
        load(text)


@pytest.mark.parametrize(
    "name",
    [
        "..",
        "../up",
        "/tmp",
        "a/b",
        ".hidden",
        "a b",
        "a\\n",
        "logs",
        "Figures",
        "tables",
        "report.html",
        "x" * 101,
    ],
)
def test_names_that_would_leave_or_clutter_the_results(load, name):
    with pytest.raises(InputError, match="cannot name a dataset"):
        load(f'datasets: {{"{name}": {{published: J1}}}}')
