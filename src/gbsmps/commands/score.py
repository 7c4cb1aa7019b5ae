"""`gbsmps score`: judge anyone's file of shots."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from gbsmps.api.judging import judge
from gbsmps.api.scores import score
from gbsmps.circuits.model import ModelHolder
from gbsmps.commands.options import (
    add_circuit_options,
    circuit_from_options,
    given_total,
    heralded_counts,
    mode_and_count,
)
from gbsmps.referee.condition import OBSERVED
from gbsmps.referee.statistics import HIGHEST_ORDER
from gbsmps.results.records import stamped
from gbsmps.results.shots import LAYOUTS
from gbsmps.results.verdicts import verdicts_csv
from gbsmps.runtime.atomic import to_json
from gbsmps.runtime.errors import InputError

_VERDICT_OPTIONS = ("sectors", "estimated_sectors", "split", "fit", "total", "herald")


def add_arguments(parser: ArgumentParser) -> None:
    add_circuit_options(parser)
    parser.add_argument(
        "--samples",
        type=Path,
        required=True,
        nargs="+",
        metavar="FILE",
        help="shots × modes, as .npy, .npz, Zarr or text, or a histogram; several need --verdicts",
    )
    parser.add_argument("--layout", choices=LAYOUTS, help="the file is in an experiment's own layout")
    parser.add_argument(
        "--highest-order",
        type=int,
        metavar="K",
        help="add Spearman's correlation for orders 1 to K, at most 6",
    )
    parser.add_argument("--device", choices=("cpu", "gpu"), default="cpu")
    add = parser.add_argument_group(
        "verdicts", "In place of the scores, print the referee's table as CSV."
    ).add_argument
    add("--verdicts", action="store_true", help="test and rank the files")
    add("--sectors", type=int, nargs="*", metavar="N", help="totals for TVD and XEB (default: the affordable ones)")
    add("--estimated-sectors", type=int, nargs="+", metavar="N", help="totals for XEB by estimated probabilities")
    add("--split", type=int, nargs="+", metavar="MODE", help="also test the totals in these modes and in the rest")
    add("--fit", action="store_true", default=None, help="judge the first file against a truth fitted to it too")
    add("--total", nargs="+", metavar="N", help=f"judge given this total, one from N to another, or '{OBSERVED}'")
    add("--herald", type=mode_and_count, nargs="+", action="extend", metavar="MODE:COUNT", help="judge given these")


def main(arguments: Namespace) -> None:
    files, sectors, order = arguments.samples, arguments.sectors, arguments.highest_order
    asks_for_verdicts = any(getattr(arguments, option) is not None for option in _VERDICT_OPTIONS)
    if not arguments.verdicts and (len(files) > 1 or asks_for_verdicts):
        options = ", ".join(f"--{option.replace('_', '-')}" for option in _VERDICT_OPTIONS)
        raise InputError(f"Several files, and any of {options}, need --verdicts.")
    circuit = ModelHolder(circuit_from_options(arguments))
    if not arguments.verdicts:
        print(
            to_json(
                stamped(score(circuit, files[0], layout=arguments.layout, highest_order=order, device=arguments.device))
            )
        )
        return
    table = judge(
        circuit,
        {str(file): file for file in files},
        layout=arguments.layout,
        highest_order=HIGHEST_ORDER if order is None else order,
        sectors="auto" if sectors is None else sectors,
        estimated_sectors=arguments.estimated_sectors or (),
        splits={"given": arguments.split} if arguments.split else None,
        fit=str(files[0]) if arguments.fit else None,
        total=given_total(arguments.total),
        herald=heralded_counts(arguments.herald),
        device=arguments.device,
    )
    print(verdicts_csv(table), end="")
