"""`gbsmps calibrate`: say why a device differs from its circuit."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from gbsmps.api.calibration import calibrate
from gbsmps.api.circuit import Circuit
from gbsmps.calibration.diagnosis import HELD_OUT
from gbsmps.calibration.effects import CAUSES
from gbsmps.commands.options import (
    add_circuit_options,
    circuit_from_options,
    given_total,
    heralded_counts,
    mode_and_count,
)
from gbsmps.readers.formats import read_table
from gbsmps.results.calibration import calibration_record
from gbsmps.results.layout import Dataset
from gbsmps.results.records import stamped, write_record
from gbsmps.results.shots import LAYOUTS
from gbsmps.runtime.atomic import to_json
from gbsmps.runtime.errors import InputError


def add_arguments(parser: ArgumentParser) -> None:
    add_circuit_options(parser)
    add = parser.add_argument
    add("--samples", type=Path, metavar="FILE", help="shots × modes (default: a published experiment's statistics)")
    add("--layout", choices=LAYOUTS, help="the file is in an experiment's own layout")
    add("--total", nargs="+", metavar="N", help="fit given this total, one from N to another, or 'observed'")
    add("--herald", type=mode_and_count, nargs="+", action="extend", metavar="MODE:COUNT", help="fit given these")
    add("--effects", nargs="+", choices=CAUSES, metavar="NAME", help=f"look only for these, of {', '.join(CAUSES)}")
    add(
        "--transfer-error", metavar="FILE", help="the error of each entry of T, outputs × inputs, or one number for all"
    )
    add("--held-out", type=float, default=HELD_OUT, metavar="SHARE", help="to judge the fit on (default: %(default)s)")
    add("--json", action="store_true", help="print the whole record, with every parameter")
    add("--out", type=Path, metavar="FOLDER", help="also write calibration.json and its figures there")


def main(arguments: Namespace) -> None:
    if arguments.out and arguments.out.is_file():
        raise InputError(f"{arguments.out}: it is a file, but --out takes a folder.")
    options = {key: getattr(arguments, key) for key in ("effects", "held_out", "layout", "mirror")}
    options |= {"total": given_total(arguments.total), "herald": heralded_counts(arguments.herald)}
    circuit, errors = circuit_from_options(arguments), arguments.transfer_error
    if errors is not None:
        try:
            errors = float(errors)
        except ValueError:
            errors = read_table(errors, lambda table: table.shape == (circuit.modes, circuit.inputs))
    fit = calibrate(Circuit(circuit), arguments.samples, transfer_error=errors, **options)
    record = calibration_record(fit._diagnosis)
    print(to_json(stamped(record)) if arguments.json else fit)
    if arguments.out:
        from gbsmps.workflow.figures.calibration import plot_calibration

        plot_calibration(Dataset(arguments.out), fit._diagnosis.fit)
        write_record(Dataset(arguments.out).calibration, record)
