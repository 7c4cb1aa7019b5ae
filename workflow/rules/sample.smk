# From a sampler to its samples.zarr, and a run's audit.json.


include: "inputs/sample.smk"


rule choose_sampler:
    input:
        circuit=THE_DATASET.circuit,
        decomposition=THE_DATASET.decomposition,
    output:
        summary=THE_RUN.choice,
    log:
        THE_RUN.log("choose_sampler"),
    wildcard_constraints:
        run=PILOTED_RUN,
    conda:
        ENVIRONMENT
    threads: LAYOUT.machine.cores
    resources:
        **ON_THE_DEVICE,
        max_hours=setting("max_hours"),
        pilot_minutes=setting("pilot_minutes"),
    params:
        run=folder(THE_RUN),
        selection=setting("selection"),
        order=mps_setting("order"),
        cutoff=mps_setting("cutoff"),
        engine=mps_setting("engine"),
    shell:
        "step choose_sampler --log {log:q} --run {params.run:q} --order {params.order:q} --cutoff {params.cutoff:q}"
        " --engine {params.engine:q} --device {resources.device:q} --threads {threads}"
        " --selection {params.selection:q} --max-hours {resources.max_hours}"
        " --pilot-minutes {resources.pilot_minutes}"


rule gather_evidence:
    input:
        unpack(run_files),
    output:
        evidence=working(THE_RUN.audit_evidence("{job}", "{jobs}")),
    log:
        THE_RUN.log("gather_evidence-{job}-of-{jobs}"),
    wildcard_constraints:
        job=r"\d+",
        jobs=r"\d+",
    conda:
        ENVIRONMENT
    threads: LAYOUT.machine.cores
    resources:
        **ON_THE_DEVICE,
    params:
        run=folder(THE_RUN),
        seed=setting("seed"),
        shots=setting("audit_shots"),
    shell:
        "step gather_evidence --log {log:q} --run {params.run:q} --shots {params.shots} --seed {params.seed}"
        " --job {wildcards.job} --jobs {wildcards.jobs} --device {resources.device:q} --threads {threads}"


rule audit_run:
    input:
        unpack(run_files),
        evidence=audit_evidence,
    output:
        audit=THE_RUN.audit,
    log:
        THE_RUN.log("audit_run"),
    conda:
        ENVIRONMENT
    threads: LAYOUT.machine.cores
    resources:
        **ON_THE_DEVICE,
        audit_jobs=setting("audit_jobs"),  # no param, since the bound is the same either way
    params:
        run=folder(THE_RUN),
        seed=setting("seed"),
        shots=setting("audit_shots"),
    shell:
        "step audit_run --log {log:q} --run {params.run:q} --shots {params.shots} --seed {params.seed}"
        " --jobs {resources.audit_jobs} --device {resources.device:q} --threads {threads}"


rule sample_batches:
    input:
        unpack(run_files),
    output:
        receipt=working(THE_RUN.shots_receipt("{start}", "{stop}")),
    log:
        THE_RUN.log("sample_batches-{start}-{stop}"),
    conda:
        ENVIRONMENT
    threads: job_threads("sample")
    resources:
        **job_resources("sample"),
        # Not params, since finished shots stay valid.
        device=setting("device"),
        run_shots=lambda wildcards: CONFIG.dataset(wildcards.dataset)["shots"],
        max_hours=setting("max_hours"),
        pipeline=setting("pipeline"),
    params:
        run=folder(THE_RUN),
        seed=setting("seed"),
        selection=setting("selection"),
    shell:
        '{resources.launcher} "$PYTHON" -m gbsmps.workflow.steps sample_batches --log {log:q} --run {params.run:q}'
        " --seed {params.seed} --start {wildcards.start} --stop {wildcards.stop} --device {resources.device:q}"
        " --shots {resources.run_shots} --ranks {resources.ranks} --threads {resources.rank_threads} --pipeline {resources.pipeline}"
        " --selection {params.selection:q} --max-hours {resources.max_hours}"


rule gather_samples:
    input:
        summary=lambda wildcards: summary_path(run_of(wildcards)),
        circuit=THE_DATASET.circuit,
        receipts=receipts(Run.shots_receipt, shot_ranges),
    output:
        samples=directory(THE_RUN.samples),
    log:
        THE_RUN.log("gather_samples"),
    localrule: True
    conda:
        ENVIRONMENT
    params:
        run=folder(THE_RUN),
        seed=setting("seed"),
        shots=setting("shots"),
        selection=setting("selection"),
    shell:
        "step gather_samples --log {log:q} --run {params.run:q} --seed {params.seed} --shots {params.shots}"
        " --receipts {input.receipts:q} --selection {params.selection:q}"


rule sample_baseline:
    input:
        circuit=THE_DATASET.circuit,
        decomposition=baseline_decomposition,
    output:
        samples=directory(THE_BASELINE.samples),
    log:
        THE_BASELINE.log("sample_baseline"),
    wildcard_constraints:
        baseline="|".join(BASELINES),
    conda:
        ENVIRONMENT
    params:
        sampler=folder(THE_BASELINE),
        shots=setting("shots"),
        seed=setting("seed"),
    shell:
        "step sample_baseline --log {log:q} --sampler {params.sampler:q} --shots {params.shots} --seed {params.seed}"


rule sample_exact:
    input:
        circuit=THE_DATASET.circuit,
    output:
        samples=directory(THE_EXACT_SAMPLER.samples),
    log:
        THE_EXACT_SAMPLER.log("sample_exact"),
    conda:
        ENVIRONMENT
    threads: LAYOUT.machine.cores
    resources:
        hours=setting("exact_hours"),
    params:
        sampler=folder(THE_EXACT_SAMPLER),
        shots=setting("shots"),
        seed=setting("seed"),
    shell:
        "step sample_exact --log {log:q} --sampler {params.sampler:q} --shots {params.shots} --seed {params.seed}"
        " --hours {resources.hours} --threads {threads}"
