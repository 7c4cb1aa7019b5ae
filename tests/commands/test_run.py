import subprocess
import sys
from pathlib import Path

import pytest

from gbsmps.commands.run import snakemake_arguments
from gbsmps.results.circuit import read_circuit
from gbsmps.runtime.resources import ROOT


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    (tmp_path / "my work" / "config").mkdir(parents=True)
    monkeypatch.chdir(tmp_path / "my work")
    monkeypatch.delenv("SNAKEMAKE_PROFILE", raising=False)


def run(*words):
    command = [sys.executable, "-m", "gbsmps", "run", *words]
    return subprocess.run(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)


@pytest.mark.parametrize("words", [["-c1"], ["-j", "2"], ["--cores=2"], ["-pc2"], ["--profile", "pbs"]])
def test_all_cores_only_by_default(words):
    assert snakemake_arguments(["-n", "--config", "chi=4"])[:2] == ["--cores", "all"]
    assert "all" not in snakemake_arguments(words)


def test_bundled_files_stand_in_for_absent_local_ones():
    words = ["--profile=pbs", "--configfile", "config/tiny.yaml", "--", "pbs"]
    bundled = [
        f"--profile={ROOT}/workflow/profiles/pbs",
        "--configfile",
        f"{ROOT}/config/tiny.yaml",
        "--",
        "pbs",
    ]
    assert snakemake_arguments(words)[-5:] == bundled
    Path("pbs").mkdir()
    Path("config/tiny.yaml").write_text("chi: 4")
    assert snakemake_arguments(words)[-5:] == words


@pytest.mark.parametrize("words", [[], ["--configfile", "config/config.yaml"]])
def test_a_local_configuration_in_utf16_under_the_command_line(words):
    Path("config/config.yaml").write_text("datasets: {mine: {random: {modes: 3}, detector: pnr}}", "utf-16")
    done = run("results/mine/circuit.npz", *words, "--config", "detector=threshold")
    assert done.returncode == 0, done.stdout
    circuit = read_circuit(Path("results/mine/circuit.npz"))
    assert (circuit.modes, circuit.detector.kind) == (3, "threshold")


@pytest.mark.parametrize(
    ("words", "line"),
    [
        (["results/B-M17/circuit.npz"], "error: there is no dataset 'B-M17'. Did you mean B-M16?"),
        (["--config", "shot=1e6"], "error: --config: there is no key 'shot' here. Did you mean shots?"),
        (["--configfile", "absent.yaml"], "error: absent.yaml: there is no such file."),
    ],
)
def test_errors_are_one_line(words, line):
    done = run("--dry-run", *words)
    assert done.returncode == 1
    assert line in done.stdout.splitlines()
    assert "Traceback" not in done.stdout


@pytest.mark.parametrize(("words", "is_limited"), [([], False), (["--max-jobs-per-timespan", "5/1s"], True)])
def test_the_scheduler_sets_no_timers_unless_the_user_limits_the_rate_of_jobs(words, is_limited):
    """Each such timer sets another when it ends, so their number grows with the finished jobs."""
    Path("Snakefile").write_text(
        "import threading\n"
        "from gbsmps.workflow.config.startup import start_workflow\n"
        "start_workflow(workflow)\n"
        "Timer = threading.Timer\n"
        "threading.Timer = lambda *arguments: print('A timer is set.') or Timer(*arguments)\n"
        "rule one:\n"
        "    output: touch('done')\n"
    )
    done = subprocess.run([sys.executable, "-m", "snakemake", "--cores", "1", *words], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert ("A timer is set." in done.stdout) == is_limited
