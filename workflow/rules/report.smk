# The tables and the report. See docs/report.md.


def of_all_datasets(*files):
    return [str(file).replace("{dataset}", dataset) for dataset in CONFIG.datasets for file in files]


def of_all_samplers(name):
    return [RESULTS / dataset / sampler / name for dataset in CONFIG.datasets for sampler in samplers(dataset)]


def reported_datasets(wildcards):
    """A param: each dataset's samplers, and the published circuit that it is."""
    described = {
        name: {"samplers": samplers(name), "published": CONFIG.dataset(name)["circuit"].get("published")}
        for name in CONFIG.datasets
    }
    return json.dumps(described)


def table_inputs(wildcards):
    return of_all_datasets(DATASET / "parameters.json") if wildcards.number == "1" else of_all_samplers("scores.json")


report: "../report/workflow.rst"


rule write_table:
    input:
        records=table_inputs,
    output:
        table=report(RESULTS / "table{number}.csv", category="Summary"),
    log:
        LOGS / "write_table{number}.log",
    wildcard_constraints:
        number="1|2",
    localrule: True
    conda:
        ENVIRONMENT
    params:
        datasets=reported_datasets,
    shell:
        "{STEP} write_table --log {log:q} --datasets {params.datasets:q} --number {wildcards.number} "
        "--out {output.table:q}"


rule write_report:
    input:
        tables=[RESULTS / "table1.csv", RESULTS / "table2.csv"],
        of_datasets=of_all_datasets(DATASET / "parameters.json", DATASET / "sectors.json", *SECTOR_FIGURES),
        of_samplers=of_all_samplers("scores.json") + of_all_samplers("spearman.json"),
        figures=[figure for dataset in CONFIG.datasets for figure in score_figures(dataset)],
        analysis=analysis_figures(),
    output:
        page=report(RESULTS / "report.html", category="Summary"),
    log:
        LOGS / "write_report.log",
    localrule: True
    conda:
        ENVIRONMENT
    params:
        datasets=reported_datasets,
    shell:
        "{STEP} write_report --log {log:q} --datasets {params.datasets:q} --analysis {input.analysis:q} "
        "--out {output.page:q}"
