"""A sampler that is ready to draw."""

import tempfile
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cache, partial
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from gbsmps.circuits.model import Model
from gbsmps.decomposition.mixture import mixtures_of
from gbsmps.decomposition.split import Decomposed, decompose_circuit
from gbsmps.results.mps import MpsStore, StoredSites
from gbsmps.runtime import limits
from gbsmps.runtime.errors import InputError
from gbsmps.runtime.limits import COUNT_BYTES, RESIDENT_SHARE, checked_seed
from gbsmps.runtime.progress import log
from gbsmps.runtime.units import format_bytes
from gbsmps.samplers.audit.bound import Audit, Target, audit
from gbsmps.samplers.audit.weights import Proposer
from gbsmps.samplers.mps.cuts.chain import Chain
from gbsmps.samplers.mps.sampling.proposals import MpsProposer
from gbsmps.samplers.mps.tensors.sites import Site
from gbsmps.samplers.protocol import Sampler, stream
from gbsmps.samplers.registry import SAMPLERS, make_sampler
from gbsmps.simulation.cost.estimate import estimate, require_fit
from gbsmps.simulation.cost.machine import Machine, this_machine
from gbsmps.simulation.cost.workload import Workload
from gbsmps.simulation.mps import Backend, backend_for, build_sites, fill_store, prepare_chain
from gbsmps.simulation.pilot import Choice, choose
from gbsmps.simulation.request import Request
from gbsmps.simulation.selecting import try_selection
from gbsmps.simulation.warnings import ExactMeans, MeanWatch, warn_of_bias, warn_of_redraws, warn_of_selection

_ESTIMATE_MARGIN = 4  # a stored MPS is held to its real size, so one that is anywhere near the limit is stored


class State:
    """What `gbsmps.build` returns. Its methods and the attributes below are public; the constructor is not."""

    modes: int
    method: str  #: "mps", "cavity", or another name that was asked for
    chi: int | None = None  #: None, like the two errors, unless the method is "mps"
    truncation_error: float | None = None  #: the largest weight lost at any cut
    centre_truncation_error: float | None = None

    def __init__(
        self,
        circuit: Model,
        request: Request,
        choice: Choice,
        sampler: Sampler,
        proposer: Callable[[], Proposer] | None,
    ) -> None:
        self.modes, self.method = sampler.modes, choice.method
        self._choice, self._sampler, self._request, self._proposer = choice, sampler, request, proposer
        self._spill: object = None  # a temporary folder, which lives as long as the state
        self._exact, self._trial = ExactMeans(circuit), None
        if request.selection:
            self._trial = try_selection(circuit, sampler, request.selection, request.max_hours)

    @property
    def success_rate(self) -> float:
        """The share of all shots drawn so far, a first trial's included, that had the `total` and `herald`."""
        return self._trial.sampler.success_rate if self._trial else 1.0

    def __repr__(self) -> str:
        return f"<gbsmps.State: {self.modes} modes, {describe(self)}>"

    def sample(self, shots: int, seed: int | None = None) -> NDArray[np.int32]:
        """Draw shots. With one seed, a longer run begins with the shots of a shorter one.

        Args:
            shots: How many.
            seed: A whole number, or None for a fresh one.

        Returns:
            Counts, shots × modes.

        Raises:
            ValueError: If they do not fit in memory, or if `total` and `herald` would take more than `max_hours`.

        Example:
            >>> gbsmps.build(2 * np.eye(4), total=3).sample(2, seed=1).sum(axis=1).tolist()
            [3, 3]
        """
        counts, done = np.empty((holdable_shots(shots, self.modes), self.modes), np.int32), 0
        for batch in shot_batches(self, len(counts), checked_seed(seed)):
            counts[done : done + len(batch)] = batch
            done += len(batch)
        return counts

    def audit(self, shots: int = 2000, seed: int | None = None) -> Audit:
        """Bound the total variation distance between this state's shots and the truth.

        Args:
            shots: The proposals whose true probabilities are worked out. A sampler that rejects adds more, which
                are weighed roughly, to measure how many it keeps.
            seed: A whole number, or None for a fresh one.

        Returns:
            The bound, its standard error, and what it rests on. A classical baseline gets the trivial bound 1.
            With `total` or `herald`, the bound is divided by the success rate, and so holds for the kept shots.

        Raises:
            ValueError: For a number out of range.

        Example:
            >>> gbsmps.build(2 * np.eye(4), method="exact").audit().bound
            0.0
        """
        shots, seed = limits.whole_number("shots", shots, limits.AUDIT_SHOTS), checked_seed(seed)
        if self._proposer is None:
            bound = float(SAMPLERS[self.method].bound or 0)
            return Audit(bound, bound_error=0.0, exact_share=1 - bound, unsettled_share=bound, acceptance=1.0)
        found = audit(self._proposer(), self._choice.target, shots, seed, self._request.threads)
        return found if self._trial is None else _among_kept(found, self.success_rate)


def build_state(circuit: Model, request: Request) -> State:
    decomposed = cache(partial(decompose_circuit, circuit, request.decomposition))
    state = chosen_state(circuit, decomposed, request, settled_choice(circuit, decomposed, request))
    if request.selection and not request.tvd:
        pilot = state._choice.audit
        warn_of_selection(state.success_rate, state.truncation_error, pilot.bound if pilot else None)
    return state


def settled_choice(circuit: Model, decomposed: Decomposed, request: Request) -> Choice:
    """Keeping a share p of the shots can magnify a distance by 1/p, so a tvd is then asked of the pilot times p."""
    if request.selection:
        request.selection.require_possible(circuit)
    choice = choose(circuit, decomposed, request).require_met()
    if not (request.selection and request.tvd):
        return choice
    with warnings.catch_warnings(action="ignore"):  # they are for the sampler that is used
        trial = chosen_state(circuit, decomposed, request, choice)._trial
    assert trial
    rate = trial.least_rate
    if choice.reach <= request.tvd * rate:
        return choice
    reach = min(choice.reach, limits.LEAST_TVD)
    if request.tvd * rate >= limits.LEAST_TVD:
        closer = choose(circuit, decomposed, replace(request, tvd=request.tvd * rate))
        if not closer.refusal:
            return closer
        reach = min(choice.reach, closer.reach)
    looser = f"tvd = {1.5 * reach / rate:.2g}, or for " if 1.5 * reach < 0.9 * rate else ""
    raise InputError(
        f"{trial}, so the sampler must be within "
        f"{request.tvd * rate:.1g} for those to be within tvd = {request.tvd:g}, and none was shown to be. "
        f"Ask for {looser}a chi of your own."
    )


def chosen_state(circuit: Model, decomposed: Decomposed, request: Request, choice: Choice) -> State:
    if choice.method == "mps":
        return _mps_state(circuit, decomposed, request, choice)
    sampler = choice.sampler or target_sampler(choice.method, circuit, decomposed, choice.target)
    return State(circuit, request, choice, sampler, (lambda: sampler) if isinstance(sampler, Proposer) else None)


def target_sampler(method: str, circuit: Model, decomposed: Decomposed, target: Target) -> Sampler:
    """Any sampler but an MPS."""
    return make_sampler(method, circuit, decomposed, **({"target": target} if target.tvd else {}))


def describe(state: State) -> str:
    if state._choice.target.tvd:
        return f"tvd {state._choice.target.tvd:g} by {state._choice}"
    return f"chi {state.chi}, truncation error {state.truncation_error:.3g}" if state.chi else f"method {state.method}"


def shot_batches(state: State, shots: int, seed: int) -> Iterator[NDArray[np.int32]]:
    """The means of selected shots are not known, so only the others are checked against the exact ones."""
    redrawn, trial, request = 0, state._trial, state._request
    watch = MeanWatch(state._exact)
    if trial:
        trial.require_affordable(shots, request.threads)
    for batch in stream(trial.sampler if trial else state._sampler, seed, [range(shots)], request.threads):
        redrawn += int(np.count_nonzero(batch.redrawn))
        if not trial:
            watch.add(batch.counts)
        yield batch.counts
    warn_of_redraws(redrawn / max(shots, 1))
    if trial:
        log.info("%.3g%% of the shots had %s.", 100 * state.success_rate, request.selection)
    elif bias := watch.bias():
        warn_of_bias(bias, state.method, state.truncation_error, request.mps.cutoff)


def _among_kept(found: Audit, rate: float) -> Audit:
    bound, error, allowance = (min(1.0, each / rate) for each in (found.bound, found.bound_error, found.allowance))
    return replace(found, bound=bound, bound_error=error, allowance=allowance)


def holdable_shots(shots: int, modes: int) -> int:
    """`shots`, if so many fit in memory as one array."""
    shots, memory = limits.whole_number("shots", shots, limits.SHOTS, 0), this_machine().memory
    if (needed := COUNT_BYTES * shots * modes) > memory:
        raise InputError(
            f"{shots:,} shots of {modes} modes take {format_bytes(needed)}, but there is only "
            f"{format_bytes(memory)} of memory. `gbsmps sample` and the workflow stream them to disk."
        )
    return shots


def _mps_state(circuit: Model, decomposed: Decomposed, request: Request, choice: Choice) -> State:
    machine = this_machine(Path(tempfile.gettempdir()))
    backend = backend_for(request.device, request.engine, request.threads)
    accuracy = replace(request.mps, chi=None, error=choice.error) if choice.error else request.mps
    chain = prepare_chain(circuit, decomposed, accuracy, machine)
    sites, spill = _sites(chain, backend, request, machine)
    state = State(
        circuit,
        replace(request, threads=backend.threads),
        choice,
        backend.sampler(chain, sites),
        lambda: MpsProposer(chain, sites, mixtures_of(circuit, decomposed())),
    )
    state.chi, state._spill = chain.chi, spill
    state.truncation_error, state.centre_truncation_error = chain.truncation_error, chain.centre_truncation_error
    return state


def _sites(chain: Chain, backend: Backend, request: Request, machine: Machine) -> tuple[Sequence[Site], object]:
    """An MPS too large for memory goes to a temporary folder, which is returned too, and is streamed from there."""
    options = {"engine": request.engine, "device": request.device}
    cost = estimate(Workload.of(chain), machine, shots=1, threads=request.threads, **options)
    require_fit(cost, machine)
    indices, budget = range(len(chain.recipes)), RESIDENT_SHARE * machine.memory
    if _ESTIMATE_MARGIN * cost.mps_memory <= budget:
        return [site for _, site, _ in build_sites(chain, indices, backend)], None
    spill = tempfile.TemporaryDirectory(prefix="gbsmps-")
    store = MpsStore(Path(spill.name), chain, backend.engine)
    fill_store(store, indices, backend)
    return StoredSites(store, budget), spill
