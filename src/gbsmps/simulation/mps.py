"""From a circuit and its settings to a built MPS, on the device that was asked for."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Real
from pathlib import Path
from typing import Any, get_args

from gbsmps.circuits.model import Model
from gbsmps.decomposition.split import Decomposed
from gbsmps.results.mps import MpsStore
from gbsmps.runtime import limits
from gbsmps.runtime.device import CPU, Device
from gbsmps.runtime.errors import InputError, require_one_of
from gbsmps.runtime.limits import LEAST_ERROR
from gbsmps.runtime.progress import log, progress
from gbsmps.runtime.threads import serial_blas, thread_map
from gbsmps.samplers.mps.cuts.assemble import ModeOrder, assemble, chi_for, sweep_orders
from gbsmps.samplers.mps.cuts.chain import Chain, Recipe
from gbsmps.samplers.mps.sampling.sampler import MpsSampler
from gbsmps.samplers.mps.tensors.by_blocks import build_dense_on
from gbsmps.samplers.mps.tensors.kept_outputs import Columns
from gbsmps.samplers.mps.tensors.sites import Engine, Site, build_site
from gbsmps.simulation.cost.estimate import estimate, require_fit
from gbsmps.simulation.cost.machine import Machine, Rates, this_machine
from gbsmps.simulation.cost.workload import Workload
from gbsmps.simulation.warnings import warn_of_truncation

#: The bond dimension when neither it nor an error is asked for.
DEFAULT_CHI = 100


@dataclass
class Accuracy:
    """The settings that determine how an MPS is truncated. Once they are checked, one of `chi` and `error` is set."""

    chi: int | None = None  #: the most Schmidt states that a cut keeps
    error: float | None = None  #: the most weight that a cut may lose, from which χ is then found
    order: ModeOrder = "auto"  #: of the modes along the chain
    cutoff: int | None = None  #: the Fock states of a site. None chooses them from the state.

    def __post_init__(self) -> None:
        if self.error is None:
            self.chi = limits.whole_number("chi", DEFAULT_CHI if self.chi is None else self.chi, limits.CHI)
        elif self.chi is not None:
            raise InputError("Give chi or error, not both.")
        elif not isinstance(self.error, Real) or not LEAST_ERROR <= self.error < 1:
            raise InputError(f"error must be at least {LEAST_ERROR:g} and below 1, not {self.error!r}.")
        if self.cutoff is not None:
            self.cutoff = limits.whole_number("cutoff", self.cutoff, limits.CUTOFF)
        require_one_of("order", self.order, get_args(ModeOrder))


def machine_from(site: dict[str, Any] | None, folder: Path) -> Machine:
    """A cluster's node from its settings, or else this machine with the disk that holds `folder`."""
    if site is None:
        return this_machine(folder)
    return replace(Machine(**site), rates=Rates(**site.get("rates", {})))


def prepare_chain(circuit: Model, decomposed: Decomposed, accuracy: Accuracy, machine: Machine) -> Chain:
    """Sweep the cuts and truncate them. The result has all that is needed to build the sites."""

    def require_listable(chi: int) -> int:
        """Refuse a χ so large that even the lists of its Schmidt states would not fit in memory."""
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


@dataclass(frozen=True)
class Backend:
    """How an MPS is built and sampled."""

    device: Device
    engine: Engine
    threads: int
    sharers: int = 1  #: the processes among which the node's memory is split

    def __post_init__(self) -> None:
        require_one_of("engine", self.engine, get_args(Engine))

    @property
    def builders(self) -> int:
        """The sites that are built at once."""
        return 1 if self._builds_on_device else self.threads

    def build(self, recipe: Recipe) -> tuple[Site, Columns]:
        """A site, and the weight of the outputs that it leaves out."""
        if self._builds_on_device:
            return build_dense_on(self.device, recipe)
        return build_site(recipe, self.engine, memory=self._memory / self.sharers / self.threads)

    def sampler(self, chain: Chain, sites: Sequence[Site]) -> MpsSampler:
        return MpsSampler(chain, sites, self.device)

    @property
    def _builds_on_device(self) -> bool:
        """A factored site is a few small matrices, which the host works out."""
        return self.engine == "dense" and self.device is not CPU

    @cached_property
    def _memory(self) -> float:
        return this_machine().memory


def build_sites(chain: Chain, indices: Sequence[int], backend: Backend) -> Iterator[tuple[int, Site, Columns]]:
    """Build the sites with these indices on the backend's threads, and yield (index, site, kept outputs) in order."""
    with serial_blas(), progress("Building", len(indices)) as advance:
        for built in thread_map(lambda index: (index, *backend.build(chain.recipes[index])), indices, backend.builders):
            advance(1)
            yield built


def fill_store(store: MpsStore, indices: Sequence[int], backend: Backend) -> None:
    """Build and write those of the sites that the store does not yet hold."""
    missing = [index for index in indices if not store.is_valid(index)]
    for index, site, columns in build_sites(store.chain, missing, backend):
        store.write(index, site, columns)
