"""Submit, status and cancel, against the stand-in server."""

import json
import os
import time
from dataclasses import replace
from pathlib import Path

import pytest
from pbs_standin import Server

from gbsmps.cluster.pbs import Client
from gbsmps.cluster.settings import load_site
from gbsmps.errors import InputError

POLARIS = replace(load_site("polaris", "myproject"), pause_seconds=0.02)


@pytest.fixture
def server(tmp_path, monkeypatch, caplog):
    server = Server(tmp_path / "server").install()
    monkeypatch.setenv("PATH", server.path)
    monkeypatch.chdir(tmp_path)
    caplog.set_level("INFO", "gbsmps")
    yield server
    server.stop()


def client(owner="me", logs="logs", **changes):
    return Client(replace(POLARIS, **changes), logs, owner)


def jobscript(command="true", **wildcards):
    properties = {"rule": "work", "wildcards": wildcards, "resources": {"runtime": 1}}
    Path("job.sh").write_text(f"#!/bin/sh\n# properties = {json.dumps(properties)}\n{command}\n")
    return Path("job.sh")


def outcome(client, job):
    for _ in range(600):
        if (status := client.status(job)) != "running":
            return status
        time.sleep(0.05)
    return "running"


@pytest.mark.parametrize("history", [True, False])
@pytest.mark.parametrize(("command", "status"), [("true && exit 0 || exit 1", "success"), ("exit 3", "failed")])
def test_a_job_ends_as_its_command_did(server, caplog, history, command, status):
    server.configure(history=history)
    assert outcome(client(), client().submit(jobscript(command))) == status
    assert ("exited with status 3" in caplog.text) == (status == "failed")


@pytest.mark.parametrize("history", [True, False])
def test_a_preempted_job_fails_with_the_reason(server, tmp_path, caplog, history):
    server.configure(history=history, fates=[["work", "preempted"]], preempt_on=str(tmp_path / "begun"))
    assert outcome(client(), client().submit(jobscript(f"touch {tmp_path}/begun; sleep 60"))) == "failed"
    assert "pre-empted" in caplog.text


@pytest.mark.parametrize(
    ("fate", "changes", "reason"),
    [
        ("held", {}, "held"),
        ("run", {"select": "system=nosuch"}, "Can Never Run"),
        ("suspended", {"patience_hours": 1e-5}, "suspended"),
    ],
)
def test_a_job_that_will_not_run_is_failed_and_deleted(server, caplog, fate, changes, reason):
    server.configure(fates=[["work", fate]])
    assert outcome(client(**changes), client(**changes).submit(jobscript())) == "failed"
    assert reason in caplog.records[-1].message
    assert not server.live()


def test_a_restart_and_a_full_queue_are_waited_out(server):
    server.configure(down=2, full=2)
    job = client().submit(jobscript())
    while server.live():
        time.sleep(0.02)
    server.configure(down=2)
    assert [client().status(job) for _ in range(3)] == ["running", "running", "success"]


def test_a_server_that_stays_down_is_given_up_on(server, caplog):
    job = client().submit(jobscript())
    server.configure(down=1000)
    impatient = client(patience_hours=1e-5)
    assert outcome(impatient, job) == "failed"
    assert "does not answer" in caplog.records[-1].message
    with pytest.raises(InputError, match="cannot connect"):
        impatient.submit(jobscript())


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"account": None}, "--config account=PROJECT"),
        ({"queue": "nosuch", "queues": {}}, "Unknown queue"),
        ({"queue": "debug", "queues": {}, "qsub_options": ["-l", "walltime=02:00:00"]}, "violates"),
        ({"filesystems": "home,eagle"}, "Unknown resource"),
    ],
)
def test_a_refusal_is_final(server, changes, message):
    with pytest.raises(InputError, match=message):
        client(**changes).submit(jobscript())
    assert not server.jobs()


def test_a_machine_without_pbs_says_so(server, monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(InputError, match="qsub cannot be run"):
        client().submit(jobscript())


def test_names_and_paths_stay_text(server):
    awkward = "a b:c,d='e\"$(touch ran)`touch ran`\n#PBS -q é"
    server.configure(history=False)
    sender = client(logs=awkward, account=awkward)
    job = sender.submit(jobscript("echo hello", dataset=awkward + 300 * "x"))
    assert outcome(sender, job) == "success"
    assert server.jobs()[job]["Account_Name"] == awkward
    assert not list(Path().rglob("ran"))
    (log,) = Path(awkward).glob("*.log")
    assert log.read_text().endswith("hello\n")
    assert log.stat().st_mode == Path("job.sh").stat().st_mode


def test_cancel_deletes_this_runs_jobs_only(server):
    server.configure(fates=[["work", "queued"], ["work", "queued"]])
    theirs = client("them").submit(jobscript())
    mine = [client().submit(jobscript(command)) for command in ("true", "true", "sleep 60")]
    client().cancel()
    assert outcome(client(), mine[0]) == outcome(client(), mine[2]) == "failed"
    assert theirs in server.live()


@pytest.mark.skipif("GBSMPS_PBS_REPLIES" not in os.environ, reason="needs a recording of a real server")
def test_a_real_servers_answers_to_qsub(server):
    """Each recorded answer is given once, and then a job id."""
    cases = json.loads(Path(os.environ["GBSMPS_PBS_REPLIES"]).read_text())["cases"]
    (server.folder / "bin" / "qsub").write_text(
        "#!/bin/sh\n[ -e ../answered ] && echo 99.head && exit\n"
        "touch ../answered; cat ../stdout; cat ../stderr >&2; exit $(cat ../status)\n"
    )
    for name in (name for name in cases if name.startswith("qsub-")):
        Path("answered").unlink(missing_ok=True)
        for key in ("status", "stdout", "stderr"):
            Path(key).write_text(str(cases[name][key]))
        if "queued-limit" in name or "server-down" in name:
            assert client().submit(jobscript()) == "99.head"
        elif cases[name]["status"]:
            with pytest.raises(InputError) as refusal:
                client().submit(jobscript())
            assert cases[name]["stderr"].splitlines()[0].strip() in str(refusal.value)
        else:
            assert client().submit(jobscript()) == cases[name]["stdout"].strip()
