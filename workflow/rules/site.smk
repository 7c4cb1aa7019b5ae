# Where the heavy work runs: how it is cut into jobs, and what each job asks for. See docs/cluster.md.
#
# A stage is "build" or "sample". Its rule has the wildcards dataset, run, start and stop, the input `workload`,
# `threads: job_threads(stage)` and `resources: **job_resources(stage)`.

from dataclasses import asdict, fields

from gbsmps.cluster.layout import Allocation, Job, read_workload
from gbsmps.cluster.profile import begin_run, choose_layout, stop_polling, under_profile

LAYOUT = choose_layout(workflow, CONFIG, LOGS / "pbs")

# The machine that a run must fit: the site's node, or null for the one that the step runs on.
MACHINE_SETTINGS = json.dumps(asdict(LAYOUT.machine) if under_profile(workflow) else None)


# These take less time than a wait in a queue, and scoring an experiment downloads its statistics.
localrules:
    compute_truth,
    compute_truth_orders,
    score_sampler,
    rank_cumulants,
    tally_sectors,
    score_sectors,


# Snakemake keeps only one such handler.
onstart:
    if under_profile(workflow):
        begin_run(workflow, LAYOUT.site)
    else:
        stop_polling(workflow)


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
            settings = CONFIG.dataset(wildcards.dataset)
            workload = read_workload(Path(input.workload), wildcards.run, settings)
            job = Job(stage, int(wildcards.stop) - int(wildcards.start), settings, workload)
            return getattr(LAYOUT.allocate(job, attempt), name)

        return value

    return {field.name: resource(field.name) for field in fields(Allocation)}
