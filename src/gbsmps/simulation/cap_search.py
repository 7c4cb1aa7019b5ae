"""The pilot's search for the cavity sampler's cheapest cap.

One set of Markov chains gives the bound at every cap. A lower cap makes cheaper shots, but needs longer chains to be
shown good enough. So after each audit the search forecasts, for every cap, the audit that would meet the target. It
runs the one for which that audit and a nominal run together cost least, until nothing is left to gain.
"""

import math
from copy import copy
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gbsmps.circuits.model import Model
from gbsmps.decomposition.split import Decomposition, core_of
from gbsmps.runtime.device import CPU, Device
from gbsmps.runtime.limits import AUDIT_POINTS, AUDIT_POOL, SHOTS_PER_CHAIN, chains_per_block
from gbsmps.runtime.progress import log
from gbsmps.samplers.audit.bound import MARGIN, Audit, Findings, Terms
from gbsmps.samplers.audit.evidence import Auditor, Evidence, Extent, join_rows
from gbsmps.samplers.audit.selected import SelectedProposer, among_selected
from gbsmps.samplers.audit.target import Target
from gbsmps.samplers.cavity.sampler import CavitySampler
from gbsmps.samplers.tilt import Tilt
from gbsmps.simulation.cost.cavity import CavityLoad
from gbsmps.simulation.cost.pilot import CAP_SECONDS, CHEAPER_CAP_SECONDS, NOMINAL_SHOTS

PILOT_SEED = int.from_bytes(b"pilot")

_CAPS = (None, 1.0, 1.1, 1.25, 1.5, 2.0, 2.5, 3.0, 4.0, 6.0, 8.0, 12.0, 16.0, 24.0, 32.0, 48.0, 64.0, 128.0, 256.0)
_FIRST_POINTS, _SCOUTING_BLOCKS = 16, 2  # the first look has so many blocks of chains of so many points
_LONGEST_LEAP = 12  # the most that the chains are lengthened by on one forecast
_FEWEST_CHAINS = 64  # that may vouch for a sampler, or four blocks if that is fewer
_MOST_AUDITS = 12
_AIMS = (
    0.62,
    0.8,
)  # of what the allowance leaves of the target: the shares that the chains' bound may be planned to take
_ERRORS = MARGIN + 1.2  # the standard errors that are fitted into the rest, so that most audits pass
_FASTEST_FALL, _SLOWEST_FALL = 0.45, 0.1  # a bound falls as such a power of the chains' length
_CHEAPER_CAP_SHOTS = 20_000  # the time of so many plain shots may be spent on a cheaper cap, too
_BUDGET_SHARE = 0.7  # of what is left of the budget, that such chains take. The rest is for measuring E g.
_QUIET_SECONDS = 5  # an audit that is shorter is not announced


class Outcome(NamedTuple):
    """The cheapest sampler that meets the target, or else the nearest."""

    sampler: CavitySampler
    audit: Audit
    load: CavityLoad


class _Forecast(NamedTuple):
    """What it would take to show that a cap meets the target. Times are on the reference core."""

    cap: float | None
    extent: Extent  #: of the new evidence. Without chains, only the share that is kept is to be measured better.
    audit_seconds: float
    total_seconds: float  #: with a nominal run


def rank_of(parts: list[Decomposition]) -> int:
    """The rank of the first part's pair matrix B."""
    return len(core_of(parts[0]).pure) // 2


class CapSearch:
    """Finds the cheapest cap that meets `tvd`. Making it runs a first, small audit, whose estimates are checked.

    With a `tilt`, it audits the selected shots where that is possible.
    """

    def __init__(
        self,
        circuit: Model,
        parts: list[Decomposition],
        tvd: float,
        threads: int,
        tilt: Tilt | None = None,
        device: Device = CPU,
    ) -> None:
        self._sampler, self._rank = CavitySampler(circuit, lambda: parts, Target(tvd), device), rank_of(parts)
        self._tvd, self._threads, self._audits = tvd, threads, 1
        proposer = among_selected(self._sampler, tilt)
        self._kept_share = proposer.share if isinstance(proposer, SelectedProposer) else 1.0
        self._auditor = Auditor(proposer, self._sampler.target)
        self._scouts = min(128, _SCOUTING_BLOCKS * chains_per_block(circuit.modes)) * math.isqrt(device.scale)
        self._fewest = min(_FEWEST_CHAINS, 4 * chains_per_block(circuit.modes))
        first = Extent(self._scouts, SHOTS_PER_CHAIN if circuit.by_sources else _FIRST_POINTS)
        evidence = self._auditor.gather(first, PILOT_SEED, threads, what="The pilot's first look")
        self._take(Findings.checked(proposer, evidence, PILOT_SEED))
        self._spent = self._audit_seconds(self._load, first)
        self._falls = dict.fromkeys(_CAPS, _FASTEST_FALL)

    @property
    def least_price(self) -> float:
        """Of a shot, at the cap that looks best so far, with the rest of the search shared over a nominal run."""
        return min((each.total_seconds for each in self._forecasts()), default=math.inf) / NOMINAL_SHOTS

    def search(self) -> Outcome:
        met: list[Outcome] = []
        while True:
            met += map(self._outcome, [cap for cap in _CAPS if self._meets(cap)][:1])
            if met and met[-1].audit.refuted:
                return met[-1]
            best = min(met, key=lambda outcome: outcome.load.shot_seconds, default=None)
            forecast = self._worth_trying(best)
            nearest = min(_CAPS, key=lambda cap: self._terms[cap].reach)
            if forecast and self._audits < _MOST_AUDITS:
                self._audit(forecast.cap, forecast.extent)
            elif not best and self._needs_more_chains(nearest):
                self._audit(nearest, Extent(self._fewest, self._points))
            else:
                return best or self._outcome(nearest)

    def _measures_kept(self, cap: float | None) -> bool:
        """Whether E g has to be measured. Without rejection and selection it is 1."""
        return bool(cap) or self._findings.selected

    def _audit_seconds(self, load: CavityLoad, extent: Extent) -> float:
        """With the proposals that a selection throws away."""
        proposals = max(extent.proposals, AUDIT_POOL * extent.chains) / self._kept_share
        return load.audit_seconds(extent.chains, extent.points, math.ceil(proposals))

    @property
    def _budget(self) -> float:
        """The seconds that the whole search keeps to, if it can."""
        return max(CHEAPER_CAP_SECONDS, min(_CHEAPER_CAP_SHOTS * self._load.shot_seconds, CAP_SECONDS))

    @property
    def _is_early(self) -> bool:
        """Whether enough of the budget is left for an audit whose chains are shortened to fit."""
        return self._spent < self._budget / 2

    def _needs_more_chains(self, cap: float | None) -> bool:
        """A large circuit's first look has too few to vouch for a cap, or to rule out one that is within its errors."""
        if self._chains >= self._fewest:
            return False
        terms, seconds = self._terms[cap], self._audit_seconds(self._load, Extent(self._fewest, self._points))
        may_meet = terms.chains + terms.allowance - MARGIN * terms.error <= self._tvd
        return terms.reach <= self._tvd or (may_meet and self._spent + seconds <= CAP_SECONDS)

    def _meets(self, cap: float | None) -> bool:
        return self._chains >= self._fewest and self._terms[cap].reach <= self._tvd

    def _outcome(self, cap: float | None) -> Outcome:
        found, sampler = self._findings.audit(cap), copy(self._sampler)
        per_chain = math.ceil(self._proposals / self._chains)
        sampler.target = Target(self._tvd, cap, found.points, per_chain if self._measures_kept(cap) else None)
        load = replace(self._load, cap=cap, points=found.points, proposals_per_chain=sampler.target.proposals_per_chain)
        return Outcome(sampler, found, load)

    def _worth_trying(self, best: Outcome | None) -> _Forecast | None:
        """The search keeps to a short budget while that promises a sampler, and else takes the quickest way to one."""
        price = NOMINAL_SHOTS * best.load.shot_seconds if best else math.inf
        forecasts = [each for each in self._forecasts() if each.total_seconds < price]
        if affordable := [each for each in forecasts if self._spent + each.audit_seconds <= self._budget]:
            return min(affordable, key=lambda each: each.total_seconds)
        if not best and self._is_early:
            return min(forecasts, key=lambda each: each.total_seconds, default=None)
        quickest = min((each.audit_seconds for each in forecasts), default=0)
        nearly = [each for each in forecasts if each.audit_seconds <= 1.2 * quickest]
        return None if best else min(nearly, key=lambda each: each.total_seconds, default=None)

    def _forecasts(self) -> list[_Forecast]:
        found = []
        for cap, terms in self._terms.items():
            extents = [self._new_chains(cap, terms, aim) for aim in _AIMS] + [
                self._more_proposals(terms) if self._measures_kept(cap) else None
            ]
            for extent in filter(None, extents):
                load = replace(self._load, cap=cap)
                seconds = self._audit_seconds(load, extent)
                if self._spent + seconds <= CAP_SECONDS:
                    found.append(_Forecast(cap, extent, seconds, seconds + NOMINAL_SHOTS * load.shot_seconds))
        return found

    def _more_proposals(self, terms: Terms) -> Extent | None:
        """Where the chains are good enough, and only E g is not known well enough."""
        slack = (self._tvd - terms.allowance - (terms.chains + terms.optimistic) / 2) / (MARGIN + 0.5)
        variance = slack**2 - terms.chain_error**2 - terms.unseen**2
        if slack <= 0 or variance <= 0 or self._chains < self._fewest:
            return None
        return Extent(0, 1, max(self._proposals // 2, self._proposals_for(terms, variance)))

    def _new_chains(self, cap: float | None, terms: Terms, share: float) -> Extent | None:
        """Chains that are long enough for their bound to take this `share`, and so many that the errors fit too."""
        chains, points = self._chains, self._points
        room, bound = self._tvd - terms.allowance, max(terms.optimistic, 1e-12)
        if room <= 0:
            return None
        aim = min(bound, share * room)
        longer = math.exp(min(math.log(bound / aim) / self._falls[cap], math.log(AUDIT_POINTS)))
        error = (room - aim) / _ERRORS / math.sqrt(2)  # the chains take half of the variance
        by_scatter = chains * (terms.chain_error * aim / bound / error) ** 2
        wanted = max(self._fewest, by_scatter, chains * terms.unseen / error)
        if longer * points > AUDIT_POINTS:
            return None
        proposals = self._proposals_for(terms, error**2) if self._measures_kept(cap) else 0
        return Extent(self._whole_blocks(wanted), math.ceil(longer * points), proposals)

    def _audit(self, cap: float | None, extent: Extent) -> None:
        """A forecast of far longer chains is first tested on a few, and one of far more proposals in stages."""
        points = self._points
        if extent.chains and extent.points > _LONGEST_LEAP * points:
            extent = Extent(self._scouts, 2 * math.isqrt(extent.points * points))
        # A forecast rests on few chains. Before one overruns the budget, shorter chains may do at a higher cap.
        if extent.chains and self._is_early:
            share = _BUDGET_SHARE * (self._budget - self._spent) / self._load.audit_seconds(*extent[:2])
            if self._spent + self._load.audit_seconds(*extent) > self._budget and share < 1:
                extent = extent._replace(points=max(points, int(share * extent.points)))
        most_proposals = _LONGEST_LEAP * max(self._proposals, AUDIT_POOL * extent.chains)
        extent = extent._replace(proposals=min(extent.proposals, most_proposals))
        seconds = self._audit_seconds(self._load, extent)
        if seconds > _QUIET_SECONDS:
            aim = f"a cap of {cap:g}" if cap else "no rejection"
            log.info("The pilot tries %s, which takes about %s.", aim, self._load.in_words(seconds))
        self._auditor.target = Target(self._tvd, cap)
        new = self._auditor.gather(extent, PILOT_SEED + self._audits, self._threads, what="The pilot")
        self._spent, self._audits = self._spent + seconds, self._audits + 1

        # Every proposal ever weighed counts towards E g. New chains replace the old.
        both = [_with_proposals(*pair) for pair in zip(self._findings.evidence, new, strict=True)]
        self._take(self._findings._replace(evidence=both))
        if extent.chains:
            shorter = self._terms
            self._take(
                self._findings._replace(
                    evidence=[old._replace(chains=part.chains) for old, part in zip(both, new, strict=True)]
                )
            )
            if extent.points > 2 * points:
                self._falls = {cap: _fall(shorter[cap], self._terms[cap], extent.points / points) for cap in _CAPS}

    def _take(self, findings: Findings) -> None:
        evidence = findings.evidence
        self._findings, self._terms = findings, {cap: findings.terms(cap) for cap in _CAPS}
        self._chains, self._points = evidence[0].chains.weights.shape
        self._proposals = len(evidence[0].weighed.weights)
        self._load = CavityLoad(
            modes=self._sampler.modes,
            parts=len(evidence),
            rank=self._rank,
            nodes=float(np.mean([each.weighed.nodes.mean() for each in evidence])),
            estimates=float(np.mean([each.chains.estimates.mean() for each in evidence])),
            rough_estimates=float(np.mean([each.weighed.estimates.mean() for each in evidence])),
            device=self._sampler.device.name,
        )

    def _proposals_for(self, terms: Terms, variance: float) -> int:
        """The further ones with which the error of E g adds so much to the bound's variance."""
        return max(0, math.ceil(self._proposals * (terms.kept_error**2 / variance - 1)))

    def _whole_blocks(self, chains: float) -> int:
        size = chains_per_block(self._sampler.modes)
        return size * math.ceil(chains / size)


def _with_proposals(evidence: Evidence, more: Evidence) -> Evidence:
    return evidence._replace(
        weighed=join_rows([evidence.weighed, more.weighed]), pool=join_rows([evidence.pool, more.pool])
    )


def _fall(shorter: Terms, longer: Terms, lengthening: float) -> float:
    """The power of the chains' length as which the bound has fallen, with the benefit of one standard error each."""
    ratio = (shorter.optimistic + shorter.chain_error) / max(longer.optimistic - longer.chain_error, 1e-12)
    return float(np.clip(math.log(ratio + 1e-12) / math.log(lengthening), _SLOWEST_FALL, _FASTEST_FALL))
