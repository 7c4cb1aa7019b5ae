"""What each reply of PBS means."""

import json
import os
from pathlib import Path

import pytest

from gbsmps.runtime.errors import InputError
from gbsmps.workflow.cluster.schedulers.pbs import read_qstat
from gbsmps.workflow.cluster.schedulers.replies import ENDED, FINAL, RETRY, WAIT, pbs_refusal


def reply(**job):
    return json.dumps({"pbs_server": "head", **({"Jobs": {"7.head": job}} if job else {})}, indent="\t")


@pytest.mark.parametrize(
    ("state", "status", "comment", "action", "reason"),
    [
        ("Q", None, "Not Running: Not enough free nodes available", WAIT, ""),
        ("Q", None, "Not Running: User has reached queue capacity running job limit.", WAIT, ""),
        ("Q", None, "Not Running: Job would conflict with reservation or top job", WAIT, ""),
        ("Q", None, "Not Running: Queue not started.", WAIT, "Queue not started"),
        ("Q", None, "Not Running: PBS Error: Execution server rejected request", WAIT, "rejected"),
        ("M", None, "", WAIT, "another server"),
        ("R", None, "", WAIT, ""),
        ("E", 0, "", WAIT, ""),
        ("H", None, "", WAIT, "held"),
        ("S", None, "", WAIT, "suspended"),
        ("Q", None, "Can Never Run: Insufficient amount of server resource: eagle_fs (True != False)", WAIT, "eagle"),
        ("Q", None, "Can Never Run: Insufficient amount of resource: ncpus", FINAL, "ncpus"),
        ("H", -3, "job held, too many failed attempts to run", RETRY, "could not start"),
        ("F", 0, "Job run and finished", RETRY, ""),
        ("F", 1, "{braces}", RETRY, "status 1 ({braces})"),
        ("F", 256, "", RETRY, "status 256"),
        ("F", 271, "", RETRY, "deleted or pre-empted, by signal 15"),
        ("F", -29, "", RETRY, "walltime"),
        ("F", -3, "", RETRY, "could not run it, with status -3"),
        ("F", None, "", RETRY, "before it ran"),
    ],
)
def test_each_state_has_its_action(state, status, comment, action, reason):
    job = {"job_state": state, "comment": comment} | ({} if status is None else {"Exit_status": status})
    found = read_qstat(0, reply(**job), "")
    assert (found.action, found.ended) == (action, state == "F")
    assert reason in found.reason if reason else not found.reason


def test_a_server_that_is_down_is_not_a_job_that_is_gone():
    assert read_qstat(255, reply(), "Connection refused").blocked
    assert read_qstat(0, "", "").blocked
    assert read_qstat(153, reply(), "qstat: Unknown Job Id 7.head") == ENDED


def test_a_limit_is_told_from_an_outage_and_from_a_bad_request():
    assert all(pbs_refusal(status, "").full for status in (38, 39, 198))
    assert not any(pbs_refusal(status, "").full for status in (162, 173, 212))
    assert all(isinstance(pbs_refusal(status, ""), InputError) for status in (2, 159, 170, 187, 188))


def test_a_host_that_the_server_refuses_is_no_outage():
    assert isinstance(pbs_refusal(160, "qsub: cannot connect to server head (errno=15008)"), InputError)
    assert not pbs_refusal(111, "qsub: cannot connect to server head (errno=111)").full


def test_a_jobs_variables_cannot_spoil_its_status():
    variables = '{"ZEROS":005, "DOT":.1, "BRACE":"\\"}", "Exit_status":1, "job_state":"R"}'
    text = f'{{"Jobs":{{"7.head":{{"job_state":"F", "Exit_status":0, "Variable_List":{variables}}}}}}}'
    assert read_qstat(0, text, "") == ENDED


@pytest.mark.skipif("GBSMPS_PBS_REPLIES" not in os.environ, reason="needs a recording of a real server")
def test_a_real_servers_replies():
    """The recording is {"cases": {name: {command, status, stdout, stderr}}}, named for what happened."""
    cases = json.loads(Path(os.environ["GBSMPS_PBS_REPLIES"]).read_text())["cases"]
    expected = {  # by (action, whether the job has ended, whether anything is amiss)
        (RETRY, True, False): "finished-exit-0 bare-number walltime-bare-number missing-o-dir numeric-name "
        "V-awkward V-dot V-all-zeros V-trailing-dot finished-without-x unknown-id history-disabled-finished-without-x",
        (RETRY, True, True): "finished-exit-1 deleted-while-held deleted-while-running deleted-while-queued "
        "after-qdel-several-mixed killed-walltime killed-walltime-trap-exit-0 "
        "deleted-while-running-trap-exit-0 deleted-while-running-ignores-term",
        (RETRY, False, True): "missing-o-dir-direct-write",
        (WAIT, False, False): "exiting missing-o-dir-exiting running queued just-after-qdel "
        "running-after-server-restart history-disabled-running-without-x",
        (WAIT, False, True): "held server-down history-disabled-running history-disabled-finished",
        (FINAL, False, True): "queued-never-runnable",
    }
    meanings = {f"qstat-{name}": meaning for meaning, names in expected.items() for name in names.split()}
    seen = set()
    for name, case in cases.items():
        if (plain := name.removeprefix("release-")) in meanings:
            found = read_qstat(case["status"], case["stdout"], case["stderr"])
            assert (found.action, found.ended, bool(found.reason)) == meanings[plain], name
            seen.add(plain)
    assert seen == set(meanings)
