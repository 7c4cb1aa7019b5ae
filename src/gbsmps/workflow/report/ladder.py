"""A piloted run's ladder: distance against cost for all that its pilot audited."""

import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from gbsmps.runtime.units import format_seconds
from gbsmps.workflow.report.numbers import with_error


@dataclass(frozen=True)
class ReportedLadder:
    summary: dict[str, Any]  #: the run's sampler.json

    @property
    def _worker(self) -> str:
        return "GPU" if self.summary["device"] == "gpu" else "core"

    @property
    def sentence(self) -> str:
        """One that can be quoted."""
        rung = next(rung for rung in self.summary["ladder"] if rung["sampler"] == self.summary["sampler"])
        basis = "estimated" if self.summary["pilot"]["allowance"] else "exact"
        return (
            f"A classical computer draws shots within a total variation distance of "
            f"{with_error(rung['bound'], rung['bound_error'])} of this circuit's distribution, by {rung['sampler']}. "
            f"The bound rests on {basis} probabilities, and a million shots take an estimated "
            f"{format_seconds(1e6 * rung['shot_seconds'])} of one {self._worker}."
        )

    @property
    def figure(self) -> bytes:
        """A PNG."""
        from gbsmps.workflow.figures.cavity_limits import plot_distance_against_cost

        with tempfile.TemporaryDirectory() as folder:
            path, summary = Path(folder) / "ladder.png", self.summary
            plot_distance_against_cost(path, summary["ladder"], summary["sampler"], summary["tvd"], self._worker)
            return path.read_bytes()
