# The names and input functions of ../analysis.smk.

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
