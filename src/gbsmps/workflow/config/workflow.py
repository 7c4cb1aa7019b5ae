"""The configuration of a Snakemake run."""

import logging
import re
from pathlib import Path
from typing import Any

from gbsmps.runtime.resources import ROOT
from gbsmps.workflow.config.configuration import Configuration, load_config

_DEFAULT = Path("config", "config.yaml")


def load_workflow_config(workflow: Any) -> Configuration:
    """`--config` over the `--configfile` files, or else config/config.yaml, or else the bundled demo.

    Snakemake hands both options and the working directory on to cluster jobs, which therefore read the same.
    """
    from snakemake.logging import logger

    logger.addFilter(_without_traceback)
    given = workflow.config_settings
    files = given.configfiles or [_DEFAULT if _DEFAULT.exists() else ROOT / _DEFAULT]
    return load_config(files, dict(given.config or {}))


def _without_traceback(record: logging.LogRecord) -> bool:
    """Of an InputError in a rule file or an input function, show the message without Snakemake's wrapping."""
    if record.levelno >= logging.ERROR:
        found = re.search(r"\b(?:Input|Damaged)Error(?: in file .*:\n|: )(.+)", record.getMessage())
        if found:
            record.msg, record.args = f"error: {found[1]}", ()
    return True
