# The configuration, and the names that all rules share.

import json
import os
import re
from pathlib import Path

# Snakemake itself computes nothing, and a login node limits threads. Each job sets its own number.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from gbsmps.circuits.spec import circuit_files
from gbsmps.workflow.config.layers import DATASET_PATTERN
from gbsmps.workflow.config.configuration import load_workflow_config
from gbsmps.readers.names import identity
from gbsmps.results.runs import MPS_RUN, PILOTED_RUN, RUN_PATTERN
from gbsmps.runtime.resources import ROOT

CONFIG = load_workflow_config(workflow)

RESULTS = Path(CONFIG["results"])
DATASET = RESULTS / "{dataset}"
RUN = DATASET / "{run}"
LOGS = RESULTS / "logs"

ENVIRONMENT = str(ROOT / "envs" / "environment.yaml")


wildcard_constraints:
    dataset=DATASET_PATTERN,
    run=RUN_PATTERN,


def setting(key):
    """A param: one of the dataset's settings, as JSON unless it is text."""

    def value(wildcards):
        found = CONFIG.dataset(wildcards.dataset)[key]
        return found if isinstance(found, str) else json.dumps(found, sort_keys=True)

    return value


def contents(files):
    """A param that reruns the rule when one of the user's own files, among the input `files`, is replaced."""

    def value(wildcards):
        return [
            identity(path)
            for path in map(Path, files(wildcards))
            if not path.is_relative_to(RESULTS / wildcards.dataset)
        ]

    return value


def circuit_inputs(wildcards):
    return circuit_files(CONFIG.dataset(wildcards.dataset)["circuit"])
