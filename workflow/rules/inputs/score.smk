# The names and input functions of ../score.smk.

from collections import namedtuple

from gbsmps.circuits.published import PUBLISHED
from gbsmps.circuits.spec import is_as_published
from gbsmps.runtime.errors import InputError
from gbsmps.readers.names import listed_files
from gbsmps.samplers.registry import BASELINES, SAMPLERS

COMPARISONS = ["two_point", "three_point", "totals", "halves"]

ShotsLocation = namedtuple("ShotsLocation", ["file", "layout"])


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


def is_drawn(sampler):
    """Whether the workflow draws the sampler's shots itself."""
    return sampler != "experiment" and not sampler.startswith("rival-")


def shots_source(dataset, sampler):
    """Where a sampler's shots are, or None for an experiment without raw shots."""
    settings = CONFIG.dataset(dataset)
    if is_drawn(sampler):
        return ShotsLocation(ALL.dataset(dataset).sampler(sampler).samples, None)
    if sampler == "experiment":
        given = settings["experiment"]
    else:
        given = settings["rivals"].get(sampler.removeprefix("rival-"))
        if given is None:
            raise InputError(f"{dataset}: the setting `rivals` does not name {sampler.removeprefix('rival-')}.")
    return ShotsLocation(Path(given["file"]), given.get("layout")) if given else None


def files_of(sources):
    """The files themselves, where a name is a folder or a pattern, or picks an array as in shots.npz:counts."""
    files = [file for source in sources if source for file in listed_files(source.file)]
    require_files(files)
    return user_files(files)


def shots_name(wildcards):
    source = shots_source(wildcards.dataset, wildcards.sampler)
    return [str(source.file)] if source else []


def shots_file(wildcards):
    return files_of([shots_source(wildcards.dataset, wildcards.sampler)])


def shots_layout(wildcards):
    source = shots_source(wildcards.dataset, wildcards.sampler)
    return source.layout if source and source.layout else ""


def stand_in(wildcards):
    """The published experiment whose statistics stand in for missing shots."""
    return "" if shots_file(wildcards) else published_statistics(wildcards.dataset) or ""


def judged_selection(wildcards):
    """A param: the total and the herald that the tests are conditional on."""
    settings = CONFIG.dataset(wildcards.dataset)
    return json.dumps({key: settings[key] for key in ("total", "herald")}, sort_keys=True)


def sampler_summary(wildcards):
    is_run = re.fullmatch(RUN_PATTERN, wildcards.sampler)
    return [run_summary(wildcards.dataset, wildcards.sampler)] if is_run else []


def sampler_names(wildcards):
    return samplers(wildcards.dataset)


def fitted_samplers(wildcards):
    settings = CONFIG.dataset(wildcards.dataset)
    is_selected = settings["total"] is not None or settings["herald"]
    wanted = settings["fit"] and not is_selected and "experiment" in samplers(wildcards.dataset)
    return ["experiment"] if wanted else []


def fit_files(wildcards):
    return [ALL.dataset(wildcards.dataset).sampler(name).fit for name in fitted_samplers(wildcards)]


def of_each_sampler(file):
    """An input: a `file` of THE_SAMPLER, for every sampler of the dataset."""
    return lambda wildcards: [filled(file, {**wildcards, "sampler": name}) for name in samplers(wildcards.dataset)]
