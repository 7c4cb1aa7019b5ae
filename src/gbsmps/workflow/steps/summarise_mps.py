"""Say what was built."""

from collections import Counter
from pathlib import Path

from gbsmps.results.members import member_path, read_attributes, tidy
from gbsmps.results.records import fingerprint, read_record, write_record
from gbsmps.results.runs import withdrawn_on_damage


def run(*, summary: Path, store: Path, receipts: list[Path], out: Path) -> None:
    """Write mps.json."""
    cuts = read_record(summary)
    del cuts["workload"]
    tidy(store, cuts["sites"])
    # Receipts from another split of the jobs may vouch for members that have been overwritten since.
    for other in set(receipts[0].parent.glob("sites-*.json")) - set(receipts):
        other.unlink()
    with withdrawn_on_damage(receipts):
        engine = read_record(receipts[0])["engine"]
        members = [read_attributes(member_path(store, index)) for index in range(cuts["sites"])]
    built = {
        "mps": fingerprint(cuts["chain"], engine),
        "engine": engine,
        "sites_by_engine": Counter(member["engine"] for member in members),
        "double_precision_sites": sum(member.get("double", False) for member in members),
        "bytes": sum(member["bytes"] for member in members),
        "truncated_weight": sum(member["truncated"] for member in members),
        "dropped_weight": sum(member["dropped"] for member in members),
    }
    write_record(out, cuts | built)
