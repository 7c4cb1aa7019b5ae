"""Every sampler against the ground truth. See docs/scores.md."""

import re

from gbsmps.errors import InputError

BASELINES = ["thermal-approximation", "thermal", "squashed"]
MPS_RUN = r"chi[1-9]\d*|error[0-9.e-]+"
SAMPLER = DATASET / "{sampler}"


wildcard_constraints:
    baseline="|".join(BASELINES),
    sampler="|".join([MPS_RUN, *BASELINES, "exact", "experiment", r"rival-[A-Za-z0-9_.+-]+"]),


def published_statistics(dataset):
    """The name of the published experiment whose statistics describe `dataset`, or None."""
    from gbsmps.circuits.published import PUBLISHED
    from gbsmps.circuits.spec import circuit_detector

    spec = CONFIG.dataset(dataset)["circuit"]
    entry = PUBLISHED.get(spec.get("published"))
    if entry and entry.measured and circuit_detector(spec) == entry.detector:
        return spec["published"]
    return None


def samplers(dataset):
    """The folders of `dataset` that are judged."""
    settings = CONFIG.dataset(dataset)
    has_sources = "covariance" not in settings["circuit"]
    return [
        *(["experiment"] if settings["experiment"] or published_statistics(dataset) else []),
        *CONFIG.runs(dataset),
        *(name for name in settings["baselines"] if has_sources or name == "thermal-approximation"),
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
