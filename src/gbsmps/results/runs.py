"""A run's summary: mps.json, or sampler.json where a pilot chose the sampler."""

from pathlib import Path
from typing import Any

from gbsmps.results.records import fingerprint, read_record

_OF_MPS = dict.fromkeys(["chi", "engine", "truncation_error", "centre_truncation_error"])


def read_run(path: Path) -> dict[str, Any]:
    """Either record, with the keys of both. `fingerprint` is equal for two runs only if they give the same shots."""
    record = read_record(path)
    return _OF_MPS | {"method": "mps", "tvd": None, "cap": None, "fingerprint": record.get("mps")} | record


def shots_fingerprint(run: dict[str, Any], selection: dict[str, Any] | None) -> str:
    """That of a run's shots, which may be only those with some `total` and `herald`."""
    return fingerprint(run["fingerprint"], selection) if selection else run["fingerprint"]
