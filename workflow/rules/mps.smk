# From a decomposition to the matrix product state.


include: "inputs/mps.smk"


wildcard_constraints:
    start=r"\d+",
    stop=r"\d+",


rule sweep_cuts:
    input:
        circuit=THE_DATASET.circuit,
        decomposition=THE_DATASET.decomposition,
    output:
        summary=THE_RUN.cuts_summary,
        cuts=working(THE_RUN.cuts),
        root=working(THE_RUN.mps_root),
    log:
        THE_RUN.log("sweep_cuts"),
    wildcard_constraints:
        run=MPS_RUN,
    localrule: True
    conda:
        ENVIRONMENT
    params:
        run=folder(THE_RUN),
        order=setting("order"),
        cutoff=setting("cutoff"),
    shell:
        "step sweep_cuts --log {log:q} --run {params.run:q} --order {params.order:q} --cutoff {params.cutoff:q}"
        ' --machine "$MACHINE"'


rule build_tensors:
    input:
        cuts=THE_RUN.cuts,
        workload=THE_RUN.cuts_summary,
        root=THE_RUN.mps_root,
    output:
        receipt=working(THE_RUN.sites_receipt("{start}", "{stop}")),
    log:
        THE_RUN.log("build_tensors-{start}-{stop}"),
    conda:
        ENVIRONMENT
    threads: job_threads("build")
    resources:
        **job_resources("build"),
        # Not params, since more shots or another device need no new tensors.
        planned_shots=setting("shots"),
        device=setting("device"),
    params:
        run=folder(THE_RUN),
        engine=setting("engine"),
    shell:
        '{resources.launcher} "$PYTHON" -m gbsmps.workflow.steps build_tensors --log {log:q} --run {params.run:q}'
        " --start {wildcards.start} --stop {wildcards.stop} --engine {params.engine:q} --device {resources.device:q}"
        " --ranks {resources.ranks} --threads {resources.rank_threads} --shots {resources.planned_shots}"
        ' --machine "$MACHINE"'


rule summarise_mps:
    input:
        summary=THE_RUN.cuts_summary,
        receipts=receipts(Run.sites_receipt, site_ranges),
    output:
        summary=reproducible(THE_RUN.mps_summary),
    log:
        THE_RUN.log("summarise_mps"),
    localrule: True
    conda:
        ENVIRONMENT
    params:
        run=folder(THE_RUN),
        engine=setting("engine"),
    shell:
        "step summarise_mps --log {log:q} --run {params.run:q} --receipts {input.receipts:q}"
