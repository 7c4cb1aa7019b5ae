"""From a circuit and a request to a `State`, and from a state to its shots.

`gbsmps.sample(circuit, shots, tvd=…)` goes this way:

1. `request.checked_request` checks the settings.
2. `build_state` tilts the state towards a rare `total` or `herald`, if there is one. It then calls `settled_choice`,
   which has `pilot.loop.choose` find the cheapest sampler within the tvd.
3. `chosen_state` makes that sampler. An MPS is built by `simulation.mps`, and any other comes from the registry.
4. `State.sample` gathers `shot_batches`, which draws through `samplers.protocol.stream` and checks the shots' means.
"""

import tempfile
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
from gbsmps.runtime.device import CPU, Device
from gbsmps.runtime.errors import InputError
from gbsmps.runtime.limits import COUNT_BYTES, RESIDENT_SHARE, Seed, checked_seed
from gbsmps.runtime.progress import log
from gbsmps.runtime.units import format_bytes
from gbsmps.samplers.audit.bound import Audit, audit, known_audit
from gbsmps.samplers.audit.selected import SelectedProposer, among_selected
from gbsmps.samplers.audit.target import Target
from gbsmps.samplers.audit.weights import Proposer
from gbsmps.samplers.exact import ExactSampler
from gbsmps.samplers.mps.sampling.proposals import MpsProposer
from gbsmps.samplers.mps.tensors.sites import Site
from gbsmps.samplers.protocol import Sampler, stream
from gbsmps.samplers.registry import SAMPLERS, make_sampler
from gbsmps.samplers.tilt import Tilt
from gbsmps.simulation.cost.estimate import PROCESS_BYTES, estimate, require_fit
from gbsmps.simulation.cost.machine import this_machine
from gbsmps.simulation.cost.pilot import audit_shots_for
from gbsmps.simulation.cost.workload import Workload
from gbsmps.simulation.mps import build_sites, fill_store, prepare_chain
from gbsmps.simulation.pilot.cavity import briefly_audited
from gbsmps.simulation.pilot.choice import Choice
from gbsmps.simulation.pilot.loop import choose
from gbsmps.simulation.request import Request
from gbsmps.simulation.selecting import Trial, measure, measure_untruncated, try_selection
from gbsmps.simulation.warnings import (
    ExactMeans,
    MeanWatch,
    unless_piloted,
    warn_of_bias,
    warn_of_redraws,
    warn_of_refutation,
    warn_of_selection,
)

# The size of an MPS is only estimated before it is built. It is built in memory if so many times the estimate would
# fit. Otherwise it goes to disk, from where as many sites are loaded as really do fit.
_ESTIMATE_MARGIN = 4

# If a sampler keeps a smaller share of its shots than the pilot was told, the pilot runs again for so much of that.
_SHARE_MARGIN = 0.8


class State:
    """What `gbsmps.build` returns. Its methods and the attributes below are public; the constructor is not."""

    modes: int
    method: str  #: "mps", "cavity", "exact", or another name that was asked for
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
        trial: Trial | None,
    ) -> None:
        self.modes, self.method = sampler.modes, choice.method
        self._request, self._choice, self._sampler = request, choice, sampler
        self._proposer = proposer  # makes the shots that an audit weighs; None where the registry states the bound
        self._temporary_folder: object = None  # holds an MPS too large for memory, and lives as long as the state
        self._exact = ExactMeans(circuit)
        self._trial = trial  # of the selection, if there is one

    @property
    def success_rate(self) -> float:
        """The chance that a shot of the circuit has the `total` and `herald`.

        It is exact where a formula gives it, and else measured on all shots drawn so far, a first trial's included.
        """
        return self._trial.success_rate if self._trial else 1.0

    def __repr__(self) -> str:
        return f"<gbsmps.State: {self.modes} modes, {describe(self)}>"

    def sample(self, shots: int, seed: Seed = None) -> NDArray[np.int32]:
        """Draw shots. With one seed, a longer run begins with the shots of a shorter one.

        Args:
            shots: How many.
            seed: A whole number, a NumPy generator, or None for a fresh one.

        Returns:
            Counts, shots × modes.

        Raises:
            ValueError: If they do not fit in memory, or if `total` and `herald` would take more than `max_hours`.

        Example:
            >>> gbsmps.build(2 * np.eye(4), total=3).sample(2, seed=1).sum(axis=1).tolist()
            [3, 3]
        """
        counts = np.empty((holdable_shots(shots, self.modes), self.modes), np.int32)
        done = 0
        for batch in shot_batches(self, len(counts), checked_seed(seed)):
            counts[done : done + len(batch)] = batch
            done += len(batch)
        return counts

    def audit(self, shots: int | None = None, seed: Seed = None, *, points: int | None = None) -> Audit:
        """Bound the total variation distance between this state's shots and the truth.

        With no argument it is the bound that the pilot confirmed, which `plan` gives too. Any argument asks for a fresh
        audit.

        Args:
            shots: The audit's size, 2,000 by default: at least so many true probabilities are worked out. The cavity
                sampler gets one Markov chain for every eight of them, and never fewer than 64 chains.
            seed: A whole number, a NumPy generator, or None for a fresh one.
            points: The length of those chains. Longer ones give a lower bound, down to the true distance. By default
                it is what the pilot needed for the `tvd`, and else 32, or 8 above 1,024 modes. An MPS has no chains.

        Returns:
            The bound, its standard error, and what it rests on. A classical baseline gets the trivial bound 1.
            With `total` or `herald`, it holds for the selected shots. Where those cannot be audited themselves, it is
            a bound on all shots, and `divided_by` the share of them that is kept.

        Raises:
            ValueError: For a number out of range.

        Example:
            >>> gbsmps.build(2 * np.eye(4), method="exact").audit().bound
            0.0
        """
        is_fresh = any(each is not None for each in (shots, seed, points))
        if self.method == "cavity" and not (is_fresh or self._choice.audit):
            self._choice = briefly_audited(self._choice, self._request, lambda: 1.0)
        shots = limits.whole_number("shots", audit_shots_for(None) if shots is None else shots, limits.AUDIT_SHOTS)
        seed = checked_seed(seed)
        if points is not None:
            points = limits.whole_number("points", points, limits.AUDIT_POINTS)
        if self._choice.audit and not (is_fresh and self._proposer):
            return self._choice.audit
        if self._proposer is None:
            return known_audit(SAMPLERS[self.method].tvd_bound or 0)
        proposer = among_selected(self._proposer(), self._request.tilt)
        found = audit(proposer, self._choice.target, shots, seed, self._request.threads, points)
        warn_of_refutation(found.refuted)
        if self._trial is None or isinstance(proposer, SelectedProposer):
            return found
        return found.among(self._trial.kept_share)


def build_state(circuit: Model, request: Request) -> State:
    """Choose a sampler for the request, and make it ready to draw."""
    request = request.for_circuit(circuit)
    sampled = request.tilt.sampled if request.tilt else circuit
    # V = Vp + W is solved at most once, and only if the pilot or the sampler asks for it.
    decomposed = cache(partial(decompose_circuit, sampled, request.decomposition))
    choice = settled_choice(sampled, decomposed, request)
    state = chosen_state(sampled, decomposed, request, choice)
    if (trial := state._trial) and not request.tvd:
        warn_of_selection(trial.kept_share, state.truncation_error)
    return state


def settled_choice(circuit: Model, decomposed: Decomposed, request: Request) -> Choice:
    """The sampler to use, from the pilot. With a selection, `circuit` is the tilted one, and a tvd still holds."""
    tilt, tvd, hours = request.tilt, request.tvd, request.max_hours
    if not tilt:
        return choose(circuit, decomposed, request).require_met()

    @cache
    def estimated_share() -> float:
        if tilt.exact_share:
            return tilt.exact_share
        measured = measure_untruncated(tilt, hours)
        return measured.least_share(tilt.selection, hours) if tvd else measured.share

    # A distance may be divided by the true share or by the sampler's own. So an estimate by another sampler only
    # guides the pilot, and the one that it chooses has to bear it out.
    share: Callable[[], float] = estimated_share
    while True:
        choice = choose(circuit, decomposed, request, kept_share=share).require_met()
        if tilt.exact_share or not (tvd and choice.audit and choice.audit.bound and choice.sampler):
            return choice
        own_share = measure(choice.sampler, tilt, hours).least_share(tilt.selection, hours)
        if choice.audit.reach * share() <= tvd * own_share:
            return choice
        share = partial(float, _SHARE_MARGIN * own_share)


def chosen_state(circuit: Model, decomposed: Decomposed, request: Request, choice: Choice) -> State:
    """Make the sampler that `choice` names, or take over the one that the pilot has already made."""
    if choice.method == "mps":
        return _mps_state(circuit, decomposed, request, replace(choice, sampler=None))
    sampler = choice.sampler or target_sampler(choice.method, circuit, decomposed, choice.target)
    proposer = (lambda: sampler) if isinstance(sampler, Proposer) else None
    doubt = choice.audit.bound * choice.audit.divided_by if choice.audit else 0.0
    return State(circuit, request, choice, sampler, proposer, _trial(sampler, request, choice.method, doubt))


def target_sampler(
    method: str, circuit: Model, decomposed: Decomposed, target: Target, tilt: Tilt | None = None, device: Device = CPU
) -> Sampler:
    """Make any sampler but an MPS. Only the cavity sampler has a use for the `device`."""
    if method == "exact":
        return ExactSampler(circuit, ceiling=tilt.ceiling if tilt else None, table=target.table)
    if method == "cavity":
        return make_sampler(method, circuit, decomposed, target=target, device=device)
    return make_sampler(method, circuit, decomposed)


def _trial(sampler: Sampler, request: Request, method: str, lost_weight: float) -> Trial | None:
    return try_selection(sampler, request.tilt, method, request.max_hours, lost_weight) if request.tilt else None


def describe(state: State) -> str:
    """The sampler and its accuracy, in a few words."""
    if state._request.tvd:
        return f"tvd {state._request.tvd:g} by {state._choice}"
    return f"chi {state.chi}, truncation error {state.truncation_error:.3g}" if state.chi else f"method {state.method}"


def shot_batches(state: State, shots: int, seed: int) -> Iterator[NDArray[np.integer]]:
    """Yield the counts of so many shots, a batch at a time, and at the end warn of any bias in them.

    The exact means of selected shots are not known, so only unselected ones are checked.
    """
    trial, request = state._trial, state._request
    watch = MeanWatch(state._exact)
    redrawn = 0
    if trial:
        trial.require_affordable(shots, request.threads)
    elif isinstance(state._sampler, ExactSampler) and shots:  # no setting would lift a limit on a longer run
        state._sampler.require_affordable(min(shots, ExactSampler.block_size))
    for batch in stream(trial.sampler if trial else state._sampler, seed, [range(shots)], request.threads):
        redrawn += int(np.count_nonzero(batch.redrawn))
        if not trial:
            watch.add(batch.counts)
        yield batch.counts
    warn_of_redraws(redrawn / max(shots, 1))
    if trial:
        log.info("%.3g%% of the circuit's shots have %s.", 100 * state.success_rate, request.selection)
    elif bias := watch.bias(request.tvd):
        warn_of_bias(bias, state.method, state.truncation_error, request.mps.cutoff)


def holdable_shots(shots: int, modes: int) -> int:
    """`shots`, if so many fit in memory as one array."""
    shots = limits.whole_number("shots", shots, limits.SHOTS, least=0)
    needed = COUNT_BYTES * shots * modes
    if needed > PROCESS_BYTES and needed > (memory := this_machine().memory):  # asking takes as long as a small call
        raise InputError(
            f"{shots:,} shots of {modes} modes take {format_bytes(needed)}, but there is only "
            f"{format_bytes(memory)} of memory. `gbsmps sample` and the workflow stream them to disk."
        )
    return shots


def _mps_state(circuit: Model, decomposed: Decomposed, request: Request, choice: Choice) -> State:
    """Sweep the cuts, truncate them to the request's χ or the pilot's error, and build the sites."""
    machine = this_machine(Path(tempfile.gettempdir()))
    backend = request.backend
    accuracy = replace(request.mps, chi=None, error=choice.error) if choice.error else request.mps
    with unless_piloted(request.tvd):
        chain = prepare_chain(circuit, decomposed, accuracy, machine)
    cost = estimate(
        Workload.of(chain), machine, shots=1, threads=request.threads, engine=request.engine, device=request.device.name
    )
    require_fit(cost, machine)

    indices = range(len(chain.recipes))
    resident_bytes = RESIDENT_SHARE * machine.memory
    sites: Sequence[Site]
    if _ESTIMATE_MARGIN * cost.mps_memory <= resident_bytes:
        folder = None
        sites = [site for _, site, _ in build_sites(chain, indices, backend)]
    else:
        folder = tempfile.TemporaryDirectory(prefix="gbsmps-")
        store = MpsStore(Path(folder.name), chain, backend.engine)
        fill_store(store, indices, backend)
        sites = StoredSites(store, resident_bytes)

    sampler = backend.sampler(chain, sites)
    state = State(
        circuit,
        request,
        choice,
        sampler,
        proposer=lambda: MpsProposer(circuit, sampler, mixtures_of(circuit, decomposed())),
        trial=_trial(sampler, request, "mps", float(chain.lost.sum() + chain.cutoff_loss)),
    )
    state._temporary_folder = folder
    state.chi = chain.chi
    state.truncation_error = chain.truncation_error
    state.centre_truncation_error = chain.centre_truncation_error
    return state
