"""The steps that join what a run's many jobs have made: the sites into mps.json, and the shots into samples.zarr."""

from collections.abc import Iterator
from pathlib import Path
from statistics import fmean
from typing import Any

from gbsmps.results.layout import Run
from gbsmps.results.records import read_record
from gbsmps.results.runs import read_run, shots_fingerprint, summary_path, withdrawn_on_damage, write_mps_summary
from gbsmps.runtime.atomic import remove_drafts
from gbsmps.runtime.progress import log

#: What samples.zarr repeats of the run's summary.
_CARRIED_OVER = ("method", "tvd", "mps", "chi", "engine", "settings", "checksums", "truncation_error")


def summarise_mps(*, run: Run, receipts: list[Path]) -> None:
    """Write mps.json, once the jobs that left the `receipts` have built every site."""
    write_mps_summary(run, receipts)


def gather_samples(*, run: Run, seed: int, shots: int, receipts: list[Path], selection: dict | None = None) -> None:
    """Join the finished batches into samples.zarr, and warn if its shots are visibly wrong."""
    import numpy as np

    from gbsmps.results.batches import BatchStore
    from gbsmps.results.circuit import read_circuit
    from gbsmps.results.samples import write_samples
    from gbsmps.simulation.warnings import ExactMeans, MeanWatch, warn_of_bias, warn_of_redraws, warn_of_selection

    summary = read_run(summary_path(run))
    with withdrawn_on_damage(receipts):
        jobs = [read_record(receipt) for receipt in receipts]
    edition = jobs[-1].get("edition", "")
    finished = BatchStore(run.batches, shots_fingerprint(summary, selection), seed, edition).for_run(shots)
    about: dict[str, Any] = {key: summary.get(key) for key in _CARRIED_OVER} | {"seed": seed, "redrawn_share": 0.0}
    about["edition"] = finished.edition
    circuit = read_circuit(run.dataset.circuit)
    means = MeanWatch(ExactMeans(circuit))

    def watched_counts() -> Iterator[np.ndarray]:
        """`write_samples` stores `about` after the last of these, so it gets the whole share."""
        for _, counts, redrawn in finished.read(range(shots)):
            about["redrawn_share"] += np.count_nonzero(redrawn) / shots
            means.add(counts)
            yield counts

    remove_drafts(finished.folder)
    with withdrawn_on_damage(receipts):
        if selection:
            about |= {"selection": selection, "success_rate": fmean(job["success_rate"] for job in jobs)}
        write_samples(run.samples, watched_counts(), (shots, summary["modes"]), about)

    warn_of_redraws(about["redrawn_share"])
    if selection:
        from gbsmps.simulation.runs import StoredRun

        tilt, rate = StoredRun(run).tilt(selection), about["success_rate"]
        assert tilt
        log.info("%.3g%% of the circuit's shots have %s.", 100 * rate, tilt.selection)
        if not summary["tvd"]:
            # The releases that tilted no state did not tell the two apart.
            kept_share = fmean(job.get("kept_share", job["success_rate"]) for job in jobs)
            warn_of_selection(kept_share, summary["truncation_error"])
    elif bias := means.bias(summary["tvd"]):
        warn_of_bias(bias, summary["method"], summary["truncation_error"], summary["settings"].get("cutoff"))
