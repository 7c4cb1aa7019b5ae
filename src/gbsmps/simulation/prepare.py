"""From a circuit and its settings to a chain that is known to fit the machine."""

from dataclasses import dataclass, replace
from numbers import Real
from pathlib import Path
from typing import Any, get_args

from gbsmps.circuits.model import Circuit
from gbsmps.decomposition.split import Decomposed
from gbsmps.runtime import limits
from gbsmps.runtime.errors import InputError, require_one_of
from gbsmps.runtime.limits import LEAST_ERROR
from gbsmps.runtime.progress import log
from gbsmps.samplers.mps.cuts.assemble import Order, assemble, chi_for, sweep_orders
from gbsmps.samplers.mps.cuts.chain import Chain
from gbsmps.simulation.cost.estimate import estimate, require_fit
from gbsmps.simulation.cost.machine import Machine, Rates, this_machine
from gbsmps.simulation.cost.workload import Workload
from gbsmps.simulation.truncation_warnings import warn_of_truncation

DEFAULT_CHI = 100


@dataclass
class Accuracy:
    """The settings that determine a chain, checked."""

    chi: int | None = None
    error: float | None = None
    order: Order = "auto"
    cutoff: int | None = None

    def __post_init__(self) -> None:
        if self.error is None:
            self.chi = limits.whole_number("chi", DEFAULT_CHI if self.chi is None else self.chi, limits.CHI)
        elif self.chi is not None:
            raise InputError("Give chi or error, not both.")
        elif not isinstance(self.error, Real) or not LEAST_ERROR <= self.error < 1:
            raise InputError(f"error must be at least {LEAST_ERROR:g} and below 1, not {self.error!r}.")
        if self.cutoff is not None:
            self.cutoff = limits.whole_number("cutoff", self.cutoff, limits.CUTOFF)
        require_one_of("order", self.order, get_args(Order))


def machine_from(site: dict[str, Any] | None, folder: Path) -> Machine:
    """A cluster's node from its settings, or else this machine with the disk that holds `folder`."""
    if site is None:
        return this_machine(folder)
    return replace(Machine(**site), rates=Rates(**site.get("rates", {})))


def prepare_chain(circuit: Circuit, decomposed: Decomposed, accuracy: Accuracy, machine: Machine) -> Chain:
    """A χ whose bonds could not even be listed is refused before any work."""

    def require_listable(chi: int) -> int:
        require_fit(estimate(Workload.guess(circuit.modes, chi, circuit.parts), machine, shots=1), machine)
        return chi

    if accuracy.chi:
        require_listable(accuracy.chi)
    if circuit.by_sources:
        log.warning("The cuts of %d modes can take hours. The method 'cavity' needs none.", circuit.modes)
    parts = decomposed()
    sweeps = sweep_orders(parts, accuracy.order)
    chi = accuracy.chi or require_listable(chi_for(sweeps, accuracy.error or 0))
    chain = assemble(circuit, parts, sweeps, chi, accuracy.error, accuracy.cutoff)
    warn_of_truncation(circuit, parts, chain)
    return chain
