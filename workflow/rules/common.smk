# The configuration, and the names that all rules share.
#
# Snakemake reruns a finished job when an input is newer, or when its inputs or its params are not those that it
# recorded. So a rule that builds or samples must keep both from release to release, and its shell command may change.

import json
import os
import re
from pathlib import Path

# Snakemake itself computes nothing, and a login node limits threads. Each job sets its own number.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from gbsmps.circuits.spec import circuit_files
from gbsmps.readers.names import identity
from gbsmps.results.layout import Dataset, Results, Run, SamplerFolder
from gbsmps.results.runs import MPS_RUN, PILOTED_RUN, RUN_PATTERN
from gbsmps.runtime.resources import ROOT
from gbsmps.workflow.config.layers import DATASET_PATTERN
from gbsmps.workflow.config.paths import linked
from gbsmps.workflow.config.startup import start_workflow

CONFIG = start_workflow(workflow)

RESULTS = Path(CONFIG["results"])

# The folders, with wildcards for their names. A rule's files are their attributes, as in `THE_DATASET.circuit`.
ALL = Results(RESULTS)
THE_DATASET = ALL.dataset("{dataset}")
THE_RUN = THE_DATASET.run("{run}")
THE_SAMPLER = THE_DATASET.sampler("{sampler}")

ENVIRONMENT = str(ROOT / "envs" / "environment.yaml")


wildcard_constraints:
    dataset=DATASET_PATTERN,
    run=RUN_PATTERN,


def filled(path, wildcards):
    """A path under the results, with a job's wildcards filled in."""
    return str(RESULTS / str(path.relative_to(RESULTS)).format(**wildcards))


def folder(place):
    """A param: the path of ALL, THE_DATASET, THE_RUN or THE_SAMPLER, as in `--dataset {params.dataset:q}`."""
    # Snakemake does not record a param that takes `output`, so this one never causes a rerun.
    return lambda wildcards, output: filled(place.folder, wildcards)


def setting(key):
    """A param: one of the dataset's settings, as JSON unless it is text. A job is rerun when it changes."""

    def value(wildcards):
        found = CONFIG.dataset(wildcards.dataset)[key]
        return found if isinstance(found, str) else json.dumps(found, sort_keys=True)

    return value


def user_files(paths):
    """The user's own files as inputs, by names that Snakemake cannot take for wildcards."""
    return [str(linked(Path(path))) for path in paths]


def contents(files):
    """A param that reruns the rule when one of the user's own files, among the input `files`, is replaced."""

    def value(wildcards):
        made_here = ALL.dataset(wildcards.dataset).folder
        return [identity(path) for path in map(Path, files(wildcards)) if not path.is_relative_to(made_here)]

    return value


def circuit_inputs(wildcards):
    return user_files(circuit_files(CONFIG.dataset(wildcards.dataset)["circuit"]))
