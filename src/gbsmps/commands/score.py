"""`gbsmps score`: judge anyone's file of shots."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from gbsmps.api.scores import score_circuit
from gbsmps.commands.options import add_circuit_options, circuit_from_options
from gbsmps.files.atomic import to_json
from gbsmps.stores.records import stamped
from gbsmps.stores.shots import LAYOUTS


def add_arguments(parser: ArgumentParser) -> None:
    add_circuit_options(parser)
    parser.add_argument(
        "--samples",
        type=Path,
        required=True,
        metavar="FILE",
        help="shots × modes, as .npy, .npz, Zarr or text",
    )
    parser.add_argument("--layout", choices=LAYOUTS, help="the file is in an experiment's own layout")
    parser.add_argument(
        "--highest-order",
        type=int,
        metavar="K",
        help="add Spearman's correlation for orders 1 to K, at most 6",
    )


def main(arguments: Namespace) -> None:
    circuit = circuit_from_options(arguments)
    print(to_json(stamped(score_circuit(circuit, arguments.samples, arguments.layout, arguments.highest_order))))
