"""Decide which sectors are scored, and how."""

from pathlib import Path
from typing import Any

from gbsmps.referee.sectors.plan import Effort, plan_sectors
from gbsmps.results.circuit import read_circuit
from gbsmps.results.scores import read_truth
from gbsmps.results.sectors import write_plan
from gbsmps.runtime.errors import blame


def run(*, circuit: Path, truth: Path, request: dict[str, Any], out: Path) -> None:
    """Choose the sectors, or refuse those that were asked for.

    `request` has the settings sectors, estimated_sectors, shots, tvd_shots, xeb_shots and exact_hours, and the
    number of samplers.
    """
    state, totals = read_circuit(circuit), read_truth(truth).totals
    effort = Effort(request["tvd_shots"], request["xeb_shots"], request["exact_hours"])
    wanted, estimated = (
        None if request["sectors"] == "auto" else request["sectors"],
        request.get("estimated_sectors", []),
    )
    with blame(circuit):
        sectors = plan_sectors(state, totals, wanted, estimated, request["shots"], request["samplers"], effort)
    write_plan(out, sectors)
