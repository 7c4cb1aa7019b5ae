"""`--profile slurm` on a real server. `make slurm-test` runs these, and `make test` does not."""

import os
import re
import subprocess
import sys
import time

import numpy as np
import pytest
import zarr
from slurm_server import HOST, serving, slurm

from gbsmps.runtime.resources import ROOT
from gbsmps.workflow.cluster.description import Cluster
from gbsmps.workflow.cluster.schedulers.protocol import Reservation
from gbsmps.workflow.cluster.schedulers.replies import ENDED, FINAL, WAIT, BusyError
from gbsmps.workflow.cluster.schedulers.slurm import Slurm

pytestmark = pytest.mark.skipif("GBSMPS_REAL_SLURM" not in os.environ, reason="needs Slurm: see `make slurm-test`")

SNAKEMAKE = [sys.executable, "-m", "snakemake", "--configfile", "config/tiny.yaml"]
PROFILE = ["--profile", "slurm", "--seconds-between-status-checks", "1"]
SITE = "site={cores: 2, memory_gb: 4}"
ONE_CORE = Reservation("job", queue=None, nodes=1, ranks=1, gpus=0, minutes=5)
SHOTS = [f"results/{run}/samples.zarr" for run in ("tiny-pnr/chi8", "tiny-threshold/chi8", "tiny-pnr/cavity")]


@pytest.fixture(scope="module", autouse=True)
def slurm_server(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch, serving(tmp_path_factory.mktemp("slurm"), patch):
        yield


def command(folder, *words, targets=()):
    return [*SNAKEMAKE, "--directory", str(folder), *words, "--", *targets]


def run(folder, *words, targets=(), status=0):
    done = subprocess.run(command(folder, *words, targets=targets), cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == status, done.stdout + done.stderr
    return done.stdout + done.stderr


def assert_same_shots(folder, local, name):
    np.testing.assert_array_equal(*(zarr.open(place / name, mode="r")[:] for place in (folder, local)))


def state(job):
    return slurm("squeue", "--noheader", "--states=all", "--format=%T", f"--jobs={job}")


@pytest.fixture(scope="module")
def local(tmp_path_factory):
    run(folder := tmp_path_factory.mktemp("local"), "--cores", "1", targets=SHOTS)
    return folder


def test_the_tiny_configuration_and_a_cavity_run_give_the_local_shots(tmp_path, local):
    folder = tmp_path / "a b$(touch ran)\"'"
    targets = ["all", SHOTS[2], "results/tiny-pnr/cavity/audit.json"]
    output = run(folder, *PROFILE, "--config", SITE, "ranks=2", targets=targets)
    assert (folder / "results" / "report.html").exists() and not list(tmp_path.rglob("ran"))
    for name in SHOTS:
        assert_same_shots(folder, local, name)
    jobs = re.findall(r"^Slurm job (\d+) is (\w+).* (\d+) minutes", output, re.MULTILINE)
    print(jobs)
    assert {"build_tensors", "sample_batches", "choose_sampler"} <= {rule for _, rule, _ in jobs}
    assert max(int(minutes) for _, _, minutes in jobs) <= 15


def test_a_run_that_is_killed_while_a_job_runs_is_resumed(tmp_path, local):
    slow = f"site={{cores: 2, memory_gb: 4, setup: ['test -e {tmp_path}/quick || sleep 600']}}"
    with subprocess.Popen(command(tmp_path, *PROFILE, "--config", slow, targets=SHOTS[:1]), cwd=ROOT) as process:
        while not (job := slurm("squeue", "--noheader", "--states=running", "--format=%i")):
            assert process.poll() is None
            time.sleep(0.2)
        time.sleep(1)
        process.kill()
    (tmp_path / "quick").touch()
    assert state(job) == "RUNNING"
    run(tmp_path, *PROFILE, "--config", slow, targets=SHOTS[:1])
    assert state(job) == "CANCELLED"
    assert_same_shots(tmp_path, local, SHOTS[0])


@pytest.mark.parametrize("launcher", ["mpiexec -n {ranks}", "srun --mpi=pmi2 -n {ranks} -c {threads}"])
def test_the_self_test(tmp_path, launcher):
    (tmp_path / "site.yaml").write_text(f"cores: 2\nmemory_gb: 4\nmpiexec: {launcher}\n")
    output = run(tmp_path, *PROFILE, "--config", "site=site.yaml", targets=["self_test"])
    print((tmp_path / "results" / "logs" / "self_test.log").read_text())
    assert re.findall(r"^ok +(\w+)", output, re.MULTILINE) == ["environment", "shared", "MPI", "cores"]
    assert "2 ranks on" in output


def test_an_unknown_partition_is_refused_before_any_work(tmp_path):
    output = run(tmp_path, *PROFILE, "--config", "queue=nosuch", status=1)
    assert re.search("Slurm would refuse.*invalid partition", output)
    assert not (tmp_path / "results").exists()


def test_a_node_that_there_never_is_gets_a_warning_and_then_fails(tmp_path):
    output = run(tmp_path, *PROFILE, "--config", "site={cores: 64}", targets=SHOTS[:1], status=1)
    assert re.search("warning: Slurm could not.*(refused the job|can never run)", output, re.S)


def ended(job):
    deadline = time.monotonic() + 60
    while not (status := Slurm().ask(job)).ended:
        assert time.monotonic() < deadline
        time.sleep(0.2)
    return status


@pytest.mark.parametrize(("option", "action"), [("--hold", WAIT), ("--time=121", FINAL)])
def test_a_held_job_is_told_from_one_that_can_never_run(option, action):
    job = slurm("sbatch", "--parsable", "--output=/dev/null", option, "--wrap=true")
    time.sleep(3)  # for the server to give its reason
    status = Slurm().ask(job)
    assert status.action is action and status.reason
    Slurm().delete(job)
    assert "cancelled" in ended(job).reason
    assert Slurm().ask("99999") == ENDED


@pytest.mark.parametrize(
    ("name", "option", "memory"), [("100%j", "--mem=1G", "1024/"), ("a\\b%j", "--mem-per-cpu=300", "/300")]
)
def test_the_users_memory_replaces_the_sites_and_any_folder_takes_the_log(tmp_path, name, option, memory):
    (script := tmp_path / name / "job.sh").parent.mkdir()
    script.write_text('#!/bin/sh\necho "$SLURM_MEM_PER_NODE/$SLURM_MEM_PER_CPU"\n')
    job, log = Slurm(Cluster(sbatch_options=[option])).submit(ONE_CORE, script)
    assert ended(job) == ENDED
    assert log.read_text().strip() == memory


def test_a_drained_partition_is_worth_a_wait(tmp_path):
    (script := tmp_path / "job.sh").write_text("#!/bin/sh\n")
    slurm("scontrol", "update", "PartitionName=main", "State=DRAIN")
    try:
        Slurm().check(ONE_CORE)
        with pytest.raises(BusyError, match="partition not available"):
            Slurm().submit(ONE_CORE, script)
    finally:
        slurm("scontrol", "update", "PartitionName=main", "State=UP")


@pytest.mark.parametrize(
    ("thing", "down", "up", "reason"),
    [
        ("PartitionName=main", ["State=DOWN"], "State=UP", "PartitionDown"),
        (f"NodeName={HOST}", ["State=DRAIN", "Reason=repair"], "State=RESUME", "DRAINED|NotAvail|PartitionNodeLimit"),
    ],
    ids=["partition", "node"],
)
def test_a_run_says_why_it_waits_for_an_outage_and_then_goes_on(tmp_path, local, thing, down, up, reason):
    words = command(tmp_path, *PROFILE, "--config", "site={cores: 2, pause_seconds: 1}", targets=SHOTS[:1])
    slurm("scontrol", "update", thing, *down)
    with subprocess.Popen(["timeout", "90", *words], cwd=ROOT, stderr=subprocess.PIPE, text=True) as process:
        told = next((line for line in process.stderr if re.search(f"[Ww]ait.*({reason})", line)), "")
        slurm("scontrol", "update", thing, up)
        rest = process.stderr.read()
    assert told and process.returncode == 0, rest
    assert_same_shots(tmp_path, local, SHOTS[0])


def test_the_users_filters_hide_no_job(monkeypatch):
    job = slurm("sbatch", "--parsable", "--output=/dev/null", "--hold", "--wrap=true")
    with monkeypatch.context() as patch:
        for name in ("SQUEUE_PARTITION", "SQUEUE_ACCOUNT", "SCANCEL_PARTITION"):
            patch.setenv(name, "elsewhere")
        assert not Slurm().ask(job).ended
        Slurm().delete(job)
    assert "cancelled" in ended(job).reason
