"""Join the finished batches into one array."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gbsmps.results.batches import BatchStore
from gbsmps.results.circuit import read_circuit
from gbsmps.results.records import read_record
from gbsmps.results.runs import read_run, shots_fingerprint, withdrawn_on_damage
from gbsmps.results.samples import write_samples
from gbsmps.runtime.atomic import remove_drafts
from gbsmps.runtime.progress import log
from gbsmps.samplers.selection import Selection
from gbsmps.simulation.warnings import ExactMeans, MeanWatch, warn_of_bias, warn_of_redraws, warn_of_selection

_CARRIED_OVER = ("method", "tvd", "mps", "chi", "engine", "settings", "checksums", "truncation_error")


def run(
    *,
    summary: Path,
    circuit: Path,
    batches: Path,
    seed: int,
    shots: int,
    receipts: list[Path],
    out: Path,
    selection: dict | None = None,
) -> None:
    """Write samples.zarr, and warn if its shots are visibly wrong."""
    built = read_run(summary)
    finished = BatchStore(batches, shots_fingerprint(built, selection), seed)
    about: dict[str, Any] = {key: built.get(key) for key in _CARRIED_OVER} | {"seed": seed, "redrawn_share": 0.0}
    watch = MeanWatch(ExactMeans(read_circuit(circuit)))

    def pieces() -> Iterator[NDArray[np.integer]]:
        for _, counts, redrawn in finished.read(range(shots)):
            about["redrawn_share"] += np.count_nonzero(redrawn) / shots
            watch.add(counts)
            yield counts

    remove_drafts(finished.folder)
    with withdrawn_on_damage(receipts):
        if selection:
            rates = [read_record(receipt)["success_rate"] for receipt in receipts]
            about |= {"selection": selection, "success_rate": sum(rates) / len(rates)}
        write_samples(out, pieces(), (shots, built["modes"]), about)
    warn_of_redraws(about["redrawn_share"])
    if selection:
        log.info("%.3g%% of the shots had %s.", 100 * about["success_rate"], Selection.from_json(selection))
        if not built["tvd"]:
            warn_of_selection(about["success_rate"], built["truncation_error"], (built.get("pilot") or {}).get("bound"))
    elif bias := watch.bias():
        warn_of_bias(bias, built["method"], built["truncation_error"], built["settings"].get("cutoff"))
