# The tests that need exact probabilities, and the exact sampler. See docs/sectors.md.


include: "inputs/sectors.smk"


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
        "step plan_sectors --log {log:q} --circuit {input.circuit:q} --truth {input.truth:q} "
        "--request {params.request:q} --out {output.plan:q}"


rule tally_sectors:
    input:
        circuit=DATASET / "circuit.npz",
        plan=SECTORS / "plan.json",
        samples=all_shots_files,
    output:
        tallies=SECTORS / "tallies.npz",
    log:
        LOGS / "{dataset}" / "tally_sectors.log",
    conda:
        ENVIRONMENT
    params:
        contents=contents(all_shots_files),
        sources=lambda wildcards: json.dumps(shots_by_sampler(wildcards.dataset), default=str),
    shell:
        "step tally_sectors --log {log:q} --circuit {input.circuit:q} --plan {input.plan:q} "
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
        "NUMBA_NUM_THREADS={threads} step compute_probabilities --log {log:q} --circuit {input.circuit:q} "
        "--plan {input.plan:q} --tallies {input.tallies:q} --job {wildcards.job} --jobs {wildcards.jobs} "
        "--out {output.receipt:q}"


rule score_sectors:
    input:
        circuit=DATASET / "circuit.npz",
        plan=SECTORS / "plan.json",
        tallies=SECTORS / "tallies.npz",
        receipts=probability_receipts,
        truth=DATASET / "truth.npz",
    output:
        scores=DATASET / "sectors.json",
        findings=SECTORS / "findings.json",
    log:
        LOGS / "{dataset}" / "score_sectors.log",
    conda:
        ENVIRONMENT
    shell:
        "step score_sectors --log {log:q} --circuit {input.circuit:q} --plan {input.plan:q} "
        "--tallies {input.tallies:q} --truth {input.truth:q} --out {output.scores:q}"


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
        "step plot_sectors --log {log:q} --title {wildcards.dataset:q} --scores {input.scores:q} "
        "--out {output.figures:q}"
