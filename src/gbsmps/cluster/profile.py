"""What a running Snakemake is told of its machine or site, beyond what a profile's file can say."""

import atexit
import os
import shlex
import sys
import uuid
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from gbsmps.cluster.layout import LocalLayout
from gbsmps.cluster.packing import NodeLayout
from gbsmps.cluster.pbs import Client
from gbsmps.cluster.settings import load_site
from gbsmps.cluster.site import Site
from gbsmps.cost.machine import this_machine


def under_profile(workflow: Any) -> bool:
    """Whether this Snakemake was started with the profile, or runs one of its jobs."""
    return "scheduler" in (workflow.resource_settings.default_resources or {})


def choose_layout(workflow: Any, config: Mapping[str, Any], logs: Path) -> LocalLayout | NodeLayout:
    """The site's nodes under the profile, and otherwise this machine, whose memory the jobs then share."""
    if under_profile(workflow):
        site = load_site(config["site"], config["account"], config["queue"])
        _adopt_site(workflow, site, logs)
        return NodeLayout(site)
    machine = replace(this_machine(), cores=workflow.resource_settings.cores or 1)
    if workflow.nodes is None and "mem_mb" not in workflow.global_resources:
        workflow.register_resource("mem_mb", int(machine.memory / 1e6))
    return LocalLayout(machine)


def _adopt_site(workflow: Any, site: Site, logs: Path) -> None:
    """Hold the workflow to the site's node and job limit, and ready the commands that talk to PBS."""
    workflow.register_resource("_cores", site.cores)
    workflow.register_resource("mem_mb", int(1000 * site.memory_gb))
    if workflow.remote_exec:
        return
    workflow.register_resource("_nodes", min(workflow.nodes or 1, site.limits(site.queue).jobs))
    client = Client(site, str(logs), owner=uuid.uuid4().hex)
    client.export()
    atexit.register(_cancel_from, Path.cwd(), client)
    _quote_job_commands()


def begin_run(workflow: Any, site: Site) -> None:
    """Ask for a missing account before any work is done, and retry only what goes through the queue."""
    if not all(job.is_local for job in workflow.dag.needrun_jobs()):
        site.project()
    for rule in filter(workflow.is_local, workflow.rules):
        rule.restart_times = 0


def stop_polling(workflow: Any) -> None:
    """Drop the limit on how fast local jobs start.

    For its sake Snakemake wakes once a second for every job that has finished, which after some hundred jobs
    takes a fifth of a core. No option turns it off.
    """
    if workflow.local_exec:
        workflow.scheduler.job_rate_limiter = None


def _cancel_from(folder: Path, client: Client) -> None:
    """Snakemake has left the working directory by the time it exits."""
    if folder.is_dir():
        os.chdir(folder)
        client.cancel()


def _quote_job_commands() -> None:
    """Make the executor pass paths and settings to the shell as text.

    It quotes a job's arguments with `repr`, the script's path with double quotes and the interpreter not at
    all, so a `$`, a quote or a space would be read as code.
    """
    from snakemake_executor_plugin_cluster_generic import Executor
    from snakemake_interface_executor_plugins import utils

    format_value, jobscript = utils.format_cli_value, Executor.get_jobscript

    def format_as_text(value: Any, quote: bool = False, base64_encode: bool = False) -> str:
        if isinstance(value, str) and quote and not base64_encode:
            return shlex.quote(value)
        return format_value(value, quote, base64_encode)

    utils.format_cli_value = format_as_text
    Executor.get_jobscript = lambda self, job: os.path.relpath(jobscript(self, job))
    Executor.get_python_executable = lambda self: shlex.quote(sys.executable)
