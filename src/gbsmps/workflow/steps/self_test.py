"""The self-test's report."""

from pathlib import Path

from gbsmps.results.records import read_record
from gbsmps.runtime.errors import InputError
from gbsmps.runtime.progress import log
from gbsmps.workflow.cluster.self_test import Check, suggested_rates


def run(*, findings: Path) -> None:
    """Print a line for each check, and the rates as a line of a site file. Fail if a check has."""
    checks = [Check(**check) for check in read_record(findings)["checks"]]
    findings.unlink()  # so that the next self-test tries the nodes again
    for check in checks:
        log.info("%s", check)
    if rates := suggested_rates(checks):
        log.info("For the site file:  rates: {%s}", ", ".join(f"{name}: {rate:g}" for name, rate in rates.items()))
    if failed := [check.name for check in checks if not check.works]:
        raise InputError(f"the self-test failed: {', '.join(failed)}.")
