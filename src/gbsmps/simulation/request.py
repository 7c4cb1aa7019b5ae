"""What a user asks of a sampler, checked before any work."""

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import get_args

from gbsmps.decomposition.split import Method
from gbsmps.runtime import limits
from gbsmps.runtime.errors import InputError, require_one_of
from gbsmps.runtime.threads import available_cores
from gbsmps.samplers.mps.cuts.assemble import ModeOrder
from gbsmps.samplers.mps.tensors.sites import Engine
from gbsmps.samplers.registry import SAMPLERS
from gbsmps.samplers.selection import Selection
from gbsmps.simulation.mps import Accuracy, Device
from gbsmps.simulation.selecting import MAX_HOURS

_AUDITED = ("mps", "cavity")


@dataclass(frozen=True)
class Request:
    method: str | None
    tvd: float | None
    mps: Accuracy
    decomposition: Method
    engine: Engine
    device: Device
    threads: int
    selection: Selection | None = None
    max_hours: float = MAX_HOURS


def checked_request(
    chi: int | None = None,
    *,
    error: float | None = None,
    tvd: float | None = None,
    method: str | None = None,
    order: ModeOrder = "auto",
    cutoff: int | None = None,
    decomposition: Method = "dual",
    engine: Engine = "auto",
    device: Device = "cpu",
    threads: int | None = None,
    total: int | tuple[int, int] | None = None,
    herald: Mapping[int, int] | None = None,
    max_hours: float = MAX_HOURS,
) -> Request:
    """The arguments are those of `gbsmps.build`."""
    if method is not None:
        require_one_of("method", method, tuple(SAMPLERS))
    for name, value, kind in (
        ("decomposition", decomposition, Method),
        ("engine", engine, Engine),
        ("device", device, Device),
    ):
        require_one_of(name, value, get_args(kind))
    if tvd is not None:
        if not isinstance(tvd, Real) or not limits.LEAST_TVD <= tvd < 1:
            raise InputError(f"tvd must be at least {limits.LEAST_TVD:g} and below 1, not {tvd!r}.")
        if chi is not None or error is not None:
            raise InputError("Give one of chi, error and tvd. With tvd, a pilot run finds the rest.")
        if method not in (None, *_AUDITED):
            raise InputError(f"tvd is for method {' or '.join(_AUDITED)}, not {method}.")
    if method not in (None, "mps"):
        given = {"chi": chi, "error": error, "cutoff": cutoff, "device gpu": device == "gpu" or None}
        if unused := [name for name, value in given.items() if value is not None]:
            raise InputError(f"{unused[0]} is for an MPS, but the method is {method}.")
    threads = available_cores() if threads is None else limits.whole_number("threads", threads, 4096)
    if not isinstance(max_hours, Real) or not max_hours > 0:
        raise InputError(f"max_hours must be a positive number, not {max_hours!r}.")
    selection = Selection.of(total, herald)
    accuracy = Accuracy(chi, error, order, cutoff)
    return Request(method, tvd and float(tvd), accuracy, decomposition, engine, device, threads, selection, max_hours)
