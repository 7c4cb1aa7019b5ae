"""What a user asks of a sampler, checked before any work."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from numbers import Real
from typing import TypeAlias, get_args

from gbsmps.circuits.model import Model
from gbsmps.decomposition.split import Method
from gbsmps.runtime import limits
from gbsmps.runtime.device import Device, DeviceName
from gbsmps.runtime.errors import InputError, require_one_of
from gbsmps.runtime.threads import available_cores
from gbsmps.runtime.units import format_seconds
from gbsmps.samplers.audit.selected import is_audited_directly
from gbsmps.samplers.chain_rule import Ceiling
from gbsmps.samplers.mps.cuts.assemble import ModeOrder
from gbsmps.samplers.mps.tensors.sites import Engine
from gbsmps.samplers.registry import SAMPLERS
from gbsmps.samplers.selection import Selection
from gbsmps.samplers.tilt import Tilt
from gbsmps.simulation.cost.pilot import NOMINAL_SHOTS
from gbsmps.simulation.devices import device_named
from gbsmps.simulation.mps import Accuracy, Backend
from gbsmps.simulation.selecting import MAX_HOURS, tilt_for

#: A count, or a pair (least, most) whose upper end may be None.
Wanted: TypeAlias = int | tuple[int, int | None]

_AUDITED = ("mps", "cavity")  # the methods whose distance from the truth can be measured, and so held to a tvd

#: The distance to stay within, and the pilot's budget, where no accuracy is asked for.
DEFAULT_TVD, _DEFAULT_MINUTES = 0.05, 1


@dataclass(frozen=True)
class Request:
    """The settings of `gbsmps.build`, apart from the circuit. `checked_request` makes one."""

    method: str | None  #: a name in the registry. None leaves it to the pilot, or with `mps` set means "mps".
    tvd: float | None  #: the total variation distance to stay within
    mps: Accuracy  #: how an MPS is truncated. With a tvd, the pilot's truncation error takes the place of its χ.
    decomposition: Method  #: how V = Vp + W is solved
    engine: Engine  #: how an MPS's sites are held
    device: Device  #: where an MPS or the cavity sampler runs
    threads: int
    selection: Selection | None = None  #: which shots to keep, if not all
    max_hours: float = MAX_HOURS  #: the time that the selection's rejected shots may take
    tilt: Tilt | None = None  #: how the selection is sampled, once `for_circuit` has found that
    pilot_minutes: float | None = None  #: the pilot's budget
    by_default: bool = False  #: whether no accuracy was asked for

    @property
    def nominal_shots(self) -> int:
        """The run that the pilot makes cheapest. Whoever names no accuracy is taken to want few shots, and soon."""
        return (10**4 if self.by_default else NOMINAL_SHOTS) * (3 if self.device.name == "gpu" else 1)

    @property
    def ceiling(self) -> Ceiling | None:
        return self.tilt.ceiling if self.tilt else None

    @property
    def audits_selected(self) -> bool:
        """Whether the cavity sampler's audit is of the selected shots themselves."""
        return is_audited_directly(self.tilt)

    def in_words(self, seconds: float) -> str:
        return f"{format_seconds(seconds)} of one {'GPU' if self.device.name == 'gpu' else 'core'}"

    @property
    def backend(self) -> Backend:
        return Backend(self.device, self.engine, self.threads)

    def for_circuit(self, circuit: Model) -> "Request":
        """With the tilt of its selection, if it has one."""
        return replace(self, tilt=tilt_for(circuit, self.selection, self.method)) if self.selection else self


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
    device: DeviceName = "cpu",
    threads: int | None = None,
    total: Wanted | None = None,
    herald: Mapping[int, Wanted] | None = None,
    max_hours: float = MAX_HOURS,
    pilot_minutes: float | None = None,
) -> Request:
    """Check the arguments of `gbsmps.build`, each alone and against one another."""
    if method is not None:
        require_one_of("method", method, tuple(SAMPLERS))
    require_one_of("decomposition", decomposition, get_args(Method))
    require_one_of("engine", engine, get_args(Engine))
    if tvd is not None:
        if not isinstance(tvd, Real) or not limits.LEAST_TVD <= tvd < 1:
            raise InputError(f"tvd must be at least {limits.LEAST_TVD:g} and below 1, not {tvd!r}.")
        if chi is not None or error is not None:
            raise InputError("Give one of chi, error and tvd. With tvd, a pilot run finds the rest.")
        if method not in (None, *_AUDITED):
            raise InputError(f"tvd is for method {' or '.join(_AUDITED)}, not {method}.")
    if method not in (None, "mps"):
        is_given = {
            "chi": chi is not None,
            "error": error is not None,
            "cutoff": cutoff is not None,
        }
        if unused := [name for name, given in is_given.items() if given]:
            raise InputError(f"{unused[0]} is for an MPS, but the method is {method}.")
    if device == "gpu" and method not in (None, *_AUDITED):
        raise InputError(f"device gpu is for method {' or '.join(_AUDITED)}, not {method}.")
    threads = available_cores() if threads is None else limits.whole_number("threads", threads, limits.THREADS)
    if not isinstance(max_hours, Real) or not max_hours > 0:
        raise InputError(f"max_hours must be a positive number, not {max_hours!r}.")
    if by_default := method in (None, "mps") and chi is None and error is None and tvd is None:
        tvd, pilot_minutes = DEFAULT_TVD, _DEFAULT_MINUTES if pilot_minutes is None else pilot_minutes
    if pilot_minutes is not None:
        if not isinstance(pilot_minutes, Real) or not 0 < float(pilot_minutes) < math.inf:
            raise InputError(f"pilot_minutes must be a positive number, not {pilot_minutes!r}.")
        if tvd is None:
            raise InputError("pilot_minutes is for the pilot of a tvd, but chi, error or method has left none to run.")
    return Request(
        method=method,
        tvd=None if tvd is None else float(tvd),
        selection=Selection.of(total, herald),
        mps=Accuracy(chi, error, order, cutoff),
        decomposition=decomposition,
        engine=engine,
        device=device_named(device),
        threads=threads,
        max_hours=max_hours,
        pilot_minutes=pilot_minutes,
        by_default=by_default,
    )
