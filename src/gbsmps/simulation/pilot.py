"""The pilot run, which finds the cheapest sampler within a total variation distance.

It has a seed of its own, and its costs are those of the model's reference core. So the choice depends on the circuit
and the settings alone, and a seed still fixes the shots.
"""

import math
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gbsmps.circuits.model import Model
from gbsmps.decomposition.mixture import Mixture, mixtures_of
from gbsmps.decomposition.split import Decomposed, Decomposition, core_of
from gbsmps.runtime.errors import InputError
from gbsmps.runtime.limits import LEAST_ERROR
from gbsmps.runtime.progress import log
from gbsmps.runtime.units import format_count, format_seconds
from gbsmps.samplers.audit.bound import Audit, Target, WeightedProposals
from gbsmps.samplers.cavity.sampler import CavitySampler
from gbsmps.samplers.mps.cuts.assemble import Sweep, assemble, chi_for, sweep_orders
from gbsmps.samplers.mps.cuts.counting import chain_chi_for_error
from gbsmps.samplers.mps.sampling.proposals import MpsProposer
from gbsmps.simulation.cost.cavity import CavityLoad
from gbsmps.simulation.cost.estimate import estimate
from gbsmps.simulation.cost.machine import Machine
from gbsmps.simulation.cost.pilot import MOST_MPS_TRIALS, STAGE_SECONDS, audit_shots_for
from gbsmps.simulation.cost.workload import Workload
from gbsmps.simulation.mps import backend_for, build_sites
from gbsmps.simulation.request import Request
from gbsmps.simulation.warnings import warn_of_distance

_SEED = int.from_bytes(b"pilot")
_MARGIN = 3  # standard errors, by which a bound must lie under the target
_DOUBT = 4  # and by which it must lie above, to be given up. A first look misses the rare large weights.
_ROOM = 0.7  # the share of the target that is left for the bound, when those errors are as small as they get
_CAPS = (1.1, 1.25, 1.5, 2.0, 2.5, 3.0, 4.0, 6.0, 8.0, 12.0, 16.0, 24.0, 32.0, 48.0, 64.0, 96.0, 128.0, 192.0, 256.0)
_GUESSED_CAP = 4.0
_EFFORTS = (1, 3)  # times the usual evidence. The second is for a target that only the standard errors keep off.
_FIRST_LOOK, _MOST_SHOTS = 250, 10**7

# A choice is priced for a run of so many shots. An MPS is not tried past a stage's time, or past this memory.
_NOMINAL_SHOTS = 10**6
_MPS_BYTES = 4e9
_REFERENCE = Machine(cores=1, memory=np.inf)
_MODES_SWEPT_FIRST = 16  # their MPS is tried in a moment, and may spare a long search for a cap
_MODES_WORTH_SWEEPING = 512  # when the cavity sampler has met the target already


@dataclass(frozen=True)
class Choice:
    """A sampler, and what the pilot found out about it."""

    method: str
    target: Target
    audit: Audit | None = None
    shot_seconds: float = 0.0  #: on the reference core, with the building shared over a nominal run
    load: CavityLoad | None = None
    error: float | None = None  #: the truncation error to ask of an MPS
    chi: int | None = None
    sampler: CavitySampler | None = None  #: the pilot's own, which is ready to draw
    refusal: str | None = None  #: why the target cannot be met. The choice is then the nearest that was found.

    @property
    def reach(self) -> float:
        """The least tvd that it is sure to meet."""
        return self.audit.bound + _MARGIN * self.audit.bound_error if self.audit else 1.0

    @property
    def meets_target(self) -> bool:
        return self.reach <= (self.target.tvd or 1.0)

    def __str__(self) -> str:
        cavity = "the cavity sampler" + (f" with one proposal in {self.target.cap:g} kept" if self.target.cap else "")
        return f"{f'an MPS at chi = {self.chi:,}' if self.chi else cavity}, {self.audit}"

    def require_met(self) -> "Choice":
        if self.refusal:
            raise InputError(self.refusal)
        return self


def choose(circuit: Model, decomposed: Decomposed, request: Request) -> Choice:
    """What a request leaves open. Without a target, the cavity sampler is only checked."""
    if request.tvd:
        choice = _cheapest(circuit, decomposed(), request, request.tvd)
        if choice.meets_target:
            log.info("For tvd = %g the pilot chose %s.", request.tvd, choice)
        return choice
    if request.method != "cavity":
        return Choice(request.method or "mps", Target())
    choice = _CavityTrial(circuit, decomposed(), Target(), request.threads).choice(None)
    warn_of_distance(choice.audit.bound - choice.audit.bound_error if choice.audit else 0)
    return choice


def guess(circuit: Model, parts: list[Decomposition], request: Request) -> Choice:
    """What the pilot may choose for a circuit on which it takes many minutes, from its first look alone."""
    return _CavityTrial(circuit, parts, Target(request.tvd), request.threads).choice(_GUESSED_CAP)


def _cheapest(circuit: Model, parts: list[Decomposition], request: Request, tvd: float) -> Choice:
    tried: list[Choice] = []
    mps = _MpsTrial(circuit, parts, request, tvd)
    if request.method != "mps":
        cavity = _CavityTrial(circuit, parts, Target(tvd), request.threads)
        if request.method != "cavity" and circuit.modes <= _MODES_SWEPT_FIRST and mps.search(cavity.least_price):
            return mps.tried[-1]
        tried += cavity.search()
    price = tried[-1].shot_seconds if tried and tried[-1].meets_target else np.inf
    beyond = ""
    if circuit.by_sources:
        beyond = " An MPS of so many modes is not tried."
    elif request.method != "cavity" and (price == np.inf or circuit.modes <= _MODES_WORTH_SWEEPING):
        mps.search(price)
        tried, beyond = tried + mps.tried, mps.beyond
    if met := [choice for choice in tried if choice.meets_target]:
        return min(met, key=lambda choice: choice.shot_seconds)
    nearest = min(tried, key=lambda choice: choice.reach, default=Choice("mps", Target(tvd)))
    found = (
        f"The nearest is {nearest}, at about {format_seconds(1000 * nearest.shot_seconds)} of one core for 1,000 shots."
    )
    advice = f"Ask for tvd = {1.25 * nearest.reach:.2g}, or for" if nearest.reach < 0.75 else "Ask for"
    refusal = f"No affordable sampler was shown to be within tvd = {tvd:g}. {found if tried else ''}{beyond}"
    return replace(nearest, refusal=f"{refusal} {advice} a chi of your own.".replace("  ", " "))


class _CavityTrial:
    """The cavity sampler's proposals. The same ones show what every cap would give."""

    def __init__(self, circuit: Model, parts: list[Decomposition], target: Target, threads: int) -> None:
        self._sampler, self._target = CavitySampler(circuit, lambda: parts, target), target
        self._rank = len(core_of(parts[0]).pure) // 2
        self._evidence = WeightedProposals(self._sampler, _SEED, threads).weigh(
            min(_FIRST_LOOK, self._sampler.round), target.refinement
        )

    def choice(self, cap: float | None) -> Choice:
        load, sampler = self._load(cap), copy(self._sampler)
        sampler.target = self._target._replace(cap=cap)
        return Choice("cavity", sampler.target, self._evidence.audit(cap), load.shot_seconds, load, sampler=sampler)

    @property
    def least_price(self) -> float:
        """Of a shot, at the lowest cap that may still meet the target."""
        return self._load(next(filter(self._hopeful, (None, *_CAPS)), _CAPS[-1])).shot_seconds

    def search(self) -> list[Choice]:
        """The last meets the target, if any does."""
        load, tvd = self._load(None), self._target.tvd or 1.0
        careful = min(audit_shots_for(tvd), STAGE_SECONDS / 4 / (load.weight_seconds + load.value_seconds))
        for effort in _EFFORTS:
            if self._hopeful(_CAPS[-1]):
                self._evidence.weigh(math.ceil(effort * careful), self._target.refinement)
            tried = self._climb(int(effort * min(_MOST_SHOTS, STAGE_SECONDS / load.weight_seconds)), effort)
            if tried[-1].meets_target:
                break
        return tried

    def _climb(self, most: int, effort: int) -> list[Choice]:
        """From the cheapest up until one meets the target: no rejection, and then ever higher caps."""
        tried = [self.choice(None)]
        for cap in _CAPS:
            if tried[-1].meets_target:
                break
            while self._hopeful(cap) and not self.choice(cap).meets_target:
                enough = min(most, 2 * self._evidence.proposals)
                if not self._evidence.steady(self._target._replace(cap=cap), enough, effort):
                    break
            tried.append(self.choice(cap))
        return tried

    def _hopeful(self, cap: float | None) -> bool:
        found = self._evidence.audit(cap)
        return found.bound - _DOUBT * found.bound_error <= _ROOM * (self._target.tvd or 1.0)

    def _load(self, cap: float | None) -> CavityLoad:
        weights = self._evidence.weights
        nodes, estimates = np.mean([(each.nodes.mean(), each.estimates.mean()) for each in weights], axis=0)
        return CavityLoad(self._sampler.modes, len(weights), self._rank, float(nodes), cap, float(estimates))


class _TooCostlyError(Exception):
    """Says what the next MPS would take."""


class _MpsTrial:
    """MPSs of ever smaller truncation error. The bound goes about as its root."""

    def __init__(self, circuit: Model, parts: list[Decomposition], request: Request, tvd: float) -> None:
        self._circuit, self._parts, self._request, self._tvd = circuit, parts, request, tvd
        self._error: float | None = max(LEAST_ERROR, tvd**2)  # of the next MPS, if one is worth trying
        self.tried: list[Choice] = []
        self.beyond = ""  #: what the next would take, if the last search found that too much

    def search(self, price: float) -> bool:
        """Go on until one meets the target, or a shot would cost more than `price`. True if the last meets it."""
        self.beyond = ""
        while self._error and len(self.tried) < MOST_MPS_TRIALS:
            seen = self.tried[-1].reach if self.tried else 1.0
            try:
                choice, lost = self._try(self._error, price)
            except _TooCostlyError as error:
                self.beyond = f" {error}"
                break
            self.tried.append(choice)
            if choice.meets_target:
                return True
            stalled = self._error == LEAST_ERROR or choice.reach > 0.95 * seen
            smaller = min(self._error, lost) * min(0.5, (0.9 * self._tvd / choice.reach) ** 2)
            self._error = None if stalled else max(LEAST_ERROR, smaller)
        return False

    def _try(self, error: float, price: float) -> tuple[Choice, float]:
        """The audited MPS for `error`, and the truncation error that it has."""
        circuit, request, sweeps = self._circuit, self._request, self._sweeps
        backend = backend_for("cpu", "dense" if request.device == "gpu" else request.engine, request.threads)
        shots, target = audit_shots_for(self._tvd), Target(self._tvd)

        def shot_seconds(workload: Workload) -> float:
            cost = estimate(workload, _REFERENCE, shots=_NOMINAL_SHOTS, engine=backend.engine)
            each = (cost.build_seconds + cost.sample_seconds) / _NOMINAL_SHOTS
            if each >= price or cost.build_seconds + shots * each > STAGE_SECONDS or cost.memory > _MPS_BYTES:
                raise _TooCostlyError(
                    f"An MPS would need chi = {format_count(workload.chi)} or more, at about "
                    f"{format_seconds(1000 * each)} for 1,000 shots."
                )
            return each

        best = [min(part.values(), key=lambda swept: chain_chi_for_error(swept.spectra, error)) for part in sweeps]
        counted = max(chain_chi_for_error(swept.spectra, error) for swept in best)
        shot_seconds(Workload.counted(circuit.modes, counted, [q for swept in best for q in swept.spectra]))
        chain = assemble(circuit, self._parts, sweeps, chi_for(sweeps, error), error, request.mps.cutoff)
        seconds = shot_seconds(Workload.of(chain))
        sites = [site for _, site, _ in build_sites(chain, range(len(chain.recipes)), backend)]
        evidence = WeightedProposals(MpsProposer(chain, sites, self._mixtures), _SEED, request.threads)
        found = evidence.weigh(shots, target.refinement).audit(None)
        return Choice("mps", target, found, seconds, error=error, chi=chain.chi), chain.truncation_error

    @cached_property
    def _sweeps(self) -> list[dict[str, Sweep]]:
        return sweep_orders(self._parts, self._request.mps.order)

    @cached_property
    def _mixtures(self) -> list[Mixture]:
        return mixtures_of(self._circuit, self._parts)
