"""What can be known of MPI and the GPU before any job waits for them."""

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
_OPEN_GPU = "from gbsmps.runtime.gpu.card import open_gpu; open_gpu()"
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


def require_gpu(cluster: Cluster | None) -> None:
    """A login node may have no driver, so there only the self-test tries a GPU. Here another process opens it."""
    if not (find_spec("cupy") and find_spec("numba_cuda")):
        raise InputError(
            "device is gpu, but CuPy or numba-cuda is not installed. Install gbsmps[gpu], or use device cpu."
        )
    if not cluster and (reply := call([sys.executable, "-c", _OPEN_GPU])).returncode:
        raise InputError((reply.stderr.strip().splitlines() or ["CuPy crashed."])[-1].rpartition("InputError: ")[2])
