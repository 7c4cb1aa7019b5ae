"""`gbsmps sample`: shots from a circuit, streamed into a .npy file."""

import shutil
from argparse import ArgumentParser, Namespace
from pathlib import Path

from gbsmps.commands.options import (
    add_circuit_options,
    add_run_options,
    circuit_from_options,
    heralded_counts,
    mode_and_count,
    number,
    request_from_options,
)
from gbsmps.runtime import limits
from gbsmps.runtime.atomic import replacing
from gbsmps.runtime.errors import InputError
from gbsmps.runtime.limits import checked_seed
from gbsmps.runtime.progress import log
from gbsmps.runtime.units import format_bytes


def add_arguments(parser: ArgumentParser) -> None:
    add_circuit_options(parser)
    add_run_options(parser)
    add = parser.add_argument
    add("--shots", type=number, metavar="N", required=True)
    add("--seed", type=int, metavar="N", help="default: a fresh one, which is printed")
    add("--total", type=int, nargs="+", metavar="N", help="keep only shots with this total, or from one N to another")
    add(
        "--herald",
        type=mode_and_count,
        nargs="+",
        action="extend",
        metavar="MODE:COUNT",
        help="keep only shots with these counts, or ranges of them such as 0:1-3 and 0:1-",
    )
    add("--max-hours", type=float, metavar="H", help="refuse a --total or --herald that would take longer (default: 1)")
    add("--cutoff", type=int, metavar="D", help="Fock states at each site (default: chosen from the state)")
    add("--device", choices=("cpu", "gpu"), default="cpu")
    add("--threads", type=int, metavar="N", help="default: all cores")
    add("--out", type=Path, metavar="FILE.npy", required=True, help="int32, shots × modes")


def main(arguments: Namespace) -> None:
    from numpy.lib.format import write_array_header_1_0

    from gbsmps.simulation.state import build_state, describe, shot_batches

    shots, seed = limits.whole_number("--shots", arguments.shots, limits.SHOTS), checked_seed(arguments.seed)
    out: Path = arguments.out
    if out.suffix != ".npy" or out.is_dir():
        raise InputError(f"{out}: --out must name a .npy file.")
    arguments.total, arguments.herald = _total_range(arguments.total), heralded_counts(arguments.herald)
    request, circuit = request_from_options(arguments), circuit_from_options(arguments)
    with replacing(out) as draft:
        draft.touch()
        needed, free = limits.COUNT_BYTES * shots * circuit.modes, shutil.disk_usage(draft).free
        if needed > free:
            raise InputError(f"{out}: the shots take {format_bytes(needed)}, but only {format_bytes(free)} is free.")
        state = build_state(circuit, request)
        with draft.open("wb") as file:
            write_array_header_1_0(file, {"descr": "<i4", "fortran_order": False, "shape": (shots, state.modes)})
            for batch in shot_batches(state, shots, seed):
                file.write(batch.astype("<i4").data)
    log.info(f"{out}: {shots:,} shots, seed {seed}, {describe(state)}")


def _total_range(given: list[int] | None) -> list[int] | None:
    """`--total 4` means from 4 to 4."""
    return [given[0], given[0]] if given and len(given) == 1 else given
