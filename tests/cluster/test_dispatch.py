"""Steps through the dispatcher and the stand-in PBS server, without Snakemake."""

import json
import os
import time
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import pytest
from pbs_standin import QUEUE_FULL

from gbsmps.readers.names import identity
from gbsmps.runtime.errors import InputError
from gbsmps.workflow.cluster.description import load_cluster
from gbsmps.workflow.cluster.dispatch import Dispatcher, end_orphans, reservation_for
from gbsmps.workflow.cluster.job_folder import SUCCESS, JobFolder, Step
from gbsmps.workflow.cluster.schedulers.pbs import Pbs
from gbsmps.workflow.cluster.schedulers.replies import BusyError

POLARIS = replace(load_cluster("polaris", "myproject"), pause_seconds=0.02)


@pytest.fixture(autouse=True)
def in_a_folder(server, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def step(command="true", **given):
    return Step(**{"name": "work", "command": command, "minutes": 1, "logs": ["step.log"], **given})


def dispatcher(*steps, owner="me", logs="logs", retries=3, **changes):
    made = Dispatcher(Pbs(replace(POLARIS, **changes)), Path(logs), owner, print, retries, interval=0)
    for each in steps:
        made.add(each)
    return made


def outcomes(*steps, running=None, **options):
    """The reason that each step failed for, or ""."""
    running, ended = running or dispatcher(*steps, **options), {}
    deadline = time.monotonic() + 60
    while len(ended) < len(steps):
        assert time.monotonic() < deadline
        ended.update(running.advance())
        time.sleep(0.1)
    return [ended[each] for each in steps]


def submitted(*steps, **options):
    running = dispatcher(*steps, **options)
    assert not list(running.advance())
    return running


@pytest.mark.parametrize("history", [True, False])
def test_steps_that_share_a_job_end_each_as_its_command_did(server, history):
    server.configure(history=history)
    good, bad = outcomes(step(), step("echo boom; exit 3"), retries=0)
    assert not good and "exited with status 3: boom" in bad
    assert len(server.jobs()) == 1
    assert "boom" in Path("step.log").read_text()
    assert not JobFolder.all()


@pytest.mark.parametrize("history", [True, False])
def test_a_preempted_job_is_retried_for_longer(server, tmp_path, capsys, history):
    server.configure(history=history, fates=[["work", "preempted"]], preempt_on=str(tmp_path / "begun"))
    assert outcomes(step("test -e begun || { touch begun; sleep 60; }")) == [""]
    killed, retried = server.jobs().values()
    assert retried["seconds"] == 2 * killed["seconds"]
    assert "pre-empted" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("command", "reason", "jobs"),
    [
        ("python -m gbsmps run --configfile absent.yaml", "absent.yaml: there is no such file", 1),
        ("no-such-launcher", "command not found", 1),
        ("kill -9 $$", "status -9", 2),
    ],
)
def test_only_a_failure_that_may_not_recur_is_retried(server, command, reason, jobs):
    assert reason in outcomes(step(command), retries=1)[0]
    assert len(server.jobs()) == jobs
    assert reason in Path("step.log").read_text()


@pytest.mark.parametrize("command", ["true", "echo new > input.txt"], ids=["while it waits", "while it runs"])
def test_a_changed_input_fails_the_step(server, command):
    Path("input.txt").write_text("old")
    watching = step(command, inputs=["input.txt"], watched={"input.txt": identity(Path("input.txt"))})
    if command == "true":
        Path("input.txt").write_text("new")
    assert "input.txt has changed since the run began" in outcomes(watching)[0]
    assert len(server.jobs()) == 1


def test_a_job_has_its_setup_and_no_gpu_aware_mpi(server):
    setup = ["if true; then", "export MPICH_GPU_SUPPORT_ENABLED=1 MINE=1", "fi"]
    assert outcomes(
        step('[[ "$MINE $MPICH_GPU_SUPPORT_ENABLED $OMP_NUM_THREADS" == "1 0 3" ]]', threads=3), setup=setup
    ) == [""]
    assert "not valid shell from this line on: if true" in outcomes(step(), setup=setup[:2])[0]
    assert "setup failed: exit 0" in outcomes(step(), setup=["exit 0"])[0]


def test_a_job_on_polaris_needs_no_conda_module(server):
    (server.folder / "home" / ".bash_profile").write_text("module() { [[ $2 != conda ]]; }\n")
    assert outcomes(step()) == [""]


def test_a_light_step_never_queues(server):
    assert outcomes(step("touch done", light=True), step("false", light=True))[0] == ""
    assert Path("done").exists() and "status 1" in Path("step.log").read_text()
    assert not server.jobs()


def test_small_steps_fill_a_node_within_the_queues_walltime(server):
    server.configure(fates=[["work", "queued"]])
    submitted(*(step(minutes=20) for _ in range(100)), queue="debug")
    (job,) = server.jobs().values()
    assert (job["Job_Name"], job["seconds"]) == ("work+63", 60 * (10 + 2 * 20))
    assert "refused" not in server.settings


@pytest.mark.parametrize(
    ("fate", "changes", "reason"),
    [
        ("held", {"patience_hours": 1e-5}, "held"),
        ("file system down", {"patience_hours": 1e-5}, "eagle_fs"),
        ("queue stopped", {"patience_hours": 1e-5}, "Queue not started"),
        ("run", {"select": "system=nosuch"}, "Can Never Run"),
        ("suspended", {"patience_hours": 1e-5}, "suspended"),
    ],
)
def test_a_job_that_will_not_run_is_failed_and_deleted(server, fate, changes, reason):
    server.configure(fates=[["work", fate]])
    assert reason in outcomes(step(), **changes)[0]
    assert len(server.jobs()) == 1 and not server.live()
    assert reason in next(Path("logs").glob("*.log")).read_text()


@pytest.mark.parametrize(("fate", "reason"), [("file system down", "eagle_fs"), ("held", "it is held")])
def test_a_job_that_the_operators_keep_back_is_waited_for(server, capsys, fate, reason):
    server.configure(fates=[["work", fate]])
    running = submitted(only := step("touch done"))
    assert [list(running.advance()) for _ in range(3)] == [[], [], []]
    (told,) = [line for line in capsys.readouterr().out.splitlines() if line.startswith("Waiting")]
    assert reason in told
    server.release("0.head")
    assert outcomes(only, running=running) == [""]
    assert Path("done").exists() and len(server.jobs()) == 1


def test_a_job_that_waits_its_turn_says_so_once_and_has_no_limit(server, capsys):
    server.configure(fates=[["work", "behind others"]])
    running = submitted(step(nodes=1), step(nodes=1, name="next"), queue="debug", patience_hours=0, pause_seconds=0)
    assert [list(running.advance()) for _ in range(4)] == 4 * [[]]
    told = capsys.readouterr().out
    assert told.count("Not enough free nodes") == told.count("next waits") == 1


@pytest.mark.parametrize(
    "refusal",
    [
        (39, "qsub: would exceed per-user limit on resource ncpus"),
        (198, "qsub: Maximum number of jobs already in queue"),
        (173, "qsub: Queue is not enabled"),
    ],
    ids=str,
)
def test_a_queue_that_takes_no_job_for_now_is_waited_for(server, capsys, refusal):
    server.configure(refusals=2 * [refusal])
    assert outcomes(step()) == [""]
    assert capsys.readouterr().out.count(refusal[1]) == 1


@pytest.mark.parametrize("fate", ["unstartable", "deleted with status 0"])
def test_a_job_that_did_not_do_its_work_is_submitted_again(server, fate):
    server.configure(fates=[["work", fate]])
    assert outcomes(step("touch done")) == [""]
    assert Path("done").exists() and len(server.jobs()) == 2 and not server.live()


def test_a_record_that_is_slow_to_show_is_waited_for(server):
    server.configure(fates=[["work", "deleted with status 0"]])
    running = submitted(only := step(), pause_seconds=30)
    assert not list(running.advance())
    JobFolder.all()[0].record_outcome(0, SUCCESS)
    assert list(running.advance()) == [(only, "")] and len(server.jobs()) == 1


def test_a_restart_and_a_full_queue_are_waited_out(server):
    server.configure(down=2, refusals=2 * [QUEUE_FULL])
    running = dispatcher(only := step())
    while not server.jobs() or server.live():
        assert server.jobs() or not list(running.advance())
        time.sleep(0.02)
    server.configure(down=2)
    assert [list(running.advance()) for _ in range(3)] == [[], [], [(only, "")]]


def test_a_server_that_stays_down_is_given_up_on_and_its_job_remembered(server):
    server.configure(fates=[["work", "queued"]])
    running = submitted(step(), patience_hours=0)
    server.configure(down=1000)
    assert "does not answer" in next(running.advance())[1]
    assert len(JobFolder.all()) == 1
    assert "cannot connect" in outcomes(step(), patience_hours=1e-5)[0]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"queue": "debug", "queues": {}, "qsub_options": ["-l", "walltime=02:00:00"]}, "violates"),
        ({"filesystems": "home,eagle"}, "Unknown resource"),
    ],
)
def test_a_refusal_is_final(server, changes, message):
    assert message in outcomes(step(), **changes)[0]
    assert not server.jobs() and not JobFolder.all()


def test_an_unknown_queue_and_a_machine_without_pbs_show_before_any_job(monkeypatch, tmp_path):
    cluster = replace(POLARIS, queue="nosuch", queues={})
    with pytest.raises(InputError, match="no queue 'nosuch'"):
        Pbs(cluster).check(reservation_for(cluster, [step()]))
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(InputError, match="qstat cannot be run"):
        Pbs(cluster).check(reservation_for(cluster, [step()]))


def test_names_and_paths_stay_text(server):
    awkward = "a b:c,d='e\"$(touch ran)`touch ran`\n#PBS -q é"
    assert outcomes(step("echo hello", name=awkward + 300 * "x"), logs=awkward, account=awkward) == [""]
    assert [job["Account_Name"] for job in server.jobs().values()] == [awkward]
    assert not list(Path().rglob("ran"))
    (log,) = Path(awkward).glob("*.log")
    assert log.read_text().endswith("hello\n")
    assert log.stat().st_mode == log.with_suffix(".sh").stat().st_mode


def runs(*living):
    return SimpleNamespace(end_dead_runs=lambda: None, lives=lambda name: name in living)


def test_only_a_dead_runs_jobs_are_deleted_and_they_have_ended_by_then(server):
    server.configure(fates=[["work", "queued"]])
    submitted(step(), owner="living")
    submitted(step("touch begun; sleep 60"), owner="dead")
    while not Path("begun").exists():
        time.sleep(0.02)
    server.configure(down=2)
    with pytest.raises(InputError, match="may still be writing"):
        end_orphans(runs("living"), print, seconds=0)
    end_orphans(runs("living"), print)
    assert server.live() == ["0.head"]


def test_the_job_of_a_killed_run_of_an_earlier_release_is_deleted(server):
    server.configure(fates=[["work", "queued"]])
    submitted(step())
    JobFolder.all()[0].delete()
    (old := Path(".snakemake/gbsmps-jobs/work.0123abcd")).mkdir()
    (old / "owner.json").write_text('{"scheduler": "pbs", "owner": "1@elsewhere"}')
    (old / "order.json").write_text('{"workdir": ".", "cores": 32, "steps": []}')
    (old / "id").write_text("0.head")
    end_orphans(runs(), print)
    assert not server.live() and not old.exists()


def test_a_job_whose_id_was_lost_in_a_kill_does_nothing(server):
    server.configure(fates=[["work", "queued"]])
    submitted(step("touch raced"))
    (JobFolder.all()[0].path / "id").unlink()
    end_orphans(runs(), print)
    server.start("0.head")
    while server.live():
        time.sleep(0.02)
    assert not Path("raced").exists() and not JobFolder.all()
    assert "withdrawn" in next(Path("logs").glob("*.log")).read_text()


@pytest.mark.skipif("GBSMPS_PBS_REPLIES" not in os.environ, reason="needs a recording of a real server")
def test_a_real_servers_answers_to_qsub(server):
    cases = json.loads(Path(os.environ["GBSMPS_PBS_REPLIES"]).read_text())["cases"]
    (server.folder / "bin" / "qsub").write_text("#!/bin/sh\ncat stdout; cat stderr >&2; exit $(cat status)\n")
    (script := Path("job.sh").absolute()).touch()
    for name in (name for name in cases if name.startswith("qsub-")):
        for key in ("status", "stdout", "stderr"):
            Path(key).write_text(str(cases[name][key]))
        if not cases[name]["status"]:
            assert Pbs(POLARIS).submit(reservation_for(POLARIS, [step()]), script)[0] == cases[name]["stdout"].strip()
            continue
        with pytest.raises(BusyError if "queued-limit" in name or "server-down" in name else InputError) as refusal:
            Pbs(POLARIS).submit(reservation_for(POLARIS, [step()]), script)
        assert cases[name]["stderr"].splitlines()[0].strip() in str(refusal.value)
