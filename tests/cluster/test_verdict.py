import json
import os
from pathlib import Path

import pytest

from gbsmps.workflow.cluster.schedulers.pbs import judge


def reply(**job):
    return json.dumps({"pbs_server": "head", **({"Jobs": {"7.head": job}} if job else {})}, indent="\t")


@pytest.mark.parametrize(
    ("job", "state", "reason"),
    [
        ({"job_state": "Q", "comment": "Not Running: Not enough free nodes available"}, "running", ""),
        ({"job_state": "R"}, "running", ""),
        ({"job_state": "E", "Exit_status": 0}, "running", ""),
        ({"job_state": "F", "Exit_status": 0}, "success", ""),
        ({"job_state": "F", "Exit_status": 1}, "failed", "status 1"),
        ({"job_state": "F", "Exit_status": 271}, "failed", "deleted or pre-empted, by signal 15"),
        ({"job_state": "F", "Exit_status": -29}, "failed", "walltime"),
        ({"job_state": "F"}, "failed", "before it ran"),
        ({"job_state": "Q", "comment": "Can Never Run: too few ncpus"}, "stuck", "too few ncpus"),
        ({"job_state": "H", "Exit_status": -3, "comment": "too many attempts"}, "stuck", "too many attempts"),
        ({"job_state": "S"}, "stalled", "suspended"),
    ],
)
def test_each_state_has_its_verdict(job, state, reason):
    verdict = judge(0, reply(**job), "")
    assert verdict.state == state
    assert reason in verdict.reason


def test_a_server_that_is_down_is_not_a_job_that_is_gone():
    assert judge(255, reply(), "Connection refused").state == "stalled"
    assert judge(0, "", "").state == "stalled"
    assert judge(153, reply(), "qstat: Unknown Job Id 7.head").state == "gone"


def test_a_jobs_variables_cannot_spoil_its_verdict():
    variables = '{"ZEROS":005, "DOT":.1, "BRACE":"\\"}", "Exit_status":1, "job_state":"R"}'
    text = f'{{"Jobs":{{"7.head":{{"job_state":"F", "Exit_status":0, "Variable_List":{variables}}}}}}}'
    assert judge(0, text, "").state == "success"


@pytest.mark.skipif("GBSMPS_PBS_REPLIES" not in os.environ, reason="needs a recording of a real server")
def test_a_real_servers_replies():
    """The recording is {"cases": {name: {command, status, stdout, stderr}}}, named for what happened."""
    cases = json.loads(Path(os.environ["GBSMPS_PBS_REPLIES"]).read_text())["cases"]
    expected = {
        "success": "finished-exit-0 bare-number walltime-bare-number missing-o-dir numeric-name "
        "V-awkward V-dot V-all-zeros V-trailing-dot",
        "failed": "finished-exit-1 deleted-while-held deleted-while-running deleted-while-queued "
        "after-qdel-several-mixed killed-walltime killed-walltime-trap-exit-0 "
        "deleted-while-running-trap-exit-0 deleted-while-running-ignores-term",
        "running": "exiting missing-o-dir-exiting running queued just-after-qdel "
        "running-after-server-restart history-disabled-running-without-x",
        "stuck": "queued-never-runnable held missing-o-dir-direct-write",
        "stalled": "server-down history-disabled-running history-disabled-finished",
        "gone": "finished-without-x unknown-id history-disabled-finished-without-x",
    }
    states = {f"qstat-{name}": state for state, names in expected.items() for name in names.split()}
    seen = set()
    for name, case in cases.items():
        if (plain := name.removeprefix("release-")) in states:
            assert judge(case["status"], case["stdout"], case["stderr"]).state == states[plain], name
            seen.add(plain)
    assert seen == set(states)
