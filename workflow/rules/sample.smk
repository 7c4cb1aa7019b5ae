# From the matrix product state to samples.zarr.


rule sample_batches:
    input:
        cuts=RUN / "cuts.npz",
        workload=RUN / "cuts.json",
        summary=RUN / "mps.json",
        root=RUN / "mps.zarr" / "zarr.json",
    output:
        receipt=RUN / "receipts" / "shots-{start}-{stop}.json",
    log:
        LOGS / "{dataset}" / "{run}" / "sample_batches-{start}-{stop}.log",
    conda:
        ENVIRONMENT
    threads: job_threads("sample")
    resources:
        **job_resources("sample"),
        # Not a param, since the shots are the same either way.
        pipeline=setting("pipeline"),
    params:
        seed=setting("seed"),
        device=setting("device"),
        store=beside("mps.zarr"),
        batches=beside("batches"),
    shell:
        '{resources.launcher} "$PYTHON" -m gbsmps.steps sample_batches --log {log:q}'
        " --cuts {input.cuts:q} --summary {input.summary:q}"
        " --store {params.store:q} --batches {params.batches:q} --seed {params.seed} --start {wildcards.start}"
        " --stop {wildcards.stop} --device {params.device:q} --ranks {resources.ranks}"
        " --threads {resources.rank_threads} --pipeline {resources.pipeline} --receipt {output.receipt:q}"


rule gather_samples:
    input:
        summary=RUN / "mps.json",
        receipts=receipts("shots", shot_ranges),
    output:
        samples=directory(RUN / "samples.zarr"),
    log:
        LOGS / "{dataset}" / "{run}" / "gather_samples.log",
    localrule: True
    conda:
        ENVIRONMENT
    params:
        seed=setting("seed"),
        shots=setting("shots"),
        batches=beside("batches"),
    shell:
        "step gather_samples --log {log:q} --summary {input.summary:q} --batches {params.batches:q}"
        " --seed {params.seed} --shots {params.shots} --receipts {input.receipts:q} --out {output.samples:q}"
