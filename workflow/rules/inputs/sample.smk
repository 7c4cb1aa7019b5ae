# The names and input functions of ../sample.smk.

from gbsmps.results.runs import summary_path
from gbsmps.samplers.registry import BASELINES, SAMPLERS

THE_BASELINE = THE_DATASET.sampler("{baseline}")
THE_EXACT_SAMPLER = THE_DATASET.sampler("exact")


def run_summary(dataset, run):
    return summary_path(ALL.dataset(dataset).run(run))


def run_files(wildcards):
    """An input: what the run's sampler is read from. `workload` is the file that its jobs are sized by."""
    run = run_of(wildcards)
    files = {"circuit": run.dataset.circuit, "decomposition": run.dataset.decomposition, "summary": summary_path(run)}
    if re.fullmatch(MPS_RUN, run.name):
        return files | {"cuts": run.cuts, "workload": run.cuts_summary, "root": run.mps_root}
    return files | {"workload": run.choice}


def audit_evidence(wildcards):
    """An input: each job's share of the audit's evidence, if there are several."""
    jobs = CONFIG.dataset(wildcards.dataset)["audit_jobs"]
    return [run_of(wildcards).audit_evidence(job, jobs) for job in range(1, jobs + 1) if jobs > 1]


def baseline_decomposition(wildcards):
    """An input: the decomposition, for a baseline that needs one."""
    return [ALL.dataset(wildcards.dataset).decomposition] if SAMPLERS[wildcards.baseline].decomposes else []


def mps_setting(key):
    """A param of a pilot, which counts only if the pilot may choose an MPS."""
    value = setting(key)
    return lambda wildcards: Incidental(value(wildcards)) if wildcards.run == "cavity" else value(wildcards)
