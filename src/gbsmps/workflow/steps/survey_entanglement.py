"""Measure how entangled a dataset's pure part is."""

from pathlib import Path

from gbsmps.decomposition.split import OnSpan, squeezed_photons
from gbsmps.results.circuit import read_circuit, read_decomposition
from gbsmps.results.records import provenance, write_record
from gbsmps.runtime.threads import serial_blas
from gbsmps.workflow.analysis.survey import survey, survey_centre


def run(*, circuit: Path, decomposition: Path, out: Path) -> None:
    """Write entanglement.json, for the distinguishable part with the most squeezed photons."""
    parts = read_decomposition(decomposition)
    index, part = max(enumerate(parts), key=lambda pair: squeezed_photons([pair[1]]))
    with serial_blas():
        found = (
            survey_centre(part) if isinstance(part, OnSpan) else survey(read_circuit(circuit).covs[index], part.pure)
        )
    write_record(out, found | provenance(circuit))
