"""What is asked of Slurm, and what its answers mean. test_real_slurm.py has the server itself."""

import pytest

from gbsmps.workflow.cluster.schedulers.protocol import Reservation
from gbsmps.workflow.cluster.schedulers.slurm import Slurm, judge
from gbsmps.workflow.cluster.site import load_site


@pytest.mark.parametrize(
    ("reply", "state"),
    [
        ((0, "PENDING|Resources\n", ""), "running"),
        ((0, "COMPLETING|None\n", ""), "running"),
        ((0, "COMPLETED|None\n", ""), "success"),
        ((0, "TIMEOUT|TimeLimit\n", ""), "failed"),
        ((0, "PREEMPTED|None\n", ""), "failed"),
        ((0, "PENDING|PartitionTimeLimit\n", ""), "stuck"),
        ((0, "PENDING|JobHeldAdmin\n", ""), "stuck"),
        ((0, "SUSPENDED|None\n", ""), "stalled"),
        ((1, "", "slurm_load_jobs error: Unable to contact slurm controller (connect failure)"), "stalled"),
        ((1, "", "slurm_load_jobs error: Invalid job id specified"), "gone"),
        ((0, "", ""), "gone"),
    ],
)
def test_each_answer_has_its_verdict(reply, state):
    assert judge(*reply).state == state


def test_a_job_takes_whole_nodes_and_the_sites_options_stay_text():
    site = load_site({"cores": 64, "constraint": "gpu", "sbatch_options": ["--licenses=$(x) y"]}, "mine")
    asked = Slurm(site).resources(Reservation("job", "regular", nodes=3, ranks=12, gpus=4, minutes=30))
    assert asked["tasks"] * asked["cpus_per_task"] == 3 * 64
    assert (asked["gres"], asked["constraint"], asked["slurm_account"]) == ("gpu:4", "gpu", "mine")
    assert asked["slurm_extra"] == "'--licenses=$(x) y'"
