"""The self-test of a cluster: its work on the nodes, and its report on the login node."""

import warnings
from dataclasses import asdict
from importlib.util import find_spec

from gbsmps.results.layout import Results
from gbsmps.results.records import read_record, write_record
from gbsmps.runtime.errors import InputError
from gbsmps.runtime.progress import log
from gbsmps.simulation.mps import machine_from
from gbsmps.workflow.cluster.node_checks import (
    NodeCheck,
    attempt,
    check_cores,
    check_environment,
    check_folder,
    check_ranks,
    suggested_rates,
)


def probe_nodes(
    *, results: Results, launcher: str, ranks: int, nodes: int, gpus: int, machine: dict | None = None
) -> None:
    """Write what each check finds. A check that fails is a finding, and no failure of the step."""
    warnings.simplefilter("ignore")  # the trial circuit's accuracy does not matter
    node, scratch = machine_from(machine, results.folder), results.self_test_scratch
    checks = [attempt("environment", check_environment, node), attempt("shared folder", check_folder, scratch)]
    if nodes > 1 or gpus or (ranks > 1 and find_spec("mpi4py")):
        checks += check_ranks(launcher, ranks, nodes, bool(gpus), scratch)
    else:
        checks.append(NodeCheck("MPI", True, "not tried, since one rank can fill the one node."))
    checks.append(attempt("cores", check_cores, node.cores))
    write_record(results.self_test_findings, {"checks": list(map(asdict, checks))})


def self_test(*, results: Results) -> None:
    """Print a line for each check, and the rates as a line of a site file. Fail if a check has."""
    checks = [NodeCheck(**check) for check in read_record(results.self_test_findings)["checks"]]
    results.self_test_findings.unlink()  # so that the next self-test tries the nodes again
    for check in checks:
        log.info("%s", check)
    if rates := suggested_rates(checks):
        log.info("For the site file:  rates: {%s}", ", ".join(f"{name}: {rate:g}" for name, rate in rates.items()))
    if failed := [check.name for check in checks if not check.works]:
        raise InputError(f"the self-test failed: {', '.join(failed)}.")
