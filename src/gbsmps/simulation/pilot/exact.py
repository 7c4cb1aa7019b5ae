"""The exact sampler as a candidate. Its distance is at most the chance that a shot outgrows its table."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial

from gbsmps.circuits.model import Model
from gbsmps.runtime.threads import serial_blas
from gbsmps.samplers.audit.bound import Audit, known_audit
from gbsmps.samplers.audit.target import Target
from gbsmps.samplers.exact import CHEAP_SECONDS, LARGEST_TABLE, QUICK_TABLE, ExactSampler, cost_if_possible
from gbsmps.simulation.pilot.choice import PILOT_SEED, Choice, Offer, Task
from gbsmps.simulation.request import Request

_TABLES = (4 * QUICK_TABLE, QUICK_TABLE, QUICK_TABLE // 4, QUICK_TABLE // 16)
# The shares of the shots that may outgrow the largest table before `method="exact"` limits it, and that may then.
_RARE, _TOLERABLE = 1e-4, 0.1


class ExactCandidate:
    """One offer for each size of table."""

    def __init__(self, task: Task) -> None:
        self._task, self._ceiling = task, task.request.ceiling
        self._cost = cache(partial(cost_if_possible, task.circuit, self._ceiling))
        self._untried, self._uncounted = list(_TABLES), list[Choice]()

    def if_cheap(self) -> Choice | None:
        """One that spares the pilot. A run that names its tvd is taken to be long, unless it also selects."""
        request = self._task.request
        most = CHEAP_SECONDS if request.by_default or request.selection else CHEAP_SECONDS / 20
        cheap = (self._limited(table) for table in _TABLES if self._cost(table).shot_seconds <= most)
        return next((choice for choice in cheap if choice.reach <= self._task.tvd / 2), None)

    def offers(self) -> list[Offer]:
        """The exact limit on that chance is free. Where it is too loose, the shots of one block are counted."""
        task, block = self._task, ExactSampler.block_size
        offers = [
            Offer(0, partial(self._try, table), cost.shot_seconds)
            for table in self._untried
            if (cost := self._cost(table)).shot_seconds * block <= task.seconds and cost.inexact_share < _TOLERABLE
        ]
        for choice in self._uncounted:
            if self._cost(choice.target.table).inexact_share <= task.tvd * task.kept_share():
                offers.append(Offer(block * choice.shot_seconds, partial(self._count, choice), choice.shot_seconds))
        return offers

    def _limited(self, table: int) -> Choice:
        sampler = ExactSampler(self._task.circuit, ceiling=self._ceiling, table=table)
        found = _limit(sampler, self._task.kept_share)
        return Choice("exact", Target(self._task.tvd, table=table), found, self._cost(table).shot_seconds, sampler)

    def _try(self, table: int, status: str) -> list[Choice]:
        self._untried.remove(table)
        if (choice := self._limited(table)).reach > self._task.tvd:
            self._uncounted.append(choice)
        return [choice]

    def _count(self, choice: Choice, status: str) -> list[Choice]:
        self._uncounted.remove(choice)
        assert isinstance(choice.sampler, ExactSampler)
        shots = choice.sampler.block_size
        with serial_blas():
            inexact = int(choice.sampler.marked_block(PILOT_SEED, 0, shots)[1].sum())
        found = replace(known_audit(inexact / shots), bound_error=math.sqrt(inexact + 2) / shots, shots=shots)
        return [replace(choice, audit=found.among(self._task.kept_share()))]


def exact_as_asked(circuit: Model, request: Request, kept_share: Callable[[], float]) -> Choice:
    """`method="exact"`. A state with a long tail of bright shots, such as a graph's, gets a table that stays quick."""
    ceiling, table = request.ceiling, None
    cost = cost_if_possible(circuit, ceiling, LARGEST_TABLE)
    if cost.inexact_share > _RARE and (quick := cost_if_possible(circuit, ceiling)).inexact_share < _TOLERABLE:
        cost, table = quick, QUICK_TABLE
    sampler = ExactSampler(circuit, shots=ExactSampler.block_size if ceiling else 1, ceiling=ceiling, table=table)
    return Choice("exact", Target(table=table), _limit(sampler, kept_share), cost.shot_seconds, sampler)


def _limit(sampler: ExactSampler, kept_share: Callable[[], float]) -> Audit:
    found = known_audit(sampler.inexact_chance)
    return found.among(kept_share()) if found.bound else found
