# The names and input functions of ../score.smk.

from gbsmps.circuits.published import PUBLISHED
from gbsmps.circuits.spec import is_as_published
from gbsmps.runtime.errors import InputError
from gbsmps.readers.names import listed_files
from gbsmps.samplers.registry import BASELINES, SAMPLERS

SAMPLER = DATASET / "{sampler}"
COMPARISONS = ["two_point", "three_point", "totals", "halves"]


def published_statistics(dataset):
    """The name of the published experiment whose statistics describe `dataset`, or None."""
    spec = CONFIG.dataset(dataset)["circuit"]
    entry = PUBLISHED.get(spec.get("published"))
    if entry and entry.measured and is_as_published(spec) and spec.get("detector", entry.detector) == entry.detector:
        return spec["published"]
    return None


def samplers(dataset):
    """The folders of `dataset` that are judged."""
    settings = CONFIG.dataset(dataset)
    has_sources = "covariance" not in settings["circuit"]
    return [
        *(["experiment"] if settings["experiment"] or published_statistics(dataset) else []),
        *CONFIG.runs(dataset),
        *(name for name in settings["baselines"] if has_sources or not SAMPLERS[name].needs_sources),
        *(f"rival-{name}" for name in settings["rivals"]),
        *(["exact"] if settings["exact"] else []),
    ]


def shots_source(dataset, sampler):
    """The path and layout of a sampler's shots, or None for an experiment without raw shots."""
    settings = CONFIG.dataset(dataset)
    if sampler == "experiment":
        given = settings["experiment"]
    elif sampler.startswith("rival-"):
        given = settings["rivals"].get(sampler.removeprefix("rival-"))
        if given is None:
            raise InputError(f"{dataset}: the setting `rivals` does not name {sampler.removeprefix('rival-')}.")
    else:
        return RESULTS / dataset / sampler / "samples.zarr", None
    return (Path(given["file"]), given.get("layout")) if given else None


def score_figures(dataset):
    """The figures that compare a dataset's samplers."""
    return [RESULTS / dataset / "figures" / f"{name}.png" for name in (*COMPARISONS, "spearman")]


def shots_name(wildcards):
    source = shots_source(wildcards.dataset, wildcards.sampler)
    return [str(source[0])] if source else []


def shots_file(wildcards):
    """The files themselves, where the name is a folder or a pattern, or picks an array as in shots.npz:counts."""
    return [file for name in shots_name(wildcards) for file in listed_files(name)]


def shots_layout(wildcards):
    source = shots_source(wildcards.dataset, wildcards.sampler)
    return (source and source[1]) or ""


def stand_in(wildcards):
    """The published experiment whose statistics stand in for missing shots."""
    return "" if shots_file(wildcards) else published_statistics(wildcards.dataset) or ""


def sampler_summary(wildcards):
    is_run = re.fullmatch(RUN_PATTERN, wildcards.sampler)
    return [run_summary(wildcards.dataset, wildcards.sampler)] if is_run else []


def fitted_experiment(wildcards):
    wanted = CONFIG.dataset(wildcards.dataset)["fit"] and "experiment" in samplers(wildcards.dataset)
    return [RESULTS / wildcards.dataset / "experiment" / "fit.json"] if wanted else []


def of_each_sampler(name):
    """An input: the file `name` of every sampler of the dataset."""
    return lambda wildcards: [RESULTS / wildcards.dataset / each / name for each in samplers(wildcards.dataset)]
