"""What can be known of MPI and CuPy before any job waits for them."""

import os
import shlex
import sys
from importlib.util import find_spec
from pathlib import Path

from gbsmps.runtime.errors import InputError
from gbsmps.workflow.cluster.description import Cluster
from gbsmps.workflow.cluster.job_script import environment_lines
from gbsmps.workflow.cluster.schedulers.protocol import call

_LOAD_MPI = "import mpi4py; mpi4py.rc.initialize = False; from mpi4py import MPI"
_NO_LAUNCHER, _NO_LIBRARY = 71, 72  # exit statuses of the trial script
_ADVICE = "Install gbsmps[mpi], and an MPI such as the package mpich."


def require_mpi(launcher: str, cluster: Cluster | None) -> None:
    """Look for the launcher and the library as a job would. Where the `setup` fails here, only a job can tell."""
    try:
        import mpi4py  # noqa: F401
    except ImportError:
        raise InputError(f"this run needs several MPI ranks, but mpi4py is not installed. {_ADVICE}") from None
    program = shlex.split(launcher)[0]
    lines = environment_lines(cluster, Path(os.devnull)) if cluster else []
    if "=" not in program:  # or else the launcher starts by setting a variable
        lines.append(f"command -v {shlex.quote(program)} || exit {_NO_LAUNCHER}")
    lines.append(f"{shlex.join([sys.executable, '-c', _LOAD_MPI])} || exit {_NO_LIBRARY}")
    reply = call(["bash", "-lc" if cluster else "-c", "\n".join(lines)])
    if reply.returncode == _NO_LAUNCHER:
        raise InputError(f"this run needs several MPI ranks, but there is no command {program}. {_ADVICE}")
    if reply.returncode == _NO_LIBRARY:
        errors = [line for line in reply.stderr.splitlines() if "Error" in line] or ["it crashed"]
        raise InputError(f"this run needs several MPI ranks, but mpi4py cannot be loaded ({errors[-1]}). {_ADVICE}")
    own = str(Path(sys.executable).with_name(Path(program).name))
    if cluster and cluster.system_mpi and own in reply.stdout.splitlines():
        raise InputError(
            f"{own} hides this site's own {program}. Run `pip uninstall mpich`, and build mpi4py against its MPI."
        )


def require_cupy() -> None:
    """CuPy is not imported, since a login node may have no driver. The self-test tries it on a GPU."""
    if not find_spec("cupy"):
        raise InputError("device is gpu, but CuPy is not installed. Install gbsmps[gpu], or use device cpu.")
