# From a run's sampler to samples.zarr and audit.json.


include: "inputs/sample.smk"


rule choose_sampler:
    input:
        circuit=DATASET / "circuit.npz",
        decomposition=DATASET / "decomposition.npz",
    output:
        summary=RUN / "sampler.json",
    log:
        LOGS / "{dataset}" / "{run}" / "choose_sampler.log",
    wildcard_constraints:
        run=PILOTED_RUN,
    conda:
        ENVIRONMENT
    threads: LAYOUT.machine.cores
    resources:
        max_hours=setting("max_hours"),
    params:
        selection=setting("selection"),
        order=setting("order"),
        cutoff=setting("cutoff"),
        engine=setting("engine"),
        device=setting("device"),
    shell:
        "step choose_sampler --log {log:q} --circuit {input.circuit:q} --decomposition {input.decomposition:q}"
        " --name {wildcards.run:q} --order {params.order:q} --cutoff {params.cutoff:q} --engine {params.engine:q}"
        " --device {params.device:q} --threads {threads} --out {output.summary:q}"
        " --selection {params.selection:q} --max-hours {resources.max_hours}"


rule audit_run:
    input:
        unpack(run_files),
    output:
        audit=RUN / "audit.json",
    log:
        LOGS / "{dataset}" / "{run}" / "audit_run.log",
    conda:
        ENVIRONMENT
    threads: LAYOUT.machine.cores
    params:
        seed=setting("seed"),
        shots=setting("audit_shots"),
    shell:
        "step audit_run --log {log:q} --summary {input.summary:q} --circuit {input.circuit:q}"
        " --decomposition {input.decomposition:q} --shots {params.shots} --seed {params.seed} --threads {threads}"
        " --out {output.audit:q}"


rule sample_batches:
    input:
        unpack(run_files),
    output:
        receipt=RUN / "receipts" / "shots-{start}-{stop}.json",
    log:
        LOGS / "{dataset}" / "{run}" / "sample_batches-{start}-{stop}.log",
    conda:
        ENVIRONMENT
    threads: job_threads("sample")
    resources:
        **job_resources("sample"),
        # Not params, since the shots are the same either way.
        max_hours=setting("max_hours"),
        pipeline=setting("pipeline"),
    params:
        seed=setting("seed"),
        device=setting("device"),
        selection=setting("selection"),
        batches=beside("batches"),
    shell:
        '{resources.launcher} "$PYTHON" -m gbsmps.workflow.steps sample_batches --log {log:q}'
        " --summary {input.summary:q} --circuit {input.circuit:q} --decomposition {input.decomposition:q}"
        " --batches {params.batches:q} --seed {params.seed} --start {wildcards.start}"
        " --stop {wildcards.stop} --device {params.device:q} --ranks {resources.ranks}"
        " --threads {resources.rank_threads} --pipeline {resources.pipeline} --receipt {output.receipt:q}"
        " --selection {params.selection:q} --max-hours {resources.max_hours}"


rule gather_samples:
    input:
        summary=lambda wildcards: run_summary(wildcards.dataset, wildcards.run),
        circuit=DATASET / "circuit.npz",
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
        selection=setting("selection"),
        batches=beside("batches"),
    shell:
        "step gather_samples --log {log:q} --summary {input.summary:q} --batches {params.batches:q}"
        " --seed {params.seed} --shots {params.shots} --receipts {input.receipts:q} --out {output.samples:q}"
        " --circuit {input.circuit:q} --selection {params.selection:q}"


rule sample_baseline:
    input:
        circuit=DATASET / "circuit.npz",
        decomposition=baseline_decomposition,
    output:
        samples=directory(DATASET / "{baseline}" / "samples.zarr"),
    log:
        LOGS / "{dataset}" / "{baseline}" / "sample_baseline.log",
    wildcard_constraints:
        baseline="|".join(BASELINES),
    conda:
        ENVIRONMENT
    params:
        shots=setting("shots"),
        seed=setting("seed"),
    shell:
        "step sample_whole --log {log:q} --circuit {input.circuit:q} --decomposition {input.decomposition:q} "
        "--method {wildcards.baseline:q} --shots {params.shots:q} --seed {params.seed:q} --out {output.samples:q}"


rule sample_exact:
    input:
        circuit=DATASET / "circuit.npz",
    output:
        samples=directory(DATASET / "exact" / "samples.zarr"),
    log:
        LOGS / "{dataset}" / "exact" / "sample_exact.log",
    conda:
        ENVIRONMENT
    threads: LAYOUT.machine.cores
    params:
        shots=setting("shots"),
        seed=setting("seed"),
        hours=setting("exact_hours"),
    shell:
        "step sample_whole --log {log:q} --circuit {input.circuit:q} --decomposition --method exact --shots {params.shots:q} "
        "--seed {params.seed:q} --hours {params.hours:q} --threads {threads} --out {output.samples:q}"
