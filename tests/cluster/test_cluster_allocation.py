from dataclasses import replace

import pytest
from pbs_standin import QUEUES, Refusal, accept

from gbsmps.runtime.errors import InputError
from gbsmps.simulation.cost.workload import Workload
from gbsmps.workflow.cluster.allocation import ClusterAllocator, Task
from gbsmps.workflow.cluster.description import load_cluster
from gbsmps.workflow.cluster.dispatch import reservation_for
from gbsmps.workflow.cluster.job_folder import Step
from gbsmps.workflow.cluster.schedulers.pbs import Pbs
from gbsmps.workflow.config.configuration import load_config

POLARIS = load_cluster("polaris", "myproject")


def words(cluster, runtime, tries=0, **sizes):
    return Pbs(cluster).options(reservation_for(cluster, [Step("job", "true", runtime - 10, **sizes)], tries))


def allocations(cluster, stage, chi=10_000, guessed=True, **given):
    allocator = ClusterAllocator(cluster)
    settings = load_config(overrides={"shots": 10**7, **given}).dataset("B-M288")
    return [
        allocator.allocate(Task(stage, stop - start, settings, replace(Workload.guess(288, chi), guessed=guessed)))
        for start, stop in allocator.ranges(stage, settings)
    ]


@pytest.mark.parametrize("queue", QUEUES["polaris"])
@pytest.mark.parametrize(("device", "chi"), [("cpu", 10), ("cpu", 10**4), ("cpu", 10**6), ("gpu", 10**4)])
def test_every_request_is_within_its_queues_limits(queue, device, chi):
    cluster = replace(POLARIS, queue=queue)
    for stage, tries in [("build", 0), ("sample", 0), ("sample", 3)]:
        jobs = allocations(cluster, stage, chi, device=device)
        assert len(jobs) <= QUEUES["polaris"][queue][0]
        for job in jobs:
            assert (
                accept("polaris", words(cluster, job.runtime, tries, nodes=job.nodes, ranks=job.ranks))["nodes"]
                == job.nodes
            )
            assert job.ranks == job.nodes * (4 if (device, stage) == ("gpu", "sample") else 1)
            assert job.ranks * job.rank_threads == job.nodes * 32


def test_the_stand_in_refuses_what_is_outside_them():
    asked = words(replace(POLARIS, queue="prod"), 180, nodes=10)
    accept("polaris", asked)
    for change in ("walltime=03:01:00", "select=9:system=polaris"):
        with pytest.raises(Refusal):
            accept("polaris", [*asked, "-l", change])


def test_a_small_job_never_takes_ten_nodes():
    request = accept("polaris", words(replace(POLARIS, queue="prod"), 1))
    assert (request["queue"], request["nodes"]) == ("preemptable", 1)


def test_walltime_follows_the_cost():
    small, large = (allocations(POLARIS, "sample", chi)[0] for chi in (100, 10_000))
    assert small.nodes == 1
    assert small.runtime < large.runtime
    slow = allocations(replace(POLARIS, rates={"sample": 0.05}), "sample")[0]
    assert slow.nodes * slow.runtime > 5 * large.nodes * large.runtime


def test_gpus_are_enough_to_hold_the_tensors():
    job = allocations(POLARIS, "sample", device="gpu", engine="dense", shots=10**6)[0]
    assert job.ranks * 40e9 > 288 * 10_000**2 * 8
    assert job.launcher == f"mpiexec -n {job.ranks} --ppn 4 --depth=8 --cpu-bind depth"


@pytest.mark.parametrize(
    ("change", "device", "engine"), [({"memory_gb": 1}, "cpu", "auto"), ({"gpu_memory_gb": 2}, "gpu", "dense")]
)
def test_a_run_that_is_known_not_to_fit_is_refused(change, device, engine):
    assert not allocations(POLARIS, "build", guessed=False, device=device, engine=engine)[0].refusal
    assert (
        "needs"
        in allocations(replace(POLARIS, **change), "build", guessed=False, device=device, engine=engine)[0].refusal
    )


def test_a_build_takes_the_hosts_time_however_fast_the_gpu():
    allocator = ClusterAllocator(replace(POLARIS, rates={"gpu_elements": 1e30}))
    job = Task(
        "build",
        288,
        load_config(overrides={"device": "gpu", "engine": "dense"}).dataset("B-M288"),
        Workload.guess(288, 10_000),
    )
    assert allocator.seconds(job, 1) > job.cost(allocator.machine, 1).mps_disk / 4 / 1e9  # four ranks, at 1 GB/s each


def test_a_gpu_at_a_site_without_one_is_refused():
    with pytest.raises(InputError, match="nodes have none"):
        allocations(load_cluster({}), "sample", device="gpu")
