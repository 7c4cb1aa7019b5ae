"""The paper's analysis of entanglement and cost, which needs no tensors."""

from gbsmps.plotting.analysis_captions import COST_FIGURES, DATASET_FIGURES, ENSEMBLES

ANALYSIS = RESULTS / "analysis"


def analysis_figures():
    """The figures that the configuration asks for."""
    stems = []
    if CONFIG["analysis"] != "none" and CONFIG.datasets:
        stems += DATASET_FIGURES
    if CONFIG["analysis"] == "full":
        stems += COST_FIGURES
    return [ANALYSIS / f"{stem}.png" for stem in stems]


rule survey_entanglement:
    localrule: True
    input:
        circuit=DATASET / "circuit.npz",
        decomposition=DATASET / "decomposition.npz",
    output:
        survey=DATASET / "entanglement.json",
    log:
        LOGS / "{dataset}" / "survey_entanglement.log",
    conda:
        ENVIRONMENT
    shell:
        "{STEP} survey_entanglement --log {log:q} --circuit {input.circuit:q}"
        " --decomposition {input.decomposition:q} --out {output.survey:q}"


rule plot_analysis:
    localrule: True
    input:
        parameters=[RESULTS / name / "parameters.json" for name in CONFIG.datasets],
        surveys=[RESULTS / name / "entanglement.json" for name in CONFIG.datasets],
    output:
        figures=[ANALYSIS / f"{stem}.png" for stem in DATASET_FIGURES],
    params:
        folder=lambda wildcards, output: Path(output.figures[0]).parent,
    log:
        LOGS / "plot_analysis.log",
    conda:
        ENVIRONMENT
    shell:
        "{STEP} plot_analysis --log {log:q} --parameters {input.parameters:q} --surveys {input.surveys:q}"
        " --folder {params.folder:q}"


rule map_cost:
    localrule: True
    output:
        costs=ANALYSIS / "cost-{ensemble}-r{squeezing}.json",
    wildcard_constraints:
        ensemble="|".join(ENSEMBLES),
        squeezing=r"[0-2]\.\d+",
    log:
        LOGS / "map_cost-{ensemble}-r{squeezing}.log",
    conda:
        ENVIRONMENT
    shell:
        "{STEP} map_cost --log {log:q} --ensemble {wildcards.ensemble} --squeezing {wildcards.squeezing}"
        " --out {output.costs:q}"


rule plot_cost:
    localrule: True
    input:
        costs=rules.map_cost.output.costs,
    output:
        figure=ANALYSIS / "cost-{ensemble}-r{squeezing}.png",
    log:
        LOGS / "plot_cost-{ensemble}-r{squeezing}.log",
    conda:
        ENVIRONMENT
    shell:
        "{STEP} plot_cost --log {log:q} --costs {input.costs:q} --out {output.figure:q}"
