"""What stands beside a sampler's verdict: its bound on the TVD, the cost of a shot, and where its shots came from."""

import hashlib
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, Literal, NamedTuple

from gbsmps.readers.download import sha256
from gbsmps.readers.names import listed_files
from gbsmps.results.layout import Dataset
from gbsmps.results.records import read_json, read_record
from gbsmps.results.runs import has_current_cavity, read_run, summary_path
from gbsmps.results.usage import usage_by_step
from gbsmps.workflow.figures.names import is_run
from gbsmps.workflow.report.ladder import ReportedLadder

Record = dict[str, Any]

_SAMPLING_STEPS = ("sample_batches", "sample_baseline", "sample_exact")
#: The keys that older audits lack.
_AUDIT_DEFAULTS = {"points": None, "refuted": None}


class ShotCost(NamedTuple):
    """The CPU time of one shot."""

    seconds: float
    basis: Literal["measured", "modelled"]


class Checksum(NamedTuple):
    name: str
    sha256: str


@dataclass
class ReportedSampler:
    dataset: Dataset
    name: str
    source: str | None = None  #: the user's own file of shots, or folder or pattern, if the sampler is one

    @cached_property
    def drawn(self) -> Record:
        """What samples.zarr says of its shots, such as their `seed`. It is empty unless the workflow drew them."""
        metadata = self.dataset.sampler(self.name).samples / "zarr.json"
        if not metadata.is_file():
            return {}
        array = read_json(metadata)
        return array["attributes"] | {"shots": array["shape"][0]}

    @cached_property
    def audit(self) -> Record | None:
        return _AUDIT_DEFAULTS | read_record(self.dataset.run(self.name).audit) if is_run(self.name) else None

    @cached_property
    def ladder(self) -> ReportedLadder | None:
        """Of a run with a tvd, if its pilot recorded one."""
        summary = read_run(summary_path(self.dataset.run(self.name))) if is_run(self.name) else {}
        return ReportedLadder(summary) if summary.get("tvd") and summary.get("ladder") else None

    @property
    def is_exact(self) -> bool:
        return self.name == "exact"

    @property
    def audited_before_selection(self) -> bool:
        """Whether its bound is that of all its shots, though only some were kept."""
        return bool(self.audit and self.drawn.get("selection") and not self.audit.get("selection"))

    @cached_property
    def costs(self) -> list[ShotCost]:
        """Of a shot that is kept. The measured time includes each job's start, which a short run mostly consists of."""
        if not self.drawn:
            return []
        costs = []
        if is_run(self.name) and (seconds := self._modelled_seconds()):
            costs.append(ShotCost(seconds / self.drawn.get("success_rate", 1), "modelled"))
        steps = [row for row in usage_by_step(self.dataset.logs / self.name) if row["step"] in _SAMPLING_STEPS]
        if steps:
            costs.append(ShotCost(sum(row["cpu_seconds"] for row in steps) / self.drawn["shots"], "measured"))
        return costs

    @cached_property
    def checksum(self) -> Checksum | None:
        """Of the user's own shots. That of several files is the SHA-256 of theirs, a line for each."""
        if self.source is None:
            return None
        files = [file for path in listed_files(self.source) for file in _files_within(path)]
        digests, name = [sha256(file) for file in files], Path(self.source).name
        if len(digests) == 1:
            return Checksum(name, digests[0])
        lines = "".join(f"{digest}\n" for digest in digests)
        return Checksum(f"{name} ({len(digests):,} files)", hashlib.sha256(lines.encode()).hexdigest())

    def _modelled_seconds(self) -> float | None:
        """On the cost model's reference core. It knows only this release's cavity sampler."""
        from gbsmps.simulation.cost.cavity import CavityLoad
        from gbsmps.simulation.cost.estimate import estimate
        from gbsmps.simulation.cost.machine import this_machine
        from gbsmps.simulation.cost.workload import Workload

        run = self.dataset.run(self.name)
        summary, shots = read_run(summary_path(run)), self.drawn["shots"]
        if summary["method"] == "exact":
            return None
        if summary["method"] != "mps":
            return CavityLoad(**summary["workload"]).shot_seconds if has_current_cavity(summary) else None
        if not (workload := read_record(run.cuts_summary).get("workload")):
            return None
        cost = estimate(Workload.from_json(workload), this_machine(), shots=shots, engine=summary["engine"])
        return (cost.sample_seconds - cost.load_seconds) / shots


def _files_within(path: Path) -> list[Path]:
    """A Zarr array is a folder."""
    return sorted(file for file in path.rglob("*") if file.is_file()) if path.is_dir() else [path]
