"""From one of Snakemake's job scripts to the options and the script that `qsub` is given."""

import json
import math
import os
import re
import shlex
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from gbsmps.cluster.site import Site

_PROPERTIES = "# properties = "
_SHORTEST_MINUTES = 5
_LONGEST_NAME = 120
# PBS starts a job with a bare environment, and `qsub -V` would also pass the login node's own settings.
_PASSED_ON = ("GBSMPS_CACHE", "GBSMPS_MIRROR", "XDG_CACHE_HOME", "PYTHONPATH")


def read_jobscript(text: str) -> tuple[dict[str, Any], str]:
    """The job's properties, and the command that runs it."""
    properties, command = text.partition(_PROPERTIES)[2].split("\n", 1)
    return json.loads(properties), command.strip()


def job_name(properties: Mapping[str, Any]) -> str:
    """The rule and its wildcards, in the characters that PBS takes."""
    words = [properties.get("rule") or properties["groupid"], *properties.get("wildcards", {}).values()]
    return re.sub(r"[^A-Za-z0-9_.+-]", "_", ".".join(words))[:_LONGEST_NAME]


def qsub_options(site: Site, resources: Mapping[str, Any]) -> list[str]:
    """The account, queue, nodes and walltime. A rule that names no `nodes` is small, and gets one."""
    name = site.queue if "nodes" in resources else site.queue_for_small_jobs
    queue = site.limits(name)
    nodes = max(resources.get("nodes", 1), queue.min_nodes)
    minutes = min(max(math.ceil(resources["runtime"]), _SHORTEST_MINUTES), queue.minutes(nodes))
    chunk = site.select.format(cores=site.cores, ranks_per_node=math.ceil(resources.get("ranks", 1) / nodes))
    options = {"-A": site.project(), "-q": name}
    limits = {
        "select": f"{nodes}:{chunk}",
        "place": "scatter",
        "walltime": f"{minutes // 60:02}:{minutes % 60:02}:00",
        "filesystems": site.filesystems,
    }
    return [
        *(word for flag, value in options.items() if value for word in (flag, value)),
        *(word for key, value in limits.items() if value for word in ("-l", f"{key}={value}")),
        *site.qsub_options,
    ]


def job_script(site: Site, command: str, record: Path) -> str:
    """A script that runs `command` and leaves its exit status in `record`, for a server without history."""
    record_word = shlex.quote(str(record))
    lines = [
        "#!/bin/bash -l",
        f"rm -f {record_word}",  # PBS reads no directives past the first command
        *site.setup,
        f'export PATH={shlex.quote(str(Path(sys.executable).parent))}:"$PATH"',
        *(f"export {key}={shlex.quote(os.environ[key])}" for key in _PASSED_ON if key in os.environ),
        f"({command})",
        "status=$?",
        f"echo $status > {record_word}",
        "exit $status",
    ]
    return "\n".join(lines) + "\n"
