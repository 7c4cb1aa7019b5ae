"""The steps of the paper's studies, which need no tensors. Each imports its own study."""

from gbsmps.results.layout import Dataset, Results
from gbsmps.results.records import provenance, write_record
from gbsmps.runtime.threads import serial_blas


def survey_entanglement(*, dataset: Dataset) -> None:
    """Measure how entangled the pure part is. Of distinguishable parts, take that with the most squeezed photons."""
    from gbsmps.decomposition.split import OnSpan, squeezed_photons
    from gbsmps.results.circuit import read_circuit, read_decomposition
    from gbsmps.workflow.analysis.survey import survey, survey_centre

    parts = read_decomposition(dataset.decomposition)
    brightest = max(range(len(parts)), key=lambda index: squeezed_photons([parts[index]]))
    part = parts[brightest]
    with serial_blas():
        if isinstance(part, OnSpan):
            found = survey_centre(part)
        else:
            found = survey(read_circuit(dataset.circuit).covs[brightest], part.pure)
    write_record(dataset.entanglement, found | provenance(dataset.circuit))


def map_cost(*, results: Results, ensemble: str, squeezing: str) -> None:
    """Work out what larger `worst`, `ustc` or `xanadu` circuits cost. `squeezing` is spelt as in the file's name."""
    from gbsmps.workflow.analysis.maps import cost_map

    with serial_blas():
        write_record(results.cost_map(ensemble, squeezing), cost_map(ensemble, float(squeezing)))


def map_cavity(*, results: Results) -> None:
    """Measure where the cavity sampler fails, and write that as numbers and as a map."""
    from gbsmps.workflow.analysis.cavity_map import cavity_map
    from gbsmps.workflow.figures.cavity_limits import plot_cavity_map

    audits = cavity_map()
    write_record(results.cavity_map, audits)
    plot_cavity_map(results.analysis_figure("cavity-map"), audits)
