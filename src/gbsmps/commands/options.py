"""The options that several commands share."""

import re
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from typing import TYPE_CHECKING, Any, Literal

from gbsmps.gaussian.detectors import DETECTORS
from gbsmps.runtime.errors import InputError
from gbsmps.samplers.registry import SAMPLERS

if TYPE_CHECKING:
    from gbsmps.circuits.model import Model
    from gbsmps.simulation.request import Request

#: The options that describe the circuit, and those that say how to simulate it.
_SPEC_KEYS = (
    *("published", "covariance", "transfer", "squeezing", "mean", "detector", "fanout"),
    *("hbar", "quadratures", "orientation", "sources", "distinguishable"),
    *("graph", "mean_photons", "transmission", "thermal_photons", "dark_counts", "saturation", "marginal"),
)
_REQUEST_KEYS = (
    *("chi", "error", "tvd", "method", "order", "cutoff", "decomposition", "engine", "device", "threads"),
    *("total", "herald", "max_hours", "pilot_minutes"),
)


_Range = tuple[int, int | None]  # the least count, and the most if there is one


def add_circuit_options(parser: ArgumentParser) -> None:
    add = parser.add_argument_group(
        "circuit",
        "Give --covariance, --transfer and --squeezing, --graph and --mean-photons, --published, or --random.",
    ).add_argument
    add("--covariance", metavar="FILE", help="the 2M × 2M covariance matrix")
    add(
        "--transfer",
        metavar="FILE",
        nargs="+",
        help="the transfer matrix, or its real and its imaginary part",
    )
    add("--squeezing", metavar="FILE", type=_number_or_file, help="r of each source, or one number for all")
    add("--graph", metavar="FILE", help="a graph's adjacency matrix")
    add("--mean-photons", metavar="N", type=float, help="of a graph, in all modes and before the loss")
    number_or_file: dict[str, Any] = {"metavar": "X", "type": _number_or_file}
    add("--transmission", **number_or_file, help="of a graph: one number, or a file with each node's (default: 1)")
    add("--thermal-photons", **number_or_file, help="that each source squeezes: one number, or a file (default: 0)")
    add("--dark-counts", **number_or_file, help="of each output in a shot: one number, or a file (default: 0)")
    add("--marginal", metavar="MODE", type=int, nargs="+", help="keep only these modes, numbered from 0")
    add("--published", metavar="NAME", help="a published circuit, such as B-M72 or J2-P65-5")
    add(
        "--random",
        metavar="KEY=VALUE",
        nargs="+",
        help="a generated circuit, with the keys of `random` in a configuration. The first word may be the ensemble, "
        "as in: brickwork modes=48 squeezers=24 depth=6 transmission=0.7",
    )
    add(
        "--mirror",
        metavar="PLACE",
        help="a folder or URL to take published files from (default: $GBSMPS_MIRROR)",
    )
    add("--mean", metavar="FILE", help="the 2M means of the output quadratures (default: zero)")
    add("--detector", choices=list(DETECTORS), help="default: the experiment's own, or else pnr")
    add("--fanout", metavar="K", type=int, help="threshold detectors at each output, for ppnrd")
    add("--saturation", metavar="N", type=int, help="the count at which photon counters saturate (default: none)")

    add = parser.add_argument_group("conventions of the circuit's files").add_argument
    add("--hbar", metavar="H", type=float, help="the vacuum's variance is H/2 (default: 2)")
    add(
        "--quadratures",
        choices=("xxpp", "xpxp", "complex", "husimi"),
        help="the form of the covariance and the mean (default: xxpp)",
    )
    add(
        "--orientation",
        choices=("outputs-inputs", "inputs-outputs"),
        help="the transfer matrix's rows and columns (default: outputs-inputs)",
    )
    add(
        "--sources",
        choices=("single-mode", "two-mode"),
        help="a squeezer for each input, or for each pair of inputs (default: single-mode)",
    )
    add(
        "--distinguishable",
        action="store_true",
        default=None,
        help="the squeezing's columns are mutually distinguishable parts of the sources",
    )


def add_run_options(parser: ArgumentParser) -> None:
    """Those that `sample` and `plan` share."""
    size = parser.add_mutually_exclusive_group().add_argument
    size("--chi", type=number, metavar="N", help="the bond dimension")
    size("--error", type=float, metavar="E", help="the truncation error to reach")
    size("--tvd", type=float, metavar="E", help="the total variation distance to stay within, by the cheapest sampler")
    add = parser.add_argument
    add("--pilot-minutes", type=float, metavar="M", help="the pilot's budget (default: 1, or 4 with --tvd)")
    add("--method", choices=list(SAMPLERS), help="default: the cheapest within --tvd, or within 0.05")
    add("--order", choices=("auto", "given"), default="auto", help="of the modes along the chain")
    add("--decomposition", choices=("dual", "cvxpy", "williamson"), default="dual")
    add("--engine", choices=("auto", "dense", "factored"), default="auto")


def number(word: str) -> float:
    """So that 1e6 is a number of shots."""
    return int(word) if word.lstrip("-").isdigit() else float(word)


def circuit_from_options(arguments: Namespace) -> "Model":
    from gbsmps.circuits.load import load_circuit

    spec = {key: getattr(arguments, key) for key in _SPEC_KEYS}
    if arguments.random:
        spec["random"] = _random_keys(arguments.random)
    return load_circuit(spec, arguments.mirror)


def request_from_options(arguments: Namespace) -> "Request":
    from gbsmps.simulation.request import checked_request

    given = {key: value for key in _REQUEST_KEYS if (value := getattr(arguments, key, None)) is not None}
    return checked_request(**given)


def heralded_counts(pairs: list[tuple[int, _Range]] | None) -> dict[int, _Range]:
    distinct = set(pairs or ())
    counts = dict(distinct)
    if len(counts) < len(distinct):
        raise InputError("--herald gives two counts for one mode.")
    return counts


def mode_and_count(word: str) -> tuple[int, _Range]:
    if not (found := re.fullmatch(r"(?P<mode>\d+)[:=](?P<least>\d+)(-(?P<most>\d*))?", word)):
        raise ArgumentTypeError(f"{word!r} is not a mode and a count or a range, such as 0:1, 0:1-3 or 0:1-")
    most = found["least"] if found["most"] is None else found["most"]
    return int(found["mode"]), (int(found["least"]), int(most) if most else None)


def given_total(words: list[str] | None) -> int | list[int] | Literal["observed"] | None:
    """`--total` of shots that were selected already."""
    if words is None:
        return None
    if words == ["observed"]:
        return "observed"
    if not all(word.isdecimal() for word in words):
        raise InputError(f"--total must be one or two counts, or observed, not {' '.join(words)}.")
    return int(words[0]) if len(words) == 1 else [int(word) for word in words]


def _random_keys(words: list[str]) -> dict[str, Any]:
    """The words of --random, read and checked as a configuration's `random` is."""
    from gbsmps.workflow.config.schema import load_schema
    from gbsmps.workflow.config.values import checked_value

    given: dict[str, str] = {}
    for place, word in enumerate(words):
        key, equals, value = (f"ensemble={word}" if place == 0 and "=" not in word else word).partition("=")
        if not equals:
            raise InputError(f"--random takes words like modes=48, not {word!r}.")
        if key in given:
            raise InputError(f"--random has {key} twice.")
        given[key] = value
    return checked_value("random", given, load_schema().circuit["random"])


def _number_or_file(word: str) -> float | str:
    try:
        return float(word)
    except ValueError:
        return word
