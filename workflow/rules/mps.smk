# From a decomposition to the matrix product state.


include: "inputs/mps.smk"


wildcard_constraints:
    start=r"\d+",
    stop=r"\d+",


rule sweep_cuts:
    input:
        circuit=DATASET / "circuit.npz",
        decomposition=DATASET / "decomposition.npz",
    output:
        cuts=RUN / "cuts.npz",
        summary=RUN / "cuts.json",
        root=RUN / "mps.zarr" / "zarr.json",
    log:
        LOGS / "{dataset}" / "{run}" / "sweep_cuts.log",
    wildcard_constraints:
        run=MPS_RUN,
    localrule: True
    conda:
        ENVIRONMENT
    params:
        order=setting("order"),
        cutoff=setting("cutoff"),
        store=beside("mps.zarr"),
    shell:
        "step sweep_cuts --log {log:q} --circuit {input.circuit:q} --decomposition {input.decomposition:q}"
        ' --size {wildcards.run:q} --order {params.order:q} --cutoff {params.cutoff:q} --machine "$MACHINE"'
        " --out {output.cuts:q} --summary {output.summary:q} --store {params.store:q}"


rule build_tensors:
    input:
        cuts=RUN / "cuts.npz",
        workload=RUN / "cuts.json",
        root=RUN / "mps.zarr" / "zarr.json",
    output:
        receipt=RUN / "receipts" / "sites-{start}-{stop}.json",
    log:
        LOGS / "{dataset}" / "{run}" / "build_tensors-{start}-{stop}.log",
    conda:
        ENVIRONMENT
    threads: job_threads("build")
    resources:
        **job_resources("build"),
        # Not a param, since more shots need no new tensors.
        planned_shots=setting("shots"),
    params:
        engine=setting("engine"),
        device=setting("device"),
        store=beside("mps.zarr"),
    shell:
        '{resources.launcher} "$PYTHON" -m gbsmps.workflow.steps build_tensors --log {log:q}'
        " --cuts {input.cuts:q} --summary {input.workload:q}"
        " --store {params.store:q} --start {wildcards.start} --stop {wildcards.stop} --engine {params.engine:q}"
        " --device {params.device:q} --ranks {resources.ranks} --threads {resources.rank_threads}"
        ' --shots {resources.planned_shots} --machine "$MACHINE" --receipt {output.receipt:q}'


rule summarise_mps:
    input:
        summary=RUN / "cuts.json",
        receipts=receipts("sites", site_ranges),
    output:
        summary=RUN / "mps.json",
    log:
        LOGS / "{dataset}" / "{run}" / "summarise_mps.log",
    localrule: True
    conda:
        ENVIRONMENT
    params:
        store=beside("mps.zarr"),
    shell:
        "step summarise_mps --log {log:q} --summary {input.summary:q} --store {params.store:q}"
        " --receipts {input.receipts:q} --out {output.summary:q}"
