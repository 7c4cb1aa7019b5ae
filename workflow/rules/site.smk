"""Where the heavy work runs: how it is cut into jobs, and what each job asks for.

A stage is "build" or "sample". Its rule has the wildcards dataset, run, start and stop, the input `workload`,
`threads: job_threads(stage)` and `resources: **job_resources(stage)`.
"""

from dataclasses import fields

from gbsmps.cluster.layout import Allocation, LocalLayout

LAYOUT = LocalLayout(workflow.resource_settings.cores or 1)
MACHINE_SETTINGS = "null"


def site_ranges(dataset):
    return LAYOUT.ranges("build", CONFIG.dataset(dataset))


def shot_ranges(dataset):
    return LAYOUT.ranges("sample", CONFIG.dataset(dataset))


def job_threads(stage):
    return lambda wildcards: LAYOUT.threads(stage, CONFIG.dataset(wildcards.dataset))


def job_resources(stage):
    """Each field of the job's Allocation, as a resource."""

    def resource(name):
        def value(wildcards, input, attempt):
            return getattr(LAYOUT.allocate(stage, CONFIG.dataset(wildcards.dataset)), name)

        return value

    return {field.name: resource(field.name) for field in fields(Allocation)}
