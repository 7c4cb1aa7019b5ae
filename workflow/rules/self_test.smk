# `snakemake self_test --profile pbs`: whether a cluster works, and how fast. See docs/cluster.md.


rule probe_nodes:
    output:
        findings=ALL.self_test_findings,
    log:
        ALL.log("probe_nodes"),
    conda:
        ENVIRONMENT
    threads: LAYOUT.machine.cores
    resources:
        **LAYOUT.self_test_resources(CONFIG["self_test_nodes"]),
    params:
        results=folder(ALL),
    shell:
        "step probe_nodes --log {log:q} --launcher {resources.trial_launcher:q} --ranks {resources.ranks}"
        ' --nodes {resources.nodes} --gpus {resources.node_gpus} --machine "$MACHINE" --results {params.results:q}'


rule self_test:
    input:
        findings=rules.probe_nodes.output.findings,
    log:
        ALL.log("self_test"),
    localrule: True
    conda:
        ENVIRONMENT
    params:
        results=folder(ALL),
    shell:
        "step self_test --log {log:q} --results {params.results:q}"
