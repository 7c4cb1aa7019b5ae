"""A run's name, its summary and its receipts. A dry run reads this."""

import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from gbsmps.results.records import fingerprint, read_record
from gbsmps.runtime.errors import DamagedError

_NUMBER = r"\d*\.?\d+(?:e-?\d+)?"

#: The runs that are an MPS by their name, and those whose sampler a pilot settles.
MPS_RUN, PILOTED_RUN = rf"chi[1-9]\d*|error{_NUMBER}", rf"cavity|tvd{_NUMBER}"
RUN_PATTERN = f"{MPS_RUN}|{PILOTED_RUN}"


def run_settings(run: str) -> dict[str, Any]:
    """The one keyword of `gbsmps.build` that the name stands for."""
    if found := re.fullmatch(r"(chi|error|tvd)(.+)", run):
        return {found[1]: (int if found[1] == "chi" else float)(found[2])}
    return {"method": run}


_OF_MPS = dict.fromkeys(["chi", "engine", "truncation_error", "centre_truncation_error"])


def read_run(path: Path) -> dict[str, Any]:
    """Either record, with the keys of both. `fingerprint` is equal for two runs only if they give the same shots."""
    record = read_record(path)
    return _OF_MPS | {"method": "mps", "tvd": None, "cap": None, "fingerprint": record.get("mps")} | record


def shots_fingerprint(run: dict[str, Any], selection: dict[str, Any] | None) -> str:
    """That of a run's shots, which may be only those with some `total` and `herald`."""
    return fingerprint(run["fingerprint"], selection) if selection else run["fingerprint"]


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
