# The names and input functions of ../analysis.smk.

from gbsmps.workflow.figures.analysis_captions import COST_FIGURES, DATASET_FIGURES, ENSEMBLES, SCALING_FIGURES

ANALYSIS = RESULTS / "analysis"


def analysis_figures():
    """The figures that the configuration asks for."""
    stems = []
    if CONFIG["analysis"] in ("datasets", "full") and CONFIG.datasets:
        stems += DATASET_FIGURES
    if CONFIG["analysis"] == "full":
        stems += COST_FIGURES
    if CONFIG["analysis"] == "scaling":
        stems += SCALING_FIGURES
    return [ANALYSIS / f"{stem}.png" for stem in stems]


def piloted_audits(wildcards):
    runs = [(name, run) for name in CONFIG.datasets for run in CONFIG.runs(name)]
    return [RESULTS / name / run / "audit.json" for name, run in runs if re.fullmatch(PILOTED_RUN, run)]
