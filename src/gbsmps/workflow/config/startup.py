"""What the Snakefile does before its rules: it reads the configuration, and adapts Snakemake to this workflow."""

import logging
import re
from pathlib import Path
from typing import Any

from snakemake.logging import logger
from snakemake.settings.types import DAGSettings, RerunTrigger, SchedulingSettings

from gbsmps.runtime.resources import ROOT
from gbsmps.workflow.config.configuration import Configuration, load_config
from gbsmps.workflow.config.paths import is_misread, plain_name

_DEFAULT_FILE = Path("config", "config.yaml")

#: A new release may word a command differently or need newer libraries. Neither is a reason to redo finished work.
_IGNORED_CHANGES = {RerunTrigger.CODE, RerunTrigger.SOFTWARE_ENV}

#: Snakemake's default limit on starting jobs, which this workflow never reaches. Under any limit, each job that ends
#: wakes the scheduler once a second for the rest of the run, so that a few hundred of them take up a core.
_DEFAULT_JOB_RATE = (100, 1)  # jobs, seconds


def start_workflow(workflow: Any) -> Configuration:
    """Return `--config` over the `--configfile` files, or else over config/config.yaml, or else the bundled demo."""
    logger.addFilter(_without_traceback)
    _adapt_settings(workflow)
    given = workflow.config_settings
    files = given.configfiles or [_DEFAULT_FILE if _DEFAULT_FILE.exists() else ROOT / _DEFAULT_FILE]
    configuration = load_config(files, dict(given.config or {}))
    configuration.link_results()
    return configuration


def _adapt_settings(workflow: Any) -> None:
    """Drop the `_IGNORED_CHANGES` and the `_DEFAULT_JOB_RATE`, and reach a target through its link if it has one.

    Snakemake hands the workflow these settings only after it has read the Snakefile, so they are caught as they
    arrive. A profile could not serve, since any profiles/default in the user's folder replaces the workflow's.
    """

    def set_attribute(self: Any, name: str, value: Any) -> None:
        if isinstance(value, DAGSettings):
            value.rerun_triggers = frozenset(value.rerun_triggers) - _IGNORED_CHANGES
            value.targets = frozenset(str(plain_name(Path(to))) if is_misread(to) else to for to in value.targets)
        rate = value.max_jobs_per_timespan if isinstance(value, SchedulingSettings) else None
        if rate and (rate.max_jobs, rate.timespan) == _DEFAULT_JOB_RATE:
            value.max_jobs_per_timespan = None
        object.__setattr__(self, name, value)

    workflow.__class__ = type("Workflow", (type(workflow),), {"__setattr__": set_attribute})


def _without_traceback(record: logging.LogRecord) -> bool:
    """Of an InputError in a rule file or an input function, show the message without Snakemake's wrapping."""
    if record.levelno >= logging.ERROR:
        found = re.search(r"\b(?:Input|Damaged)Error(?: in file .*:\n|: )(.+)", record.getMessage())
        if found:
            record.msg, record.args = f"error: {found[1]}", ()
    return True
