"""A sampler's shots, each matched with a reference shot, and the paired test between the two.

If the sampler is true, the two shots of a pair are exchangeable. Any difference of their scores is then symmetric about
zero, however skewed the score is, and that alone gives a p-value for any number of shots. The referee uses this where
the shots are selected, so that no exact value is known, and where a few shots decide a statistic.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from gbsmps.circuits.model import Model
from gbsmps.gaussian.detectors import Counts
from gbsmps.gaussian.states import Indices, Real
from gbsmps.referee.condition import Condition
from gbsmps.referee.reference_shots import ReferenceSampler
from gbsmps.referee.stream import Shots, ShotSource, detected, fingerprints
from gbsmps.runtime.errors import InputError
from gbsmps.samplers.selection import UNLIMITED, CountRange, Selection

#: The most shots that are held in memory and matched: of selected shots, and for a second look at others.
MOST_SELECTED, MOST_UNSELECTED = 2**17, 2**15
_MOST_COUNTS = 2**21  # shots × modes
_LEAST_HELD = 2000  # shots, however many modes there are

#: A paired test needs this many pairs to call shots consistent.
FEWEST_PAIRS = 100

_EXACT_DRAWS = (2**20, 2**18, 2**16, 2**14)  # exact references are preferred, even if there are fewer of them
_MOST_DRAWN_COUNTS = 2**25  # draws × modes, which takes the cavity sampler about half a minute
_MOST_REFERENCE_TVD = 0.15
_HIGHEST_CEILING = 24  # on the total of exact references. A higher one would save nothing.
_UNMATCHED_SHARE = 0.01  # the rarest totals would take most of the draws

_CLIPPED_SHARE = 0.05  # of the differences
# By Bentkus and Dzindzalieva, a sum with random signs has at most this many times a normal variable's tail.
_SIGN_SUM_TAIL = 3.18


class PairedDifference(NamedTuple):
    """The mean of a score over a sampler's shots, minus that over their reference shots."""

    value: float
    error: float
    allowance: float  #: for references that are not exact
    p_value: float


class MatchedShots(NamedTuple):
    """Row by row, a sampler's shot and a reference shot that meets the same condition. The rows are in random order."""

    own: Counts
    reference: Counts
    tvd_bound: float  #: of the reference sampler
    source: str  #: that sampler, in words

    @property
    def basis(self) -> str:
        return f"paired with {len(self.own):,} {self.source}; sign-flip bound"

    def compare(self, own_scores: Real, reference_scores: Real, one_sided: bool = False) -> PairedDifference:
        """The test of one score. The largest differences are clipped, so that no few shots can blunt it."""
        differences = np.subtract(own_scores, reference_scores, dtype=float)
        pairs, sizes = len(differences), abs(differences[differences != 0])
        if not len(sizes):
            return PairedDifference(0.0, 0.0, 0.0, 1.0)
        limit = np.quantile(sizes, 1 - _CLIPPED_SHARE, method="lower")
        clipped = differences.clip(-limit, limit)
        # A TVD of b shifts a normal score by 2.5·b standard deviations, which is under 2·b of a difference's.
        excess, sides = (clipped.sum(), 1) if one_sided else (abs(clipped.sum()), 2)
        z = excess / np.linalg.norm(clipped) - 2 * self.tvd_bound * math.sqrt(pairs)
        spread = math.sqrt(differences @ differences / pairs)
        p_value = min(1.0, sides * _SIGN_SUM_TAIL * float(ndtr(-z)))
        return PairedDifference(
            float(differences.mean()), spread / math.sqrt(pairs), 2 * self.tvd_bound * spread, p_value
        )


class References(NamedTuple):
    """A sampler of reference shots, and which shots it can match."""

    sampler: ReferenceSampler
    selection: Selection | None
    most_total: int | None = None  #: where only the dimmer of the selected shots are in reach

    def __str__(self) -> str:
        return str(self.sampler) + ("" if self.most_total is None else f" with totals of up to {self.most_total}")


@dataclass(frozen=True)
class ReferenceSupply:
    """One circuit's reference samplers. Each is made when it is first needed, and serves every sampler."""

    circuit: Model
    threads: int = 1
    _made: dict[Condition | None, References | None] = field(default_factory=dict, compare=False)

    def given(self, condition: Condition | None) -> References | None:
        """The best that are affordable, or None if none is close enough to the truth."""
        if condition not in self._made:
            self._made[condition] = next(self._choices(condition), None)
        return self._made[condition]

    def _choices(self, condition: Condition | None) -> Iterator[References]:
        """From the best to the worst. An exact shot's cost grows with its total, which a selection may limit."""
        selection = condition.selection if condition else None
        least, most = selection.possible_totals(self.circuit) if selection else (0, UNLIMITED)
        yield from (References(own, selection) for draws in _EXACT_DRAWS for own in self._exact(draws))
        if most <= _HIGHEST_CEILING:
            yield from (References(own, selection) for draws in _EXACT_DRAWS[:2] for own in self._exact(draws, most))
        with suppress(InputError):  # the state is beyond the cavity sampler
            sampler = ReferenceSampler(
                self.circuit, self._draws(_EXACT_DRAWS[0]), exact_seconds=0, threads=self.threads
            )
            if sampler.tvd_bound <= _MOST_REFERENCE_TVD:
                yield References(sampler, selection)
        # Selected shots can be tested given one thing more: that their total is within reach.
        for ceiling in range(min(most, _HIGHEST_CEILING), least - 1, -1) if condition else ():
            dimmer = Selection(CountRange(least, ceiling), selection.herald if selection else ())
            for sampler in self._exact(_EXACT_DRAWS[2], ceiling):
                yield References(sampler, dimmer, ceiling if ceiling < most else None)

    def _exact(self, draws: int, most_total: int | None = None) -> list[ReferenceSampler]:
        """The exact sampler, if it can afford so many `draws`."""
        sampler = ReferenceSampler(self.circuit, self._draws(draws), threads=self.threads, most_total=most_total)
        return [sampler] if sampler.exact else []

    def _draws(self, wanted: int) -> int:
        return min(wanted, _MOST_DRAWN_COUNTS // self.circuit.modes)


@dataclass(frozen=True)
class JudgedShots:
    """Those of a sampler's shots that meet the condition, for the tests that look at them again."""

    source: ShotSource
    references: ReferenceSupply
    condition: Condition | None = None

    def chunks(self) -> Iterator[Shots]:
        for chunk, kept in self._chunks_and_rows():
            yield chunk if len(kept) == len(chunk) else chunk[kept]

    def rows_in_source(self, places: Indices) -> Indices:
        """Where the shots at these places, in ascending order, stand among all the source's."""
        if not (self.condition and self.condition.selection):
            return places
        rows, all_before, kept_before = [], 0, 0
        for chunk, kept in self._chunks_and_rows():
            here = places[(places >= kept_before) & (places < kept_before + len(kept))]
            rows.append(all_before + kept[here - kept_before])
            all_before, kept_before = all_before + len(chunk), kept_before + len(kept)
        return np.concatenate(rows)

    @cached_property
    def held(self) -> Counts:
        """As many as may be held in memory, evenly spaced over the whole run."""
        modes = self.references.circuit.modes
        most = min(MOST_SELECTED if self.condition else MOST_UNSELECTED, max(_MOST_COUNTS // modes, _LEAST_HELD))
        pieces, seen, stride = [np.empty((0, modes), np.int32)], 0, 1
        for chunk in self.chunks():
            pieces.append(chunk[-seen % stride :: stride].astype(np.int32))
            seen += len(chunk)
            while seen > 2 * most * stride:
                pieces, stride = [np.concatenate(pieces)[::2].copy()], 2 * stride
        held = np.concatenate(pieces)
        return held if len(held) <= most else held[np.arange(most) * len(held) // most]

    @cached_property
    def matched(self) -> MatchedShots | None:
        """None if no reference shots are to be had.

        Their seed comes from the shots. With one seed for all, a circuit whose references happened to be odd would
        give false alarms again and again.
        """
        if not len(self.held):
            return None
        seed = int(fingerprints(self.held).sum() >> np.uint64(1))
        own = np.random.default_rng(seed).permutation(self.held)
        if (references := self.references.given(self.condition)) is None:
            return None
        if references.selection and not len(own := own[references.selection.holds(own)]):
            return None
        try:
            reference, found = self._draw_matches(references, own, seed)
        except InputError:  # the state is beyond the sampler after all
            return None
        tvd_bound = references.sampler.tvd_bound
        return MatchedShots(own[found], reference[found], tvd_bound, str(references)) if found.any() else None

    def _draw_matches(self, references: References, own: Counts, seed: int) -> tuple[Counts, np.ndarray]:
        """A reference shot for each of `own`, and whether one was found before the draws ran out."""
        by_total = bool(self.condition and self.condition.observed)

        def strata(shots: Counts) -> Indices:
            return shots.sum(axis=1, dtype=np.int64) * by_total

        own_strata = strata(own)
        waiting = {stratum: np.flatnonzero(own_strata == stratum) for stratum in np.unique(own_strata).tolist()}
        reference, found = np.empty_like(own), np.zeros(len(own), bool)
        for block in references.sampler.blocks(references.selection, seed):
            block_strata = strata(block)
            for stratum in waiting.keys() & set(block_strata.tolist()):
                matches = block[block_strata == stratum][: len(waiting[stratum])]
                rows, waiting[stratum] = np.split(waiting[stratum], [len(matches)])
                reference[rows], found[rows] = matches, True
            if found.mean() >= 1 - _UNMATCHED_SHARE * by_total:
                break
        return reference, found

    def _chunks_and_rows(self) -> Iterator[tuple[Shots, Indices]]:
        circuit, selection = self.references.circuit, self.condition.selection if self.condition else None
        with self.source.read() as chunks:
            for chunk in detected(chunks, circuit.modes, circuit.detector):
                if selection:
                    yield chunk, np.flatnonzero(selection.holds(chunk.astype(np.int32, copy=False)))
                else:
                    yield chunk, np.arange(len(chunk))
