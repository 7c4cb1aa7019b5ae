"""A run's name, its summary, the fingerprint of its shots and its receipts. A dry run reads this."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from gbsmps.results.layout import Run
from gbsmps.results.members import member_path, read_attributes, tidy
from gbsmps.results.records import fingerprint, read_record, write_record
from gbsmps.runtime.errors import DamagedError

_NUMBER = r"\d*\.?\d+(?:e-?\d+)?"

#: The names of the runs that are an MPS.
MPS_RUN = rf"chi[1-9]\d*|error{_NUMBER}"
#: The names of the runs whose sampler a pilot chooses.
PILOTED_RUN = rf"cavity|tvd{_NUMBER}"
RUN_PATTERN = f"{MPS_RUN}|{PILOTED_RUN}"

#: Raise this whenever the cavity sampler's distribution changes, so that what a pilot found of it no longer holds.
CAVITY_VERSION = 2

#: What a summary holds only for an MPS, only after a pilot, or only since a later release.
_SUMMARY_DEFAULTS = {
    "chi": None,
    "engine": None,
    "truncation_error": None,
    "centre_truncation_error": None,
    "method": "mps",
    "tvd": None,
    "cap": None,
    "points": None,
    "proposals_per_chain": None,
    "cavity_version": 1,
    "selection": None,
    "tilt": None,
    "kept_share": 1.0,
}


def run_settings(name: str) -> dict[str, Any]:
    """The one keyword of `gbsmps.build` that a run's name stands for."""
    if found := re.fullmatch(r"(chi|error|tvd)(.+)", name):
        keyword, number = found.groups()
        return {keyword: int(number) if keyword == "chi" else float(number)}
    return {"method": name}


def summary_path(run: Run) -> Path:
    """The file that describes the run's sampler: sampler.json after a pilot, and otherwise mps.json."""
    return run.choice if re.fullmatch(PILOTED_RUN, run.name) else run.mps_summary


def read_run(path: Path) -> dict[str, Any]:
    """Either summary, with the keys of both. `fingerprint` is equal for two runs only if they give the same shots."""
    record = read_record(path)
    return _SUMMARY_DEFAULTS | {"fingerprint": record.get("mps")} | record


def write_mps_summary(run: Run, receipts: list[Path]) -> dict[str, Any]:
    """Write mps.json and return its contents. The `receipts` are those of the jobs that built all the sites."""
    cuts = read_record(run.cuts_summary)
    del cuts["workload"]
    tidy(run.mps, cuts["sites"])
    # Receipts from another split of the jobs may vouch for members that have been overwritten since.
    for other in set(sites_receipts(run)) - set(receipts):
        other.unlink()
    with withdrawn_on_damage(receipts):
        engine = read_record(receipts[0])["engine"]
        members = [read_attributes(member_path(run.mps, index)) for index in range(cuts["sites"])]
    summary = cuts | {
        "mps": fingerprint(cuts["chain"], engine),
        "engine": engine,
        "sites_by_engine": Counter(member["engine"] for member in members),
        "double_precision_sites": sum(member.get("double", False) for member in members),
        "bytes": sum(member["bytes"] for member in members),
        "truncated_weight": sum(member["truncated"] for member in members),
        "dropped_weight": sum(member["dropped"] for member in members),
    }
    write_record(run.mps_summary, summary)
    return summary


def cavity_identity(*inputs: Any) -> dict[str, Any]:
    """The keys of sampler.json that tell this cavity sampler's shots from all others, given all its `inputs`."""
    return {"fingerprint": fingerprint(*inputs, CAVITY_VERSION), "cavity_version": CAVITY_VERSION}


def has_current_cavity(summary: dict[str, Any]) -> bool:
    """Whether this release's cavity sampler is the one that the run's pilot tried."""
    return summary["cavity_version"] == CAVITY_VERSION


def shots_fingerprint(summary: dict[str, Any], selection: dict[str, Any] | None) -> str:
    """The fingerprint of a run's shots, which may be only those with some `total` and `herald`.

    A selection that is not tilted gives the same shots as in the releases that tilted none, and keeps its fingerprint.
    """
    tilt = [summary["tilt"]] if summary["tilt"] else []
    return fingerprint(summary["fingerprint"], selection, *tilt) if selection else summary["fingerprint"]


def sites_receipts(run: Run) -> list[Path]:
    """The receipts of all jobs that have built sites, however the sites were split among them."""
    return list(run.receipts.glob(run.sites_receipt("*", "*").name))


@contextmanager
def withdrawn_on_damage(receipts: Iterable[Path]) -> Iterator[None]:
    """If the work behind `receipts` proves damaged, delete them, so that the next run repairs it."""
    try:
        yield
    except DamagedError as error:
        for receipt in receipts:
            receipt.unlink(missing_ok=True)
        cause = str(error).removesuffix(" Delete it and run again.")
        raise DamagedError(f"{cause} Run again: only that part will be redone.") from None
