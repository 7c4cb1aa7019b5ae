"""The shell lines that ready a job's environment."""

import os
import shlex
import subprocess
import sys
from collections.abc import Sequence
from functools import cache
from pathlib import Path

from gbsmps.runtime.errors import InputError
from gbsmps.workflow.cluster.orders import Order
from gbsmps.workflow.cluster.site import Site

# PBS starts a job with a bare environment, and `qsub -V` would also pass the login node's own settings.
_PASSED_ON = ("GBSMPS_CACHE", "GBSMPS_MIRROR", "XDG_CACHE_HOME", "PYTHONPATH")


def job_script(site: Site | None, order: Order) -> str:
    """A script that carries out `order`: at a site, or without one in the environment that it is started from."""
    start = shlex.join(["exec", sys.executable, "-m", "gbsmps.workflow.cluster.runner", str(order.folder)])
    return "\n".join(["#!/bin/bash -l", *(environment(site, order.folder / "setup") if site else ()), start, ""])


def environment(site: Site, record: Path) -> list[str]:
    """The site's `setup`, and then gbsmps's own settings. A line that fails ends the shell, and is left in `record`."""
    failed = f'echo "This setup line failed: $gbsmps_line"; printf %s "$gbsmps_line" > {shlex.quote(str(record))}'
    return [
        "gbsmps_line=",  # schedulers read no directives past the first command
        f"trap {shlex.quote(failed + '; exit 1')} EXIT",
        "trap 'trap - EXIT; exit 143' TERM",  # a job that is deleted meanwhile is not the line's fault
        *(f'gbsmps_line={shlex.quote(line)}; eval "$gbsmps_line" || exit' for line in _commands(tuple(site.setup))),
        "trap - EXIT TERM",
        f'export PATH={shlex.quote(str(Path(sys.executable).parent))}:"$PATH"',
        # Only host buffers are sent. With this on, Cray's MPICH aborts unless its GPU library is linked in.
        "export MPICH_GPU_SUPPORT_ENABLED=0",
        *(f"export {key}={shlex.quote(os.environ[key])}" for key in _PASSED_ON if key in os.environ),
    ]


@cache
def _commands(lines: Sequence[str]) -> list[str]:
    """`lines`, with those joined that make one command only together, such as an `if` and its `fi`."""
    commands, waiting = [], []
    for line in lines:
        waiting.append(line)
        text = "\n".join(waiting)
        parsed = subprocess.run(["bash", "-n"], input=text, capture_output=True, text=True)
        if not (parsed.returncode or parsed.stderr or line.endswith("\\")):
            commands.append(text)
            waiting = []
    if waiting:
        raise InputError(f"site.setup is not valid shell from this line on: {waiting[0]}")
    return commands
