"""The self-test's work on the nodes."""

import warnings
from importlib.util import find_spec
from pathlib import Path

from gbsmps.results.records import write_record
from gbsmps.simulation.mps import machine_from
from gbsmps.workflow.cluster.self_test import (
    Check,
    attempt,
    check_environment,
    check_folder,
    check_ranks,
    measure_cores,
)


def run(*, launcher: str, ranks: int, nodes: int, gpus: int, out: Path, machine: dict | None = None) -> None:
    """Write what each check finds. A check that fails is a finding, and no failure of the step."""
    warnings.simplefilter("ignore")  # the trial circuit's accuracy does not matter
    node, folder = machine_from(machine, out), out.with_suffix("")
    checks = [attempt("environment", check_environment, node), attempt("shared folder", check_folder, folder)]
    if nodes > 1 or gpus or (ranks > 1 and find_spec("mpi4py")):
        checks += check_ranks(launcher, ranks, nodes, bool(gpus), folder)
    else:
        checks.append(Check("MPI", True, "not tried, since one rank can fill the one node."))
    checks.append(attempt("cores", measure_cores, node.cores))
    write_record(out, {"checks": list(map(vars, checks))})
