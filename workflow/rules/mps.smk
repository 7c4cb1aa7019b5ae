"""From a decomposition to the matrix product state."""


wildcard_constraints:
    start=r"\d+",
    stop=r"\d+",


def beside(name):
    """A param: the path of a store in the run's folder. It is no output, since Snakemake would delete it."""
    return lambda wildcards: str(RESULTS / wildcards.dataset / wildcards.run / name)


def receipts(kind, ranges):
    """An input: the receipt of each job of a stage."""
    return lambda wildcards: [
        RESULTS / wildcards.dataset / wildcards.run / "receipts" / f"{kind}-{start}-{stop}.json"
        for start, stop in ranges(wildcards.dataset)
    ]


rule sweep_cuts:
    localrule: True
    input:
        circuit=DATASET / "circuit.npz",
        decomposition=DATASET / "decomposition.npz",
    output:
        cuts=RUN / "cuts.npz",
        summary=RUN / "cuts.json",
        root=RUN / "mps.zarr" / "zarr.json",
    params:
        order=setting("order"),
        cutoff=setting("cutoff"),
        store=beside("mps.zarr"),
    log:
        LOGS / "{dataset}" / "{run}" / "sweep_cuts.log",
    conda:
        ENVIRONMENT
    shell:
        "{STEP} sweep_cuts --log {log:q} --circuit {input.circuit:q} --decomposition {input.decomposition:q}"
        " --size {wildcards.run:q} --order {params.order:q} --cutoff {params.cutoff:q} --machine {MACHINE_SETTINGS:q}"
        " --out {output.cuts:q} --summary {output.summary:q} --store {params.store:q}"


rule build_tensors:
    input:
        cuts=RUN / "cuts.npz",
        workload=RUN / "cuts.json",
        root=RUN / "mps.zarr" / "zarr.json",
    output:
        receipt=RUN / "receipts" / "sites-{start}-{stop}.json",
    params:
        engine=setting("engine"),
        device=setting("device"),
        store=beside("mps.zarr"),
    threads: job_threads("build")
    resources:
        **job_resources("build"),
        # Not a param, since more shots need no new tensors.
        planned_shots=setting("shots"),
    log:
        LOGS / "{dataset}" / "{run}" / "build_tensors-{start}-{stop}.log",
    conda:
        ENVIRONMENT
    shell:
        "{resources.launcher} {STEP} build_tensors --log {log:q} --cuts {input.cuts:q} --summary {input.workload:q}"
        " --store {params.store:q} --start {wildcards.start} --stop {wildcards.stop} --engine {params.engine:q}"
        " --device {params.device:q} --ranks {resources.ranks} --threads {resources.rank_threads}"
        " --shots {resources.planned_shots} --machine {MACHINE_SETTINGS:q} --receipt {output.receipt:q}"


rule summarise_mps:
    localrule: True
    input:
        summary=RUN / "cuts.json",
        receipts=receipts("sites", site_ranges),
    output:
        summary=RUN / "mps.json",
    params:
        store=beside("mps.zarr"),
    log:
        LOGS / "{dataset}" / "{run}" / "summarise_mps.log",
    conda:
        ENVIRONMENT
    shell:
        "{STEP} summarise_mps --log {log:q} --summary {input.summary:q} --store {params.store:q}"
        " --receipts {input.receipts:q} --out {output.summary:q}"
