# Every sampler against the ground truth. See docs/scores.md.

import re

from gbsmps.circuits.published import PUBLISHED
from gbsmps.errors import InputError
from gbsmps.files.names import split_member

BASELINES = ["thermal-approximation", "thermal", "squashed"]
MPS_RUN = r"chi[1-9]\d*|error[0-9.e-]+"
SAMPLER = DATASET / "{sampler}"
COMPARISONS = ["two_point", "three_point", "totals", "halves"]


wildcard_constraints:
    baseline="|".join(BASELINES),
    sampler="|".join([MPS_RUN, *BASELINES, "exact", "experiment", r"rival-[A-Za-z0-9_.+-]+"]),


def published_statistics(dataset):
    """The name of the published experiment whose statistics describe `dataset`, or None."""
    spec = CONFIG.dataset(dataset)["circuit"]
    entry = PUBLISHED.get(spec.get("published"))
    if entry and entry.measured and spec.get("detector", entry.detector) == entry.detector:
        return spec["published"]
    return None


def samplers(dataset):
    """The folders of `dataset` that are judged."""
    settings = CONFIG.dataset(dataset)
    has_sources = "covariance" not in settings["circuit"]
    return [
        *(["experiment"] if settings["experiment"] or published_statistics(dataset) else []),
        *CONFIG.runs(dataset),
        *(name for name in settings["baselines"] if has_sources or name == "thermal-approximation"),
        *(f"rival-{name}" for name in settings["rivals"]),
        *(["exact"] if settings["exact"] else []),
    ]


def shots_source(dataset, sampler):
    """The path and layout of a sampler's shots, or None for an experiment without raw shots."""
    settings = CONFIG.dataset(dataset)
    if sampler == "experiment":
        given = settings["experiment"]
    elif sampler.startswith("rival-"):
        given = settings["rivals"].get(sampler.removeprefix("rival-"))
        if given is None:
            raise InputError(f"{dataset}: the setting `rivals` does not name {sampler.removeprefix('rival-')}.")
    else:
        return RESULTS / dataset / sampler / "samples.zarr", None
    return (Path(given["file"]), given.get("layout")) if given else None


def score_figures(dataset):
    """The figures that compare a dataset's samplers, and each MPS run's own scatter."""
    return [
        *(RESULTS / dataset / "figures" / f"{name}.png" for name in (*COMPARISONS, "spearman")),
        *(RESULTS / dataset / run / "two_point.png" for run in CONFIG.runs(dataset)),
    ]


def shots_name(wildcards):
    source = shots_source(wildcards.dataset, wildcards.sampler)
    return [str(source[0])] if source else []


def shots_file(wildcards):
    """The file itself, where the name also picks an array, as in shots.npz:counts."""
    return [split_member(name)[0] for name in shots_name(wildcards)]


def shots_layout(wildcards):
    source = shots_source(wildcards.dataset, wildcards.sampler)
    return (source and source[1]) or ""


def stand_in(wildcards):
    """The published experiment whose statistics stand in for missing shots."""
    return "" if shots_file(wildcards) else published_statistics(wildcards.dataset) or ""


def mps_summary(wildcards):
    is_run = re.fullmatch(MPS_RUN, wildcards.sampler)
    return [RESULTS / wildcards.dataset / wildcards.sampler / "mps.json"] if is_run else []


def baseline_decomposition(wildcards):
    needed = wildcards.baseline == "thermal-approximation"
    return [RESULTS / wildcards.dataset / "decomposition.npz"] if needed else []


def of_each_sampler(name):
    """An input: the file `name` of every sampler of the dataset."""
    return lambda wildcards: [RESULTS / wildcards.dataset / each / name for each in samplers(wildcards.dataset)]


rule sample_baseline:
    input:
        circuit=DATASET / "circuit.npz",
        decomposition=baseline_decomposition,
    output:
        samples=directory(DATASET / "{baseline}" / "samples.zarr"),
    log:
        LOGS / "{dataset}" / "{baseline}" / "sample_baseline.log",
    conda:
        ENVIRONMENT
    params:
        shots=setting("shots"),
        seed=setting("seed"),
    shell:
        "{STEP} sample_baseline --log {log:q} --circuit {input.circuit:q} --decomposition {input.decomposition:q} "
        "--baseline {wildcards.baseline:q} --shots {params.shots:q} --seed {params.seed:q} --out {output.samples:q}"


rule compute_truth:
    input:
        circuit=DATASET / "circuit.npz",
    output:
        truth=DATASET / "truth.npz",
    log:
        LOGS / "{dataset}" / "compute_truth.log",
    conda:
        ENVIRONMENT
    shell:
        "{STEP} compute_truth --log {log:q} --circuit {input.circuit:q} --out {output.truth:q}"


rule compute_truth_orders:
    input:
        circuit=DATASET / "circuit.npz",
    output:
        truth=DATASET / "truth_orders.npz",
    log:
        LOGS / "{dataset}" / "compute_truth_orders.log",
    conda:
        ENVIRONMENT
    params:
        highest_order=setting("highest_order"),
        subsets=setting("subsets"),
    shell:
        "{STEP} compute_truth_orders --log {log:q} --circuit {input.circuit:q} "
        "--highest-order {params.highest_order:q} --subsets {params.subsets:q} --out {output.truth:q}"


rule score_sampler:
    input:
        truth=DATASET / "truth.npz",
        samples=shots_file,
        mps=mps_summary,
    output:
        scores=SAMPLER / "scores.json",
        statistics=SAMPLER / "statistics.npz",
    log:
        LOGS / "{dataset}" / "{sampler}" / "score_sampler.log",
    conda:
        ENVIRONMENT
    params:
        samples=shots_name,
        layout=shots_layout,
        published=stand_in,
    shell:
        "{STEP} score_sampler --log {log:q} --truth {input.truth:q} --samples {params.samples:q} "
        "--layout={params.layout:q} --published={params.published:q} --mirror={MIRROR:q} --mps {input.mps:q} "
        "--threads {threads} --out {output.scores:q} --statistics {output.statistics:q}"


rule rank_cumulants:
    input:
        truth=DATASET / "truth_orders.npz",
        samples=shots_file,
    output:
        spearman=SAMPLER / "spearman.json",
    log:
        LOGS / "{dataset}" / "{sampler}" / "rank_cumulants.log",
    conda:
        ENVIRONMENT
    params:
        samples=shots_name,
        layout=shots_layout,
        published=stand_in,
    shell:
        "{STEP} rank_cumulants --log {log:q} --truth {input.truth:q} --samples {params.samples:q} "
        "--layout={params.layout:q} --published={params.published:q} --mirror={MIRROR:q} "
        "--threads {threads} --out {output.spearman:q}"


rule plot_scores:
    input:
        truth=DATASET / "truth.npz",
        scores=of_each_sampler("scores.json"),
        statistics=of_each_sampler("statistics.npz"),
    output:
        figures=[DATASET / "figures" / f"{name}.png" for name in COMPARISONS],
    log:
        LOGS / "{dataset}" / "plot_scores.log",
    localrule: True
    conda:
        ENVIRONMENT
    shell:
        "{STEP} plot_scores --log {log:q} --title {wildcards.dataset:q} --truth {input.truth:q} "
        "--scores {input.scores:q} --statistics {input.statistics:q} --out {output.figures:q}"


use rule plot_scores as plot_two_point with:
    input:
        truth=DATASET / "truth.npz",
        scores=SAMPLER / "scores.json",
        statistics=SAMPLER / "statistics.npz",
    output:
        figures=SAMPLER / "two_point.png",
    log:
        LOGS / "{dataset}" / "{sampler}" / "plot_two_point.log",


rule plot_spearman:
    input:
        records=of_each_sampler("spearman.json"),
    output:
        figure=DATASET / "figures" / "spearman.png",
    log:
        LOGS / "{dataset}" / "plot_spearman.log",
    localrule: True
    conda:
        ENVIRONMENT
    shell:
        "{STEP} plot_spearman --log {log:q} --title {wildcards.dataset:q} --records {input.records:q} "
        "--out {output.figure:q}"
