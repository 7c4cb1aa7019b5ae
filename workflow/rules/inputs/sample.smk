# The names and input functions of ../sample.smk.

from gbsmps.samplers.registry import BASELINES, SAMPLERS


def run_summary(dataset, run):
    return RESULTS / dataset / run / ("mps.json" if re.fullmatch(MPS_RUN, run) else "sampler.json")


def run_files(wildcards):
    """An input: what the run's sampler is read from."""
    summary = run_summary(wildcards.dataset, wildcards.run)
    files = {name: RESULTS / wildcards.dataset / f"{name}.npz" for name in ("circuit", "decomposition")}
    files |= {"summary": summary, "workload": summary}
    if re.fullmatch(MPS_RUN, wildcards.run):
        at = summary.parent
        files |= {"cuts": at / "cuts.npz", "workload": at / "cuts.json", "root": at / "mps.zarr" / "zarr.json"}
    return files


def selected_samples():
    """The shots that were asked for with a `total` or a `herald`, which the report does not need."""
    return [RESULTS / name / run / "samples.zarr" for name in CONFIG.datasets for run in CONFIG.selected_runs(name)]


def baseline_decomposition(wildcards):
    needed = SAMPLERS[wildcards.baseline].decomposes
    return [RESULTS / wildcards.dataset / "decomposition.npz"] if needed else []
