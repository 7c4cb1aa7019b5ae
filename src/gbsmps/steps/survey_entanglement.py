"""Measure how entangled a dataset's pure part is."""

from pathlib import Path

from gbsmps.cost.survey import survey
from gbsmps.stores.circuit import read_circuit
from gbsmps.stores.decomposition import read_decomposition
from gbsmps.stores.records import provenance, write_record
from gbsmps.threads import serial_blas


def run(*, circuit: Path, decomposition: Path, out: Path) -> None:
    """Write entanglement.json, for the distinguishable part with the most squeezed photons."""
    pairs = zip(read_circuit(circuit).covs, read_decomposition(decomposition), strict=True)
    cov, part = max(pairs, key=lambda pair: pair[1].pure.trace())
    with serial_blas():
        write_record(out, survey(cov, part.pure) | provenance(circuit))
