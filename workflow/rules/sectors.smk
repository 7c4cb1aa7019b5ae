# The tests that need exact probabilities, and the exact sampler. See docs/sectors.md.

SECTORS = DATASET / "sectors"
SECTOR_FIGURES = [DATASET / "figures" / f"{name}.png" for name in ("probabilities", "sectors", "bayes")]


def shots_by_sampler(dataset):
    return {sampler: shots_source(dataset, sampler) for sampler in samplers(dataset)}


def sector_request(wildcards):
    settings = CONFIG.dataset(wildcards.dataset)
    request = {key: settings[key] for key in ("sectors", "shots", "tvd_shots", "xeb_shots", "exact_hours")}
    return json.dumps(request | {"samplers": sum(map(bool, shots_by_sampler(wildcards.dataset).values()))})


def probability_receipts(wildcards):
    jobs = CONFIG.dataset(wildcards.dataset)["sector_jobs"]
    return [RESULTS / wildcards.dataset / "sectors" / f"job{job}-of-{jobs}.json" for job in range(jobs)]


rule sample_exact:
    input:
        circuit=DATASET / "circuit.npz",
    output:
        samples=directory(DATASET / "exact" / "samples.zarr"),
    log:
        LOGS / "{dataset}" / "exact" / "sample_exact.log",
    conda:
        ENVIRONMENT
    params:
        shots=setting("shots"),
        seed=setting("seed"),
        hours=setting("exact_hours"),
    shell:
        "{STEP} sample_exact --log {log:q} --circuit {input.circuit:q} --shots {params.shots:q} "
        "--seed {params.seed:q} --hours {params.hours:q} --threads {threads} --out {output.samples:q}"


rule plan_sectors:
    input:
        circuit=DATASET / "circuit.npz",
        truth=DATASET / "truth.npz",
    output:
        plan=SECTORS / "plan.json",
    log:
        LOGS / "{dataset}" / "plan_sectors.log",
    localrule: True
    conda:
        ENVIRONMENT
    params:
        request=sector_request,
    shell:
        "{STEP} plan_sectors --log {log:q} --circuit {input.circuit:q} --truth {input.truth:q} "
        "--request {params.request:q} --out {output.plan:q}"


rule tally_sectors:
    input:
        circuit=DATASET / "circuit.npz",
        plan=SECTORS / "plan.json",
        samples=lambda wildcards: [source[0] for source in shots_by_sampler(wildcards.dataset).values() if source],
    output:
        tallies=SECTORS / "tallies.npz",
    log:
        LOGS / "{dataset}" / "tally_sectors.log",
    conda:
        ENVIRONMENT
    params:
        sources=lambda wildcards: json.dumps(shots_by_sampler(wildcards.dataset), default=str),
    shell:
        "{STEP} tally_sectors --log {log:q} --circuit {input.circuit:q} --plan {input.plan:q} "
        "--sources {params.sources:q} --out {output.tallies:q}"


rule compute_probabilities:
    input:
        circuit=DATASET / "circuit.npz",
        plan=SECTORS / "plan.json",
        tallies=SECTORS / "tallies.npz",
    output:
        receipt=SECTORS / "job{job}-of-{jobs}.json",
    log:
        LOGS / "{dataset}" / "compute_probabilities-{job}-of-{jobs}.log",
    wildcard_constraints:
        job=r"0|[1-9]\d*",
        jobs=r"[1-9]\d*",
    conda:
        ENVIRONMENT
    shell:
        "NUMBA_NUM_THREADS={threads} {STEP} compute_probabilities --log {log:q} --circuit {input.circuit:q} "
        "--plan {input.plan:q} --tallies {input.tallies:q} --job {wildcards.job} --jobs {wildcards.jobs} "
        "--out {output.receipt:q}"


rule score_sectors:
    input:
        circuit=DATASET / "circuit.npz",
        plan=SECTORS / "plan.json",
        tallies=SECTORS / "tallies.npz",
        receipts=probability_receipts,
    output:
        scores=DATASET / "sectors.json",
    log:
        LOGS / "{dataset}" / "score_sectors.log",
    conda:
        ENVIRONMENT
    shell:
        "{STEP} score_sectors --log {log:q} --circuit {input.circuit:q} --plan {input.plan:q} "
        "--tallies {input.tallies:q} --out {output.scores:q}"


rule plot_sectors:
    input:
        scores=DATASET / "sectors.json",
    output:
        figures=SECTOR_FIGURES,
    log:
        LOGS / "{dataset}" / "plot_sectors.log",
    localrule: True
    conda:
        ENVIRONMENT
    shell:
        "{STEP} plot_sectors --log {log:q} --title {wildcards.dataset:q} --scores {input.scores:q} "
        "--out {output.figures:q}"
