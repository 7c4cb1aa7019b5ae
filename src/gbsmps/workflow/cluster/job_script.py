"""The shell script of a job: it sets up the environment, and hands over to the runner."""

import os
import shlex
import subprocess
import sys
from functools import cache
from pathlib import Path

from gbsmps.runtime.errors import InputError
from gbsmps.workflow.cluster.description import Cluster
from gbsmps.workflow.cluster.job_folder import JobFolder

# PBS starts a job with a bare environment, and `qsub -V` would also pass the login node's own settings.
_PASSED_ON = ("GBSMPS_CACHE", "GBSMPS_MIRROR", "XDG_CACHE_HOME", "PYTHONPATH")


def job_script(cluster: Cluster | None, folder: JobFolder) -> str:
    """A script that runs the steps in `folder`. Without a cluster it keeps the environment that it is started from."""
    setup = environment_lines(cluster, folder.setup_failure_file) if cluster else []
    start = shlex.join(["exec", sys.executable, "-m", "gbsmps.workflow.cluster.runner", str(folder.path)])
    return "\n".join(["#!/bin/bash -l", *setup, start, ""])


def environment_lines(cluster: Cluster, failure_file: Path) -> list[str]:
    """The cluster's `setup`, then gbsmps's own settings. A line that fails ends the shell, and is left in the file."""
    report = 'echo "This setup line failed: $gbsmps_line"'
    record = f'printf %s "$gbsmps_line" > {shlex.quote(str(failure_file))}'
    commands = _whole_commands(tuple(cluster.setup))
    return [
        "gbsmps_line=",  # schedulers read no directives past the first command
        f"trap {shlex.quote(f'{report}; {record}; exit 1')} EXIT",
        "trap 'trap - EXIT; exit 143' TERM",  # a job that is deleted meanwhile is not the line's fault
        *(f'gbsmps_line={shlex.quote(command)}; eval "$gbsmps_line" || exit' for command in commands),
        "trap - EXIT TERM",
        f'export PATH={shlex.quote(str(Path(sys.executable).parent))}:"$PATH"',
        # Only host buffers are sent. With this on, Cray's MPICH aborts unless its GPU library is linked in.
        "export MPICH_GPU_SUPPORT_ENABLED=0",
        *(f"export {key}={shlex.quote(os.environ[key])}" for key in _PASSED_ON if key in os.environ),
    ]


@cache
def _whole_commands(lines: tuple[str, ...]) -> list[str]:
    """`lines`, with those joined that make one command only together, such as an `if` and its `fi`."""
    commands, unfinished = [], []
    for line in lines:
        unfinished.append(line)
        text = "\n".join(unfinished)
        parsed = subprocess.run(["bash", "-n"], input=text, capture_output=True, text=True)
        if not (parsed.returncode or parsed.stderr or line.endswith("\\")):
            commands.append(text)
            unfinished = []
    if unfinished:
        raise InputError(f"site.setup is not valid shell from this line on: {unfinished[0]}")
    return commands
