# Where the heavy work runs: how it is cut into jobs, and what each job asks for. See docs/cluster.md.
#
# A stage is "build" or "sample". Its rule has the wildcards dataset, run, start and stop, the input `workload`,
# `threads: job_threads(stage)` and `resources: **job_resources(stage)`.
# Any other rule that is no `localrule` is placed by its estimate in gbsmps.workflow.cluster.durations.

from dataclasses import fields

from gbsmps.workflow.cluster.allocation import Allocation, Task, read_workload
from gbsmps.workflow.cluster.session import Session

SESSION = Session(workflow, CONFIG)
LAYOUT = SESSION.allocator


# Snakemake keeps only one such handler.
onstart:
    SESSION.begin()


def site_ranges(dataset):
    return LAYOUT.ranges("build", CONFIG.dataset(dataset))


def shot_ranges(dataset):
    return LAYOUT.ranges("sample", CONFIG.dataset(dataset))


def job_threads(stage):
    return lambda wildcards: LAYOUT.threads(stage, CONFIG.dataset(wildcards.dataset))


def job_resources(stage):
    """Each field of the job's Allocation, as a resource."""

    def resource(name):
        def value(wildcards, input):
            settings = CONFIG.dataset(wildcards.dataset)
            workload = read_workload(Path(input.workload), wildcards.run, settings)
            task = Task(stage, int(wildcards.stop) - int(wildcards.start), settings, workload)
            return getattr(LAYOUT.allocate(task), name)

        return value

    return {field.name: resource(field.name) for field in fields(Allocation)}


#: The resources of a rule whose one process uses the dataset's device. Its results stay valid on another.
ON_THE_DEVICE = {
    "device": lambda wildcards: CONFIG.dataset(wildcards.dataset)["device"],
    "node_gpus": lambda wildcards: int(CONFIG.dataset(wildcards.dataset)["device"] == "gpu"),
}
