"""Postselection: any sampler's shots with a chosen total, or with chosen counts in some modes.

The sampler draws in rounds of a fixed size, and the shots that fail the selection are thrown away.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import count
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gbsmps.circuits.model import Model
from gbsmps.gaussian.detectors import Counts
from gbsmps.runtime import limits
from gbsmps.runtime.errors import InputError
from gbsmps.samplers.protocol import Advance, DrawnShots, Sampler, split

_STREAM = int.from_bytes(b"select")  # keeps these shots independent of unselected ones with the same seed
_MOST_TOTAL = 2**62
_MOST_COUNT = 2**31 - 1  # counts are int32

# A block of kept shots should take about ten rounds, since the rest of its last round is wasted. So a rarer outcome
# gets a smaller block. A seed's shots depend on these sizes.
_BLOCK_SIZES = (limits.BLOCK, 200, 40, 8)
_ROUNDS_PER_BLOCK = 10


@dataclass(frozen=True)
class Selection:
    """Which shots to keep."""

    total: tuple[int, int] | None  #: the least and the most counts, summed over all modes
    herald: tuple[tuple[int, int], ...]  #: pairs of a mode and the count that it must have, by ascending mode

    @classmethod
    def of(cls, total: Any, herald: Any) -> "Selection | None":
        """Check the user's `total` and `herald`. The result is None if they ask for nothing."""
        if total is not None:
            is_pair = np.ndim(total) == 1 and not isinstance(total, range)
            ends = list(total) if is_pair else [total, total]
            if len(ends) != 2:
                raise InputError(f"total must be a count, or a pair (least, most), not {total!r}.")
            least = limits.whole_number("total", ends[0], _MOST_TOTAL, 0)
            total = least, limits.whole_number("the upper end of total", ends[1], _MOST_TOTAL, least)
        if not isinstance(herald, Mapping | None):
            raise InputError(f"herald must map modes to counts, as in {{0: 1}}, not {herald!r}.")
        pairs = sorted(
            (
                limits.whole_number("a heralded mode", mode, limits.MODES - 1, 0),
                limits.whole_number("a heralded count", wanted, _MOST_COUNT, 0),
            )
            for mode, wanted in (herald or {}).items()
        )
        return cls(total, tuple(pairs)) if total or pairs else None

    @classmethod
    def from_json(cls, given: Mapping[str, Any] | None) -> "Selection | None":
        """Read {"total": …, "herald": …} as JSON holds it, with the heralded modes as text."""
        total, herald = (given["total"], given["herald"] or {}) if given else (None, {})
        return cls.of(total, {int(mode): wanted for mode, wanted in herald.items()})

    def __str__(self) -> str:
        conditions = []
        if self.total:
            least, most = self.total
            conditions.append(f"total = {least if least == most else self.total}")
        if self.herald:
            conditions.append(f"herald = {dict(self.herald)}")
        return " and ".join(conditions)

    def require_possible(self, circuit: Model) -> None:
        """Refuse a selection that the circuit's modes and detectors rule out, whatever its state."""
        most = circuit.detector.most
        heralded = sum(wanted for _, wanted in self.herald)
        for mode, wanted in self.herald:
            if mode >= circuit.modes:
                raise InputError(f"herald names mode {mode}, but the modes are 0 to {circuit.modes - 1}.")
            if wanted > most:
                raise InputError(f"herald asks for {wanted} in mode {mode}, but its detector counts at most {most:,}.")
        highest = heralded + most * (circuit.modes - len(self.herald))
        if self.total and (self.total[1] < heralded or self.total[0] > highest):
            raise InputError(f"No shot has {self}: its total would be from {heralded} to {highest:,}.")

    def holds(self, counts: Counts) -> NDArray[np.bool_]:
        """For each shot, whether it is kept."""
        modes, wanted = np.array(self.herald, np.int64).reshape(-1, 2).T
        least, most = self.total or (0, _MOST_TOTAL)
        totals = counts.sum(axis=1, dtype=np.int64)
        return (counts[:, modes] == wanted).all(axis=1) & (least <= totals) & (totals <= most)


class Tally(NamedTuple):
    """How many shots a selection kept, of how many."""

    passed: int
    drawn: int


def rounds(sampler: Sampler, key: Sequence[int], advance: Advance) -> Iterator[DrawnShots]:
    """Yield rounds of unselected shots without end, from a random stream that belongs to `key`.

    A round is a whole block and not a batch, since the size of a batch may depend on the device.
    """
    stream = np.random.SeedSequence(_STREAM, spawn_key=key)
    seed = int(stream.generate_state(1, np.uint64)[0] >> 1)  # a seed has 63 bits
    size = sampler.block_size if sampler.block_size > 1 else limits.BLOCK
    for start in count(0, size):
        indices = range(start, start + size)
        drawn = [sampler.draw(seed, shots, lambda _: advance(0)) for shots in split([indices], sampler.batch)]
        counts = np.vstack([batch.counts for batch in drawn])
        yield DrawnShots(indices, counts, np.hstack([batch.redrawn for batch in drawn]))


class Postselected:
    """A sampler of the shots of another that pass a selection.

    Each block of kept shots has its own random stream, so a shot still depends on the seed and its index alone.
    `passed_per_round` sets the size of a block. It must come from a round with a fixed key, for the same reason.
    """

    def __init__(self, sampler: Sampler, selection: Selection, passed_per_round: int) -> None:
        self.modes, self._sampler, self._selection = sampler.modes, sampler, selection
        small_enough = [size for size in _BLOCK_SIZES if size <= _ROUNDS_PER_BLOCK * passed_per_round]
        self.block_size = self.batch = max(small_enough, default=min(_BLOCK_SIZES))
        self.tallies: list[Tally] = []  #: one for each batch so far. Threads may append to a list at once.

    @property
    def success_rate(self) -> float:
        """The share of all the shots drawn so far that passed."""
        tallies = self.tallies.copy()
        return sum(tally.passed for tally in tallies) / sum(tally.drawn for tally in tallies)

    def draw(self, seed: int, shots: range, advance: Advance) -> DrawnShots:
        block, first = divmod(shots.start, self.block_size)
        wanted = slice(first, first + len(shots))
        counts, redrawn = [], []
        passed = drawn = 0
        for candidates in rounds(self._sampler, [block, seed], advance):
            kept = self._selection.holds(candidates.counts)
            if kept.any():
                counts.append(candidates.counts[kept])
                redrawn.append(candidates.redrawn[kept])
            passed += int(kept.sum())
            drawn += len(kept)
            if passed >= wanted.stop:
                break
        self.tallies.append(Tally(passed, drawn))
        advance(len(shots))
        return DrawnShots(shots, np.concatenate(counts)[wanted], np.concatenate(redrawn)[wanted])
