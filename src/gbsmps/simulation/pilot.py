"""The pilot run, which finds the cheapest sampler within a total variation distance.

It has a seed of its own, and its costs are those of the model's reference core. So the choice depends on the circuit
and the settings alone, and a seed still fixes the shots.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gbsmps.circuits.model import Model
from gbsmps.decomposition.mixture import Mixture, mixtures_of
from gbsmps.decomposition.split import Decomposed, Decomposition
from gbsmps.runtime.device import CPU
from gbsmps.runtime.errors import InputError
from gbsmps.runtime.limits import LEAST_ERROR, LEAST_TVD, cavity_block
from gbsmps.runtime.progress import log
from gbsmps.runtime.threads import serial_blas
from gbsmps.runtime.units import format_count, format_seconds
from gbsmps.samplers.audit.bound import Audit, Findings, audit, known_audit
from gbsmps.samplers.audit.evidence import Auditor, Extent
from gbsmps.samplers.audit.selected import is_audited_directly
from gbsmps.samplers.audit.target import NO_TARGET, Target
from gbsmps.samplers.audit.weights import weights
from gbsmps.samplers.cavity.sampler import CavitySampler
from gbsmps.samplers.exact import CHEAP_SECONDS, ExactSampler, exact_shot_seconds
from gbsmps.samplers.mps.cuts.assemble import Sweep, assemble, chi_for, sweep_orders
from gbsmps.samplers.mps.cuts.counting import chain_chi_for_error
from gbsmps.samplers.mps.sampling.proposals import MpsProposer
from gbsmps.samplers.protocol import Sampler
from gbsmps.simulation.cap_search import PILOT_SEED, CapSearch, rank_of
from gbsmps.simulation.cost.cavity import CavityLoad
from gbsmps.simulation.cost.estimate import estimate
from gbsmps.simulation.cost.machine import Machine
from gbsmps.simulation.cost.pilot import MOST_MPS_TRIALS, NOMINAL_SHOTS, STAGE_SECONDS, audit_shots_for
from gbsmps.simulation.cost.workload import Workload
from gbsmps.simulation.mps import build_sites
from gbsmps.simulation.request import Request
from gbsmps.simulation.warnings import warn_of_distance
from gbsmps.truth.loop_hafnians.estimate import LoopHafnians

_GUESSED_CAP = 1.25
_GLANCE_SHOTS = 250
_BRIEF_POINTS, _BRIEF_CHECK_SECONDS = 32, 1.0
_SUSPECT = 0.15  # a glance's E(1 - w)₊, from which the cavity sampler gets a proper audit

# A refusal advises a tvd so many times the least that can be shown, unless that is too near 1 to promise anything.
_ADVICE_MARGIN = 1.5
_LOOSEST_ADVICE = 0.9

# An MPS is not tried past a stage's time, or past this memory.
_MPS_BYTES = 4e9
_REFERENCE = Machine(cores=1, memory=np.inf)
_MODES_SWEPT_FIRST = 64  # their MPS is tried in a moment, and may spare a long search for a cap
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
    sampler: Sampler | None = None  #: the pilot's own, which is ready to draw
    refusal: str | None = None  #: why the target cannot be met. The choice is then the nearest that was found.
    #: The share of the shots that a selection keeps, if `target` and `audit` are on all shots. Else 1.
    kept_share: float = 1.0

    @property
    def reach(self) -> float:
        """The bound on the shots that are returned, plus three standard errors."""
        return self.audit.reach / self.kept_share if self.audit else 1.0

    @property
    def meets_target(self) -> bool:
        return (self.audit.reach if self.audit else 1.0) <= (self.target.tvd or 1.0)

    def __str__(self) -> str:
        if self.method == "exact":
            return "the exact sampler"
        found = self.audit and self.audit.among(self.kept_share)
        if self.chi:
            return f"an MPS at chi = {self.chi:,}, {found}"
        kept = (
            f"{self.audit.acceptance:.0%} of its proposals kept" if self.audit and self.target.cap else "no rejection"
        )
        return f"the cavity sampler with {kept}, {found}"

    def require_met(self) -> "Choice":
        if self.refusal:
            raise InputError(self.refusal)
        return self


def choose(
    circuit: Model, decomposed: Decomposed, request: Request, *, audited: bool = False, kept_share: float = 1.0
) -> Choice:
    """What a request leaves open. Without a tvd, the cavity sampler is sure to get a bound only if `audited`.

    A selection keeps at least the `kept_share` of the shots.
    """
    if request.tvd:
        choice = _cheapest(circuit, decomposed(), request, request.tvd, kept_share)
        if choice.meets_target:
            log.info("For tvd = %g the pilot chose %s.", request.tvd, choice)
        return choice
    if request.method != "cavity":
        return Choice(request.method or "mps", Target())
    choice = _plain_cavity(circuit, decomposed(), request, audited=audited or bool(request.selection))
    warn_of_distance(choice.audit.bound - choice.audit.bound_error if choice.audit else 0, circuit)
    return choice


def guess(circuit: Model, parts: list[Decomposition], request: Request) -> Choice:
    """What the pilot may choose for a circuit on which it takes many minutes, from a few proposals alone."""
    return _plain_cavity(circuit, parts, request, audited=True, target=Target(request.tvd, _GUESSED_CAP))


def _plain_cavity(
    circuit: Model, parts: list[Decomposition], request: Request, *, audited: bool, target: Target = NO_TARGET
) -> Choice:
    """A glance at a few weights shows whether the sampler suits the state. If it may not, it is `audited` briefly."""
    sampler = CavitySampler(circuit, lambda: parts, target, request.device)
    shots, found, device = min(_GLANCE_SHOTS, cavity_block(circuit.modes)), None, request.device
    with serial_blas():
        proposals = sampler.propose(PILOT_SEED, 0, shots)
    glances = (
        weights(LoopHafnians(mixture.pairs, device).plain(own.counts, own.gamma).logs, own.implied)
        for mixture, own in zip(sampler.mixtures, proposals, strict=True)
    )
    if audited or sum((1 - seen).clip(min=0).mean() for seen in glances) > _SUSPECT:
        found = _brief_audit(sampler, Extent(shots, points=1), request.threads)
        if found.bound > _SUSPECT and found.exact_share == 1:  # on so small a state, chains cost little
            found = _brief_audit(sampler, Extent(shots // 2, _BRIEF_POINTS), request.threads)
    nodes = np.mean([np.count_nonzero(device.get(own.counts), axis=1) for own in proposals])
    load = CavityLoad(circuit.modes, len(parts), rank_of(parts), float(nodes), target.cap, device=device.name)
    return Choice("cavity", target, found, load.shot_seconds, load, sampler=sampler)


def _brief_audit(sampler: CavitySampler, extent: Extent, threads: int) -> Audit:
    evidence = Auditor(sampler, sampler.target).gather(extent, PILOT_SEED, threads)
    return Findings.checked(sampler, evidence, PILOT_SEED, _BRIEF_CHECK_SECONDS).audit(sampler.target.cap)


def _cheapest(circuit: Model, parts: list[Decomposition], request: Request, tvd: float, kept_share: float) -> Choice:
    """A sampler whose selected shots cannot be audited themselves must be within `kept_share` times the tvd."""
    tried = [] if request.method else _exact_if_affordable(circuit, request, tvd)
    if request.selection and _price(tried) <= CHEAP_SECONDS:  # the audits of selected shots would cost more
        return tried[0]
    beyond = ""
    cavity_share = 1.0 if is_audited_directly(request.tilt) else kept_share
    tries_cavity = request.method != "mps" and tvd * cavity_share >= LEAST_TVD
    tries_mps = request.method != "cavity" and tvd * kept_share >= LEAST_TVD
    mps = _MpsTrial(circuit, parts, request, tvd * kept_share, kept_share)
    if tries_cavity:
        caps = CapSearch(circuit, parts, tvd * cavity_share, request.threads, request.tilt, request.device)
        if tries_mps and circuit.modes <= _MODES_SWEPT_FIRST and mps.search(min(caps.least_price, _price(tried))):
            return mps.tried[-1]
        if caps.least_price <= _price(tried):
            sampler, audited, load = caps.search()
            cavity = Choice("cavity", sampler.target, audited, load.shot_seconds, load, sampler=sampler)
            tried.append(replace(cavity, kept_share=cavity_share))
    if circuit.by_sources:
        beyond = " An MPS of so many modes is not tried."
    elif tries_mps and (math.isinf(_price(tried)) or circuit.modes <= _MODES_WORTH_SWEEPING):
        mps.search(_price(tried))
        tried, beyond = tried + mps.tried, mps.beyond
    if met := [choice for choice in tried if choice.meets_target]:
        return min(met, key=lambda choice: choice.shot_seconds)
    if not (tries_cavity or tries_mps):
        return Choice("mps", Target(tvd), refusal=_why_too_few_are_kept(request, tvd, kept_share))
    nearest = min(tried, key=lambda choice: choice.reach, default=Choice("mps", Target(tvd)))
    worker = "core" if request.device is CPU else "GPU"
    time = format_seconds(1000 * nearest.shot_seconds)
    found = f"The nearest is {nearest}, at about {time} of one {worker} for 1,000 shots."
    advice = f"Ask for tvd = {1.25 * nearest.reach:.2g}, or for" if nearest.reach < 0.75 else "Ask for"
    refusal = f"No affordable sampler was shown to be within tvd = {tvd:g}. {found if tried else ''}{beyond}"
    return replace(nearest, refusal=f"{refusal} {advice} a chi of your own.".replace("  ", " "))


def _exact_if_affordable(circuit: Model, request: Request, tvd: float) -> list[Choice]:
    """The exact sampler, if a block of its shots takes no longer than a stage of the pilot may."""
    ceiling = request.tilt.ceiling if request.tilt else None
    seconds = exact_shot_seconds(circuit, ceiling)
    if seconds * ExactSampler.block_size > STAGE_SECONDS:
        return []
    return [Choice("exact", Target(tvd), known_audit(0), seconds, sampler=ExactSampler(circuit, ceiling=ceiling))]


def _price(tried: list[Choice]) -> float:
    """Of a shot of the cheapest that meets its target."""
    return min((choice.shot_seconds for choice in tried if choice.meets_target), default=math.inf)


def _why_too_few_are_kept(request: Request, tvd: float, kept_share: float) -> str:
    advised = _ADVICE_MARGIN * LEAST_TVD / kept_share
    looser = f"tvd = {advised:.2g}, or for " if advised < _LOOSEST_ADVICE else ""
    return (
        f"Only {100 * kept_share:.2g}% of the shots are kept for {request.selection}, so the sampler must be within "
        f"{tvd * kept_share:.1g} for those to be within tvd = {tvd:g}, and no audit can show that. "
        f"Ask for {looser}a chi of your own."
    )


class _TooCostlyError(Exception):
    """Says what the next MPS would take."""


class _MpsTrial:
    """MPSs of ever smaller truncation error. The bound goes about as its root."""

    def __init__(
        self, circuit: Model, parts: list[Decomposition], request: Request, tvd: float, kept_share: float
    ) -> None:
        """`tvd` is for all shots, of which a selection keeps the `kept_share`."""
        self._kept_share = kept_share
        self._circuit, self._parts, self._request, self._tvd = circuit, parts, request, tvd
        self._error: float | None = max(LEAST_ERROR, tvd**2)  # of the next MPS, if one is worth trying
        self.tried: list[Choice] = []
        self.beyond = ""  #: what the next would take, if the last search found that too much

    def search(self, price: float) -> bool:
        """Go on until one meets the target, or a shot would cost more than `price`. True if the last meets it."""
        self.beyond = ""
        while self._error and len(self.tried) < MOST_MPS_TRIALS:
            seen = self.tried[-1].reach * self._kept_share if self.tried else 1.0
            try:
                choice, lost = self._try(self._error, price)
            except _TooCostlyError as error:
                self.beyond = f" {error}"
                break
            self.tried.append(replace(choice, kept_share=self._kept_share))
            if choice.meets_target:
                return True
            stalled = self._error == LEAST_ERROR or choice.reach > 0.95 * seen
            smaller = min(self._error, lost) * min(0.5, (0.9 * self._tvd / choice.reach) ** 2)
            self._error = None if stalled else max(LEAST_ERROR, smaller)
        return False

    def _try(self, error: float, price: float) -> tuple[Choice, float]:
        """The audited MPS for `error`, and the truncation error that it has."""
        circuit, request, sweeps = self._circuit, self._request, self._sweeps
        backend = request.backend
        shots, target = audit_shots_for(self._tvd), Target(self._tvd)

        def shot_seconds(workload: Workload) -> float:
            cost = estimate(
                workload, _REFERENCE, shots=NOMINAL_SHOTS, engine=backend.engine, device=backend.device.name
            )
            each = (cost.build_seconds + cost.sample_seconds) / NOMINAL_SHOTS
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
        found = audit(
            MpsProposer(circuit, backend.sampler(chain, sites), self._mixtures),
            target,
            shots,
            PILOT_SEED,
            request.threads,
        )
        return Choice("mps", target, found, seconds, error=error, chi=chain.chi), chain.truncation_error

    @cached_property
    def _sweeps(self) -> list[dict[str, Sweep]]:
        return sweep_orders(self._parts, self._request.mps.order)

    @cached_property
    def _mixtures(self) -> list[Mixture]:
        return mixtures_of(self._circuit, self._parts)
