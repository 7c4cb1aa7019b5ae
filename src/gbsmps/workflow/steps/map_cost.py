"""Work out what larger experiments would cost."""

from pathlib import Path

from gbsmps.results.records import write_record
from gbsmps.runtime.threads import serial_blas
from gbsmps.workflow.analysis.maps import cost_map


def run(*, ensemble: str, squeezing: float, out: Path) -> None:
    """Write the costs over squeezers and transmission, for `worst`, `ustc` or `xanadu` circuits."""
    with serial_blas():
        write_record(out, cost_map(ensemble, squeezing))
