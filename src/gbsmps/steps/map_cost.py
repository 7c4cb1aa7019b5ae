"""Work out what larger experiments would cost."""

from pathlib import Path

from gbsmps.cost.maps import cost_map
from gbsmps.stores.records import write_record
from gbsmps.threads import serial_blas


def run(*, ensemble: str, squeezing: float, out: Path) -> None:
    """Write the costs over squeezers and transmission, for `worst`, `ustc` or `xanadu` circuits."""
    with serial_blas():
        write_record(out, cost_map(ensemble, squeezing))
