"""A circuit's spec: the JSON values that determine it, and what they tell without a download."""

from collections.abc import Mapping
from numbers import Real
from typing import Any

from gbsmps.circuits import published as jiuzhang3_files
from gbsmps.circuits.published import PUBLISHED
from gbsmps.gaussian.detectors import DETECTORS, Detector, check_fanout, fans_out
from gbsmps.readers.names import split_member, suggest
from gbsmps.runtime import limits
from gbsmps.runtime.errors import InputError

Spec = Mapping[str, Any]

#: The conventions of `covariance` and `mean`.
UNITS = {"hbar": 2.0, "quadratures": "xxpp"}

#: The keys that each kind of circuit takes besides its own name, with their defaults.
KINDS: dict[str, dict[str, Any]] = {
    "published": {"thermal_photons": None},
    "covariance": UNITS,
    "transfer": {
        "squeezing": None,
        "sources": "single-mode",
        "orientation": "outputs-inputs",
        "distinguishable": False,
        "thermal_photons": None,
    },
    "random": {"sources": "single-mode", "thermal_photons": None},
    "graph": {"mean_photons": None, "transmission": 1.0},
}

#: The keys that change a circuit of any kind.
CHANGES = ("mean", "dark_counts", "marginal")

_FILE_KEYS = ("covariance", "transfer", "squeezing", "graph", "transmission", "mean", "thermal_photons", "dark_counts")

RANDOM = {"ensemble": "haar", "squeezers": None, "squeezing": 1.0, "transmission": 0.5, "seed": 0}


def circuit_spec(given: Spec) -> dict[str, Any]:
    """`given` with its defaults, if its keys describe one circuit. None stands for a key left out."""
    given = {key: value for key, value in given.items() if value is not None}
    kind = circuit_kind(given)
    defaults = {kind: None, "detector": "pnr", "fanout": None, **dict.fromkeys(CHANGES), **KINDS[kind]}
    if kind == "published":
        defaults |= _published_defaults(given)
    if kind == "random" and given["random"].get("ensemble") == "jiuzhang4":
        defaults["detector"] = "threshold"
    if "mean" in given:
        defaults |= UNITS
    for key in given.keys() - defaults.keys():
        raise InputError(f"{key} has no meaning together with {kind}.")
    spec = {key: value for key, value in (defaults | given).items() if value is not None}
    if kind == "transfer" and "squeezing" not in spec:
        raise InputError("transfer needs squeezing too: a file, or one number for all sources.")
    if kind == "graph" and "mean_photons" not in spec:
        raise InputError("graph needs mean_photons too: the mean number of photons in all modes, before any loss.")
    if kind == "random":
        spec["random"] = _random(spec["random"], paired=spec["sources"] == "two-mode")
    check_detector(spec["detector"], spec.get("fanout"))
    return spec


def circuit_kind(spec: Spec) -> str:
    """Which of KINDS this is. Jiuzhang 3 is published, though it has a `transfer` too."""
    kinds = [kind for kind in KINDS if spec.get(kind) is not None]
    if len(kinds) != 1 and kinds != ["published", "transfer"]:
        found = " and ".join(kinds) or "none"
        raise InputError(f"a circuit needs exactly one of {', '.join(KINDS)}, but this has {found}.")
    return kinds[0]


def check_detector(kind: str, fanout: int | None) -> None:
    if kind not in DETECTORS:
        raise InputError(f"{kind!r} is not a detector. {suggest(str(kind), DETECTORS)}")
    check_fanout(kind, fanout)


def named_files(spec: Spec, keys: tuple[str, ...] = _FILE_KEYS) -> list[str]:
    """The user's files, as typed. `transfer` may be two of them, and several keys a number."""
    values = (value if isinstance(value, list) else [value] for value in map(spec.get, keys))
    return [name for names in values for name in names if isinstance(name, str)]


def circuit_files(spec: Spec) -> list[str]:
    """Those of the user's files that exist. Loading the circuit reports the others."""
    paths = (split_member(name)[0] for name in named_files(circuit_spec(spec)))
    return list(dict.fromkeys(str(path) for path in paths if path.exists()))


def circuit_detector(spec: Spec) -> Detector:
    spec = circuit_spec(spec)
    return Detector(spec["detector"], spec.get("fanout", 1))


def is_as_published(spec: Spec) -> bool:
    """Whether the state is an experiment's own, so that what the experiment measured describes it."""
    return "published" in spec and not spec.keys() & {*CHANGES, "thermal_photons"}


def _published_defaults(given: Spec) -> dict[str, Any]:
    name = given["published"]
    if name not in PUBLISHED:
        raise InputError(f"{name!r} is not a published circuit. {suggest(name, PUBLISHED)}")
    entry = PUBLISHED[name]
    if entry.machine != "jiuzhang3":
        return {"detector": entry.detector}
    return {
        "detector": entry.detector,
        "fanout": jiuzhang3_files.FANOUT if fans_out(given.get("detector")) else None,
        **{key: given.get(key) or jiuzhang3_files.circuit_file(name, key) for key in ("transfer", "squeezing")},
        "distinguishable": False,
    }


def jiuzhang4_modes(squeezers: int) -> int:
    """16 ports, in the time bins of the sources and in the 255 more that the longest delay adds."""
    return 16 * (squeezers // 4 + 255)


def _random(given: Spec, *, paired: bool) -> dict[str, Any]:
    random = {**RANDOM, **{key: value for key, value in given.items() if value is not None}}
    for key, most in ("squeezing", 10), ("transmission", 1), ("unevenness", 1):
        if not isinstance(value := random.get(key, 0), Real) or not 0 <= float(value) <= most:
            raise InputError(f"random.{key} must be from 0 to {most}, not {value!r}.")
    if random["transmission"] * (1 + random.get("unevenness", 0)) > 1:
        raise InputError("random.unevenness would lift a transmission above 1.")
    random["seed"] = limits.whole_number("random.seed", random["seed"], 2**128, 0)
    if not random.get("unevenness", 1):
        del random["unevenness"]
    if random["ensemble"] == "jiuzhang4":
        return random | _jiuzhang4_size(random, paired=paired)
    modes = limits.whole_number("random.modes", random.get("modes"), limits.MODES, least=1 + paired)
    most = modes // 2 if paired else modes
    squeezers = most if random["squeezers"] is None else random["squeezers"]
    return random | {"squeezers": limits.whole_number("random.squeezers", squeezers, most)}


def _jiuzhang4_size(random: Spec, *, paired: bool) -> dict[str, int]:
    most = 4 * (limits.MODES // 16 - 255)
    squeezers = limits.whole_number("random.squeezers", random["squeezers"] or 1024, most, least=4)
    modes = jiuzhang4_modes(squeezers)
    if paired or squeezers % 4:
        raise InputError("the jiuzhang4 model has single-mode squeezers, four in each time bin.")
    if random.get("modes", modes) != modes:
        raise InputError(f"the jiuzhang4 model with {squeezers} squeezers has {modes} modes. Leave random.modes out.")
    return {"squeezers": squeezers, "modes": modes}
