"""What is asked of Slurm, and what its answers mean. test_real_slurm.py has the server itself."""

import os

import pytest

from gbsmps.runtime.errors import InputError
from gbsmps.workflow.cluster.description import load_cluster
from gbsmps.workflow.cluster.job_folder import JobFolder, Owner
from gbsmps.workflow.cluster.runner import run_steps
from gbsmps.workflow.cluster.schedulers.protocol import Reservation
from gbsmps.workflow.cluster.schedulers.replies import ENDED, FINAL, RETRY, WAIT, BusyError
from gbsmps.workflow.cluster.schedulers.slurm import Slurm, read_squeue

THREE_NODES = Reservation("job", "regular", nodes=3, ranks=12, gpus=4, minutes=30)


@pytest.mark.parametrize(
    ("line", "action", "ended", "reason"),
    [
        ("PENDING|Resources", WAIT, False, ""),
        ("PENDING|QOSMaxJobsPerUserLimit", WAIT, False, ""),
        ("COMPLETING|None", WAIT, False, ""),
        ("PENDING|JobHeldAdmin", WAIT, False, "it is held (JobHeldAdmin)"),
        ("PENDING|AssocGrpCPURunMinutesLimit", WAIT, False, ""),
        ("PENDING|Nodes required for job are DOWN, DRAINED or reserved for jobs in higher priority", WAIT, False, ""),
        ("PENDING|PartitionDown", WAIT, False, "PartitionDown"),
        ("PENDING|AssocGrpBillingMinutes", WAIT, False, "AssocGrpBillingMinutes"),
        ("PENDING|QOSGrpWallLimit", WAIT, False, "QOSGrpWallLimit"),
        ("PENDING|ReqNodeNotAvail, UnavailableNodes:n1", WAIT, False, "n1"),
        ("PENDING|PartitionNodeLimit", WAIT, False, "PartitionNodeLimit"),
        ("PENDING|InvalidAccount", WAIT, False, "InvalidAccount"),
        ("PENDING|InvalidQOS", WAIT, False, "InvalidQOS"),
        ("PENDING|SomethingNew", WAIT, False, "SomethingNew"),
        ("SUSPENDED|None", WAIT, False, "it is suspended"),
        ("PENDING|launch failed requeued held", RETRY, False, "could not start"),
        ("REQUEUE_HOLD|JobHoldMaxRequeue", RETRY, False, "could not start"),
        ("COMPLETED|None", RETRY, True, ""),
        ("TIMEOUT|TimeLimit", RETRY, True, "walltime"),
        ("PREEMPTED|None", RETRY, True, "pre-empted"),
        ("PENDING|PartitionTimeLimit", FINAL, False, "never run"),
        ("PENDING|QOSMaxWallDurationPerJobLimit", FINAL, False, "never run"),
        ("PENDING|QOSMinGRES", FINAL, False, "never run"),
    ],
)
def test_each_state_has_its_action(line, action, ended, reason):
    found = read_squeue(0, line + "\n", "")
    assert (found.action, found.ended) == (action, ended)
    assert reason in found.reason if reason else not found.reason


def test_a_server_that_is_down_is_not_a_job_that_is_gone():
    assert read_squeue(1, "", "slurm_load_jobs error: Unable to contact slurm controller (connect failure)").blocked
    assert read_squeue(1, "", "slurm_load_jobs error: Invalid job id specified") == ENDED
    assert read_squeue(0, "", "") == ENDED


def options(*sbatch_options):
    cluster = load_cluster({"cores": 64, "constraint": "gpu", "sbatch_options": list(sbatch_options)}, "mine")
    return Slurm(cluster).options(THREE_NODES)


def test_a_job_takes_whole_nodes_and_the_sites_options_stay_text():
    words = options("--licenses=$(x) y")
    assert {"--ntasks=12", "--cpus-per-task=16", "--gres=gpu:4", "--constraint=gpu", "--account=mine"} <= set(words)
    assert words[-1] == "--licenses=$(x) y"


@pytest.mark.parametrize(("given", "replaced"), [("--gpus=12", "--gres="), ("--mem-per-cpu=1G", "--mem=")])
def test_the_sites_options_replace_those_that_they_conflict_with(given, replaced):
    assert any(word.startswith(replaced) for word in options())
    assert given in options(given) and not any(word.startswith(replaced) for word in options(given))


@pytest.fixture
def sbatch(tmp_path, monkeypatch):
    """Submits a job to an sbatch that is the given line of shell."""
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")

    def submit(line):
        (tmp_path / "sbatch").write_text(f"#!/bin/sh\n{line}\n")
        (tmp_path / "sbatch").chmod(0o755)
        return Slurm().submit(THREE_NODES, tmp_path / "job.sh")

    return submit


@pytest.mark.parametrize(
    ("message", "kind"),
    [
        ("QOSMaxSubmitJobPerUserLimit", BusyError),
        ("Unable to contact slurm controller", BusyError),
        ("System submissions disabled", BusyError),
        ("Rate limit exceeded, please retry later", BusyError),
        ("Unable to create job record, try again", BusyError),
        ("Required node not available .down, drained or reserved.", BusyError),
        ("Invalid account or account/partition combination specified", InputError),
    ],
)
def test_only_a_refusal_that_passes_is_waited_out(sbatch, message, kind):
    with pytest.raises(kind, match=message):
        sbatch(f"echo 'sbatch: error: {message}' >&2; exit 1")


def test_a_job_inherits_nothing_of_the_job_that_snakemake_runs_in(sbatch, monkeypatch):
    for name in ("SLURM_JOB_ID", "SLURM_NTASKS", "SLURM_CONF"):
        monkeypatch.setenv(name, "7")
    assert sbatch('echo "${SLURM_NTASKS}1$SLURM_CONF;other-cluster"').id == "17;other-cluster"


def test_a_job_is_asked_about_and_deleted_on_its_own_cluster_whatever_the_users_filters(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    for name in ("SQUEUE_PARTITION", "SQUEUE_ACCOUNT", "SCANCEL_PARTITION"):
        monkeypatch.setenv(name, "elsewhere")
    for name in ("squeue", "scancel"):
        reply = "printf 'CLUSTER: other\\nSUSPENDED|None\\n'"
        (tmp_path / name).write_text(f'#!/bin/sh\n(echo "$*"; env) > {tmp_path}/{name}.seen\n{reply}\n')
        (tmp_path / name).chmod(0o755)
    assert Slurm().ask("17;other").reason == "it is suspended"
    Slurm().delete("17;other")
    for name in ("squeue", "scancel"):
        words, *environment = (tmp_path / f"{name}.seen").read_text().splitlines()
        assert "--clusters=other" in words and words.endswith("17")
        assert not [line for line in environment if line.endswith("=elsewhere")]


def test_a_job_that_has_started_keeps_its_clusters_name(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("SLURM_JOB_ID", "17")
    folder = JobFolder.create("job", [], 1, Owner("slurm", "me"))
    folder.record_id("17;other")
    run_steps(folder)
    assert folder.withdraw() == "17;other"


def test_a_trial_that_may_have_failed_for_an_outage_only_warns(sbatch, tmp_path, caplog):
    sbatch("echo 1")
    (tmp_path / "sbatch").write_text("#!/bin/sh\necho 'Requested node configuration is not available' >&2; exit 1\n")
    Slurm().check(THREE_NODES)
    assert "node configuration" in caplog.text
