# From a dataset's files to its decomposition.


rule read_circuit:
    input:
        files=circuit_inputs,
    output:
        circuit=reproducible(THE_DATASET.circuit),
    log:
        THE_DATASET.log("read_circuit"),
    localrule: True
    conda:
        ENVIRONMENT
    params:
        dataset=folder(THE_DATASET),
        spec=setting("circuit"),
    shell:
        'step read_circuit --log {log:q} --dataset {params.dataset:q} --spec {params.spec:q} --mirror="$MIRROR"'


rule decompose_state:
    input:
        circuit=THE_DATASET.circuit,
    output:
        decomposition=reproducible(THE_DATASET.decomposition),
        parameters=THE_DATASET.parameters,
    log:
        THE_DATASET.log("decompose_state"),
    localrule: True
    conda:
        ENVIRONMENT
    params:
        dataset=folder(THE_DATASET),
        method=setting("decomposition"),
    shell:
        "step decompose_state --log {log:q} --dataset {params.dataset:q} --method {params.method:q}"
