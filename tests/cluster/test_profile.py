"""The workflow through `--profile pbs`, against the stand-in server."""

import json
import os
import re
import shutil
import signal
import subprocess
import sys
import time
from contextlib import contextmanager

import numpy as np
import pytest
import zarr
from reference_states import state

import gbsmps
from gbsmps.runtime.resources import ROOT

PROFILE = ["--profile", "pbs", "--seconds-between-status-checks", "0"]
RUN = [sys.executable, "-m", "gbsmps", "run"]
COV = state([0.6, 0.5, 0.4], 0.6)
RESULTS = "it's `touch ran` $HOME"
BUILT, SHOTS = (f"{RESULTS}/own/chi8/{name}" for name in ("mps.json", "samples.zarr"))


def configure(folder, site=(), **changes):
    site = {"like": "polaris", "account": "myproject", "pause_seconds": 0.1, **dict(site)}
    config = {"datasets": {"own": {"covariance": "cov.npy"}}, "shots": 500, "seed": 5, "results": RESULTS, "site": site}
    (folder / "config" / "config.yaml").write_text(json.dumps(config | changes))


def run(folder, *words, status=0, command=RUN):
    piped = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    done = subprocess.run([*command, *map(str, words)], cwd=folder, timeout=600, **piped)
    assert done.returncode == status, done.stdout
    return done.stdout


@pytest.fixture(scope="module")
def swept(tmp_path_factory):
    folder = tmp_path_factory.mktemp("swept")
    (folder / "config").mkdir()
    np.save(folder / "cov.npy", COV)
    configure(folder)
    run(folder, f"{RESULTS}/own/chi8/cuts.json")
    return folder


@pytest.fixture
def folder(swept, tmp_path):
    """A project whose next step is a job in the queue."""
    return shutil.copytree(swept, tmp_path / "a b$(touch ran)\"'")


@contextmanager
def waiting_in_the_queue(server, folder, target=BUILT):
    """A run whose first job has been submitted, and is not started."""
    server.configure(fates=[["build_tensors", "queued"]])

    def default_signals():
        for number in (signal.SIGINT, signal.SIGHUP):
            signal.signal(number, signal.SIG_DFL)

    with subprocess.Popen([*RUN, target, *PROFILE], cwd=folder, preexec_fn=default_signals) as process:
        try:
            while not server.live():
                assert process.poll() is None
                time.sleep(0.05)
            yield process
            process.wait(600)
        finally:
            process.kill()


def rules_queued(server):
    return [job["Job_Name"].split(".")[0] for job in server.jobs().values()]


def test_the_tiny_configuration_runs_in_jobs_of_minutes(server, tmp_path):
    """Every rule that may queue does so here, in a queue that takes one job at a time."""
    site = "site={like: polaris, account: myproject, queue: debug, login_seconds: 0}"
    settings = ["--config", site, "ranks=2", "baselines=[squashed]"]
    targets = [f"results/tiny-pnr/{name}" for name in ("chi8/scores.json", "chi8/audit.json", "sectors.json")]
    snakemake = [sys.executable, "-m", "snakemake"]
    run(ROOT, *targets, *PROFILE, "-d", tmp_path, "--configfile", "config/tiny.yaml", *settings, command=snakemake)

    jobs = server.jobs().values()
    assert all(job["Exit_status"] == 0 for job in jobs)
    assert max(job["seconds"] for job in jobs) <= 15 * 60
    assert "refused" not in server.settings
    logs = "".join(log.read_text() for log in tmp_path.glob("results/logs/pbs/*.log"))
    steps = re.findall(r"^(\w+)\S* starts on", logs, re.MULTILINE)
    assert {"build_tensors", "sample_batches", "score_sampler", "audit_run", "compute_probabilities"} <= set(steps)
    assert len(jobs) < len(steps)


def test_a_job_runs_what_was_asked_when_the_run_began(server, folder):
    with waiting_in_the_queue(server, folder, SHOTS) as process:
        configure(folder, seed=6, engine="factored")
        server.start(*server.live())
    assert process.returncode == 0
    np.testing.assert_array_equal(zarr.open(folder / SHOTS, mode="r")[:], gbsmps.sample(COV, 500, chi=8, seed=5))
    assert not list(folder.parent.rglob("ran"))
    assert re.search(r"^build_tensors +1$", run(folder, SHOTS, *PROFILE, "-n"), re.MULTILINE)


def test_after_a_kill_on_another_login_node_the_same_command_deletes_the_job(server, folder):
    with waiting_in_the_queue(server, folder) as process:
        time.sleep(0.3)  # for the job's id to be noted
        process.kill()
    (marker,) = folder.glob(".snakemake/gbsmps-runs/*")
    os.utime(marker.rename(marker.with_name(f"{os.getpid()}@elsewhere")), (1, 1))
    assert server.live()

    run(folder, BUILT, *PROFILE)
    first, second = server.jobs().values()
    assert (first["job_state"], first["deleted"], second["Exit_status"]) == ("F", True, 0)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGHUP], ids=lambda number: number.name)
def test_a_signal_deletes_the_jobs(server, folder, number):
    with waiting_in_the_queue(server, folder) as process:
        process.send_signal(number)
        process.wait(20)
    assert [(job["job_state"], job.get("deleted")) for job in server.jobs().values()] == [("F", True)]


def test_ranks_without_mpi_are_refused_before_any_job(server, folder):
    configure(folder, {"mpiexec": "absent-mpiexec -n {ranks}", "setup": []}, ranks=2)
    output = run(folder, BUILT, *PROFILE, status=1)
    assert not server.jobs()
    assert "error: this run needs several MPI ranks, but there is no command absent-mpiexec" in output


def test_immediate_submit_is_refused_before_any_job(server, folder):
    output = run(folder, BUILT, *PROFILE, "--immediate-submit", "--notemp", status=1)
    assert "error: --immediate-submit" in output
    assert not server.jobs()


def test_a_failing_setup_line_fails_the_job_once_and_is_named(server, folder):
    configure(folder, {"setup": ["true", "ls /no/such/module", "true"]})
    output = run(folder, BUILT, *PROFILE, "--retries", "1", status=1)
    assert rules_queued(server) == ["build_tensors"]
    (log,) = (folder / RESULTS).glob("logs/own/chi8/build_tensors*")
    for text in (output, log.read_text()):
        assert "setup failed: ls /no/such/module" in text


def test_a_missing_account_is_one_line_before_any_work(server, tmp_path):
    """By then every step of the run has been given its place and time."""
    output = run(tmp_path, *PROFILE, "--configfile", "config/tiny.yaml", "--config", "tvd=0.1", "exact=true", status=1)
    assert output.count("--config account=PROJECT") == 1
    assert not (tmp_path / "results" / "tiny-pnr").exists()


def test_the_self_test_reports_each_check_and_the_rates(server, tmp_path):
    """On a server without job history, and a site that claims a GPU."""
    server.configure(site="plain", history=False)
    (server.folder / "home" / ".bash_profile").unlink()
    (tmp_path / "site.yaml").write_text("cores: 1\nmemory_gb: 1\ngpus: 2\nsetup: [export CUDA_VISIBLE_DEVICES=]\n")
    output = run(tmp_path, "self_test", *PROFILE, "--config", "site=site.yaml", status=1)

    lines = re.findall(r"^(ok|FAIL) +(\w+)", output, re.MULTILINE)
    good = [("ok", name) for name in ("environment", "shared", "MPI", "cores")]
    assert lines == [*good[:3], ("FAIL", "GPU"), ("FAIL", "GPU"), good[3]]
    build, sample = re.search(r"rates: \{build: (.+), sample: (.+)\}", output).groups()
    assert 0.02 < float(build) < 50 and 0.02 < float(sample) < 50
    assert [(job["chunk"]["mpiprocs"], job["seconds"]) for job in server.jobs().values()] == [("2", 900)]


@pytest.mark.parametrize(("profile", "device", "ranks"), [("pbs", "gpu", 4), ("slurm", "cpu", 1)])
def test_the_papers_largest_run_is_a_few_jobs(tmp_path, profile, device, ranks):
    """A dry run needs no account, scheduler or data, and gives the resources that become the requests."""
    site = (
        "site={cores: 32, memory_gb: 512, queue: q, queues: {q: {max_nodes: 10}}}" if profile == "slurm" else "seed=0"
    )
    settings = ["--config", "shots=1e7", f"device={device}", site]
    output = run(tmp_path, "results/B-M288/chi10000/scores.json", "--profile", profile, "-n", *settings)

    jobs = re.findall(
        r"^rule (?:build_tensors|sample_batches):\n(?:    .*\n)*?    resources: (.*)", output, re.MULTILINE
    )
    assert len(jobs) == 5
    for resources in jobs:
        asked = {key: int(value) for key, value in re.findall(r"(\w+)=(\d+)(?:,|$)", resources)}
        on_a_node = ranks if "run_shots" in asked else 1  # factored sites are built on the CPU
        assert asked["ranks"] == asked["nodes"] * on_a_node
        assert asked["rank_threads"] == 32 // on_a_node
