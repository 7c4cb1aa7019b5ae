# The names and input functions of ../analysis.smk.

from gbsmps.workflow.figures.captions import COST_FIGURES, DATASET_FIGURES, ENSEMBLES, SCALING_FIGURES


def all_datasets():
    return [ALL.dataset(name) for name in CONFIG.datasets]


def piloted_runs():
    """Those that draw from the whole distribution."""
    datasets = [dataset for dataset in all_datasets() if not CONFIG.dataset(dataset.name)["selection"]]
    runs = [dataset.run(name) for dataset in datasets for name in CONFIG.runs(dataset.name)]
    return [run for run in runs if re.fullmatch(PILOTED_RUN, run.name)]


def analysis_stems():
    """The names of the figures that the setting `analysis` asks for."""
    of_datasets = list(DATASET_FIGURES) if CONFIG.datasets else []
    return {
        "none": [],
        "datasets": of_datasets,
        "full": [*of_datasets, *COST_FIGURES],
        "scaling": list(SCALING_FIGURES),
    }[CONFIG["analysis"]]
