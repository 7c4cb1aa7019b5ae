# The names and input functions of ../calibration.smk.

from types import SimpleNamespace


def of_experiment(of_sampler):
    """One of the input functions for a sampler's shots, applied to the dataset's experiment."""

    def value(wildcards):
        if "experiment" not in samplers(wildcards.dataset):
            raise InputError(
                f"{wildcards.dataset}: there is nothing to calibrate. Set `experiment` to a file of shots."
            )
        return of_sampler(SimpleNamespace(dataset=wildcards.dataset, sampler="experiment"))

    return value


def is_calibrated(dataset):
    """Whether the report has the dataset's calibration."""
    return CONFIG.dataset(dataset)["calibrate"] and "experiment" in samplers(dataset)


def calibration_files():
    datasets = [dataset for dataset in all_datasets() if is_calibrated(dataset.name)]
    return [file for dataset in datasets for file in (dataset.calibration, *dataset.calibration_figures)]
