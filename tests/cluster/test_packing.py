from dataclasses import asdict, replace

import pytest
from pbs_standin import QUEUES, Refusal, accept

from gbsmps.cluster.layout import Job
from gbsmps.cluster.packing import NodeLayout
from gbsmps.cluster.request import qsub_options
from gbsmps.cluster.settings import load_site
from gbsmps.config.configuration import load_config
from gbsmps.cost.workload import Workload
from gbsmps.errors import InputError

POLARIS = load_site("polaris", "myproject")


def allocations(site, stage, chi=10_000, attempt=1, **given):
    layout = NodeLayout(site)
    settings = load_config(overrides={"shots": 10**7, **given}).dataset("B-M288")
    return [
        layout.allocate(Job(stage, stop - start, settings, Workload.guess(288, chi)), attempt)
        for start, stop in layout.ranges(stage, settings)
    ]


@pytest.mark.parametrize("queue", QUEUES["polaris"])
@pytest.mark.parametrize(("device", "chi"), [("cpu", 10), ("cpu", 10**4), ("cpu", 10**6), ("gpu", 10**4)])
def test_every_request_is_within_its_queues_limits(queue, device, chi):
    site = replace(POLARIS, queue=queue)
    for stage, attempt in [("build", 1), ("sample", 1), ("sample", 4)]:
        jobs = allocations(site, stage, chi, attempt, device=device)
        assert len(jobs) <= QUEUES["polaris"][queue][0]
        for job in jobs:
            assert accept("polaris", ["-N", "job", *qsub_options(site, asdict(job))])["nodes"] == job.nodes
            assert job.ranks == job.nodes * (4 if device == "gpu" else 1)
            assert job.ranks * job.rank_threads == job.nodes * 32


def test_the_stand_in_refuses_what_is_outside_them():
    words = ["-N", "job", *qsub_options(replace(POLARIS, queue="prod"), {"nodes": 10, "runtime": 180})]
    accept("polaris", words)
    for change in ("walltime=03:01:00", "select=9:system=polaris"):
        with pytest.raises(Refusal):
            accept("polaris", [*words, "-l", change])


def test_a_small_job_never_takes_ten_nodes():
    request = accept("polaris", ["-N", "job", *qsub_options(replace(POLARIS, queue="prod"), {"runtime": 1})])
    assert (request["queue"], request["nodes"]) == ("preemptable", 1)


def test_walltime_follows_the_cost_and_doubles_on_a_retry():
    small, large = (allocations(POLARIS, "sample", chi)[0] for chi in (100, 10_000))
    assert small.nodes == 1
    assert small.runtime < large.runtime
    assert allocations(POLARIS, "sample", attempt=2)[0].runtime == 2 * large.runtime
    slow = allocations(replace(POLARIS, rates={"sample": 0.05}), "sample")[0]
    assert slow.nodes * slow.runtime > 5 * large.nodes * large.runtime


def test_gpus_are_enough_to_hold_the_tensors():
    job = allocations(POLARIS, "sample", device="gpu", shots=10**6)[0]
    assert job.ranks * 40e9 > 288 * 10_000**2 * 8
    assert job.launcher == f"mpiexec -n {job.ranks} --ppn 4 --depth=8 --cpu-bind depth"


def test_a_gpu_at_a_site_without_one_is_refused():
    with pytest.raises(InputError, match="nodes have none"):
        allocations(load_site({}), "build", device="gpu")
