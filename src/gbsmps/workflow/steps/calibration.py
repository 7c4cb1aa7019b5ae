"""The step that says why an experiment differs from its circuit."""

import warnings
from pathlib import Path

from gbsmps.calibration.data import BeyondCalibration
from gbsmps.calibration.diagnosis import diagnose
from gbsmps.referee.condition import Condition
from gbsmps.results.calibration import calibration_record
from gbsmps.results.circuit import read_circuit
from gbsmps.results.layout import Dataset
from gbsmps.results.records import provenance, write_record
from gbsmps.results.shots import GivenShots, published_statistics
from gbsmps.workflow.figures.calibration import plot_calibration, plot_no_calibration


def calibrate_device(
    *,
    dataset: Dataset,
    samples: list[Path],
    layout: str = "",
    published: str = "",
    mirror: str = "",
    selection: dict | None = None,
    threads: int = 1,
) -> None:
    """Write calibration.json and its figures, from the experiment's `samples` or else its `published` statistics.

    An experiment that is past a limit gets a record that says so, since the rest of the report does not need this.
    """
    circuit, origin = read_circuit(dataset.circuit), provenance(dataset.circuit)
    condition = Condition.from_json(selection)
    shots = GivenShots(samples[0], circuit.modes, layout or None, selected=condition is not None) if samples else None
    try:
        diagnosis = diagnose(
            circuit, shots or published_statistics(published, mirror or None), condition, threads=threads
        )
    except BeyondCalibration as error:
        reason = f"Not calibrated: {error}"
        warnings.warn(reason, stacklevel=1)
        plot_no_calibration(dataset, reason)
        write_record(dataset.calibration, {"causes": None, "diagnosis": [reason]} | origin)
        return
    plot_calibration(dataset, diagnosis.fit)
    write_record(dataset.calibration, calibration_record(diagnosis) | origin)
