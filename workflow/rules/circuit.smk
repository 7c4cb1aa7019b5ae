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
