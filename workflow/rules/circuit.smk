"""From a dataset's files to its decomposition."""

from gbsmps.circuits.spec import circuit_files


rule read_circuit:
    localrule: True
    input:
        files=lambda wildcards: circuit_files(CONFIG.dataset(wildcards.dataset)["circuit"]),
    output:
        circuit=DATASET / "circuit.npz",
    params:
        spec=setting("circuit"),
    log:
        LOGS / "{dataset}" / "read_circuit.log",
    conda:
        ENVIRONMENT
    shell:
        "{STEP} read_circuit --log {log:q} --spec {params.spec:q} --mirror={MIRROR:q} --out {output.circuit:q}"


rule decompose_state:
    localrule: True
    input:
        circuit=DATASET / "circuit.npz",
    output:
        decomposition=DATASET / "decomposition.npz",
        parameters=DATASET / "parameters.json",
    params:
        method=setting("decomposition"),
    log:
        LOGS / "{dataset}" / "decompose_state.log",
    conda:
        ENVIRONMENT
    shell:
        "{STEP} decompose_state --log {log:q} --circuit {input.circuit:q} --method {params.method:q}"
        " --out {output.decomposition:q} --table-row {output.parameters:q}"
