# The tables and the report. See docs/workflow.md.


include: "inputs/report.smk"


report: "../report/workflow.rst"


rule write_table:
    input:
        records=table_inputs,
    output:
        table=report(ALL.table("{number}"), category="Summary"),
    log:
        ALL.log("write_table{number}"),
    wildcard_constraints:
        number="1|2",
    localrule: True
    conda:
        ENVIRONMENT
    params:
        results=folder(ALL),
        datasets=reported_datasets,
    shell:
        "step write_table --log {log:q} --results {params.results:q} --datasets {params.datasets:q}"
        " --number {wildcards.number}"


rule gather_verdicts:
    input:
        tables=[dataset.verdicts for dataset in all_datasets()],
    output:
        table=report(ALL.verdicts, category="Summary"),
    log:
        ALL.log("gather_verdicts"),
    localrule: True
    conda:
        ENVIRONMENT
    shell:
        "step gather_verdicts --log {log:q} --tables {input.tables:q} --out {output.table:q}"


rule write_report:
    input:
        tables=[ALL.table(1), ALL.table(2), ALL.verdicts] if CONFIG.datasets else [],
        circuits=[dataset.circuit for dataset in all_datasets()],
        verdicts=[dataset.verdicts for dataset in all_datasets()],
        parameters=[dataset.parameters for dataset in all_datasets()],
        sectors=[dataset.sector_scores for dataset in all_datasets()],
        scores=[sampler.scores for sampler in all_samplers()],
        spearman=[sampler.spearman for sampler in all_samplers()],
        audits=[run.audit for run in judged_runs()],
        figures=dataset_figures(),
        calibrations=calibration_files(),
        analysis=[ALL.analysis_figure(stem) for stem in analysis_stems()],
        sweeps=[file for dataset in all_sweeps() for file in (dataset.sweep_table, dataset.sweep_figure)],
    output:
        page=report(ALL.report, category="Summary"),
    log:
        ALL.log("write_report"),
    localrule: True
    conda:
        ENVIRONMENT
    params:
        results=folder(ALL),
        datasets=reported_datasets,
        analysis=analysis_stems(),
        sweeps=list(CONFIG.sweeps),
    shell:
        "step write_report --log {log:q} --results {params.results:q} --datasets {params.datasets:q}"
        " --analysis {params.analysis:q} --sweeps {params.sweeps:q}"
