# From a dataset's files to its decomposition.


rule read_circuit:
    input:
        files=circuit_inputs,
    output:
        circuit=DATASET / "circuit.npz",
    log:
        LOGS / "{dataset}" / "read_circuit.log",
    localrule: True
    conda:
        ENVIRONMENT
    params:
        spec=setting("circuit"),
        contents=contents(circuit_inputs),
    shell:
        'step read_circuit --log {log:q} --spec {params.spec:q} --mirror="$MIRROR" --out {output.circuit:q}'


rule decompose_state:
    input:
        circuit=DATASET / "circuit.npz",
    output:
        decomposition=DATASET / "decomposition.npz",
        parameters=DATASET / "parameters.json",
    log:
        LOGS / "{dataset}" / "decompose_state.log",
    localrule: True
    conda:
        ENVIRONMENT
    params:
        method=setting("decomposition"),
    shell:
        "step decompose_state --log {log:q} --circuit {input.circuit:q} --method {params.method:q}"
        " --out {output.decomposition:q} --table-row {output.parameters:q}"
