"""What the Snakefile does before its rules: it reads the configuration, and adapts Snakemake to this workflow."""

import logging
import re
from pathlib import Path
from typing import Any

import snakemake.workflow
from snakemake.logging import logger

from gbsmps.runtime.resources import ROOT
from gbsmps.workflow.config.configuration import Configuration, load_config
from gbsmps.workflow.reruns.dag import PlannedDag

_DEFAULT_FILE = Path("config", "config.yaml")


def start_workflow(workflow: Any) -> Configuration:
    """Return `--config` over the `--configfile` files, or else over config/config.yaml, or else the bundled demo."""
    logger.addFilter(_without_traceback)
    snakemake.workflow.DAG = PlannedDag  # it has no setting for this
    given = workflow.config_settings
    files = given.configfiles or [_DEFAULT_FILE if _DEFAULT_FILE.exists() else ROOT / _DEFAULT_FILE]
    configuration = load_config(files, dict(given.config or {}))
    configuration.link_results()
    return configuration


def _without_traceback(record: logging.LogRecord) -> bool:
    """Of an InputError in a rule file or an input function, show the message without Snakemake's wrapping."""
    if record.levelno >= logging.ERROR:
        found = re.search(r"\b(?:Input|Damaged)Error(?: in file .*:\n|: )(.+)", record.getMessage())
        if found:
            record.msg, record.args = f"error: {found[1]}", ()
    return True
