"""calibration.json, and the published statistics that a calibration may take in place of shots."""

import os
from typing import Any

import numpy as np

from gbsmps.calibration.diagnosis import Diagnosis
from gbsmps.calibration.findings import DeviceFit, Residuals
from gbsmps.circuits.from_arrays import transfer_of
from gbsmps.circuits.load import load_circuit
from gbsmps.circuits.model import Model
from gbsmps.circuits.published import PUBLISHED, published_checksum
from gbsmps.referee.statistics import PublishedStatistics
from gbsmps.results.shots import published_statistics
from gbsmps.runtime.errors import InputError


def statistics_of_experiment(circuit: Model, mirror: str | os.PathLike[str] | None = None) -> PublishedStatistics:
    """Those of the experiment whose files the circuit was read from, if it has that one's modes and detectors."""
    place = os.fspath(mirror or "") or circuit.mirror
    for name, entry in PUBLISHED.items():
        files = (*entry.transfer, entry.squeezing)
        if entry.measured and all(published_checksum(entry, file) in circuit.checksums.values() for file in files):
            original = load_circuit({"published": name}, place)
            assert original.sources and circuit.sources
            same_outputs = np.array_equal(circuit.sources.transfer, original.sources.transfer)
            if not same_outputs or circuit.detector != original.detector:
                raise InputError(f"{name}'s statistics are of all its modes, in order, and of its own detectors.")
            return published_statistics(name, place)
    raise InputError("samples: there are none, and only a published circuit has statistics of its own.")


def parameter_rows(diagnosis: Diagnosis) -> list[dict[str, Any]]:
    return [
        {"effect": own.effect, "index": own.number, "value": own.value, "error": own.error, "fitted": own.fitted}
        for own in diagnosis.fit.parameters
    ]


def calibration_record(diagnosis: Diagnosis) -> dict[str, Any]:
    """What calibration.json holds, and `gbsmps calibrate --json` prints."""
    fit, verdicts = diagnosis.fit, diagnosis.verdicts
    return {
        "shots": fit.shots,
        "causes": diagnosis.causes,
        "lookalikes": {cause.name: cause.lookalikes for cause in fit.causes if cause.lookalikes},
        "diagnosis": diagnosis.sentences,
        "before": _misfit(fit.before),
        "after": _misfit(fit.after),
        "error_factor": fit.misfit**0.5,
        "settled": fit.settled,
        "verdicts": None if verdicts is None else dict(zip(verdicts["test"], verdicts["verdict"], strict=True)),
        "not_looked_for": fit.skipped,
        "transfer": _refined(fit),
        "parameters": parameter_rows(diagnosis),
    }


def _refined(fit: DeviceFit) -> dict[str, Any] | None:
    if not (refinement := fit.refinement):
        return None
    transfer = np.asarray(transfer_of(fit.circuit))
    summary = {key: getattr(refinement, key) for key in ("moved", "second_moved", "width")}
    held_out = {name: list(own) for name, own in refinement.held_out.items()}
    return summary | {"held_out": held_out, "real": transfer.real.tolist(), "imaginary": transfer.imag.tolist()}


def _misfit(residuals: Residuals) -> dict[str, float | None]:
    return {key: getattr(residuals, key) for key in ("chi2", "p_value", "pair_chi2", "pair_share")}
