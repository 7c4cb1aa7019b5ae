"""Any sampler's shots with a chosen total, or chosen counts in some modes: the others are drawn and thrown away."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import count
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gbsmps.circuits.model import Model
from gbsmps.gaussian.detectors import Counts
from gbsmps.runtime import limits
from gbsmps.runtime.errors import InputError
from gbsmps.samplers.protocol import Advance, DrawnShots, Sampler, split

_STREAM = int.from_bytes(b"select")
_MOST_TOTAL = 2**62

# A block should take about ten rounds, since the rest of its last one is wasted. These sizes are part of the format.
_BLOCK_SIZES, _ROUNDS = (limits.BLOCK, 200, 40, 8), 10


@dataclass(frozen=True)
class Selection:
    total: tuple[int, int] | None  #: the least and the most, over all modes
    herald: tuple[tuple[int, int], ...]  #: modes and their counts

    @classmethod
    def of(cls, total: Any, herald: Any) -> "Selection | None":
        """From the user's `total` and `herald`. None if they ask for nothing."""
        if total is not None:
            ends = list(total) if np.ndim(total) == 1 and not isinstance(total, range) else [total, total]
            if len(ends) != 2:
                raise InputError(f"total must be a count, or a pair (least, most), not {total!r}.")
            least = limits.whole_number("total", ends[0], _MOST_TOTAL, 0)
            total = least, limits.whole_number("the upper end of total", ends[1], _MOST_TOTAL, least)
        if not isinstance(herald, Mapping | None):
            raise InputError(f"herald must map modes to counts, as in {{0: 1}}, not {herald!r}.")
        pairs = sorted(
            (
                limits.whole_number("a heralded mode", mode, limits.MODES - 1, 0),
                limits.whole_number("a heralded count", wanted, 2**31 - 1, 0),
            )
            for mode, wanted in (herald or {}).items()
        )
        return cls(total, tuple(pairs)) if total or pairs else None

    @classmethod
    def from_json(cls, given: Mapping[str, Any] | None) -> "Selection | None":
        """From {"total": …, "herald": …}, in which modes are text."""
        total, herald = (given["total"], given["herald"] or {}) if given else (None, {})
        return cls.of(total, {int(mode): wanted for mode, wanted in herald.items()})

    def __str__(self) -> str:
        least, most = self.total or (0, 0)
        total = [f"total = {least if least == most else self.total}"] if self.total else []
        return " and ".join(total + ([f"herald = {dict(self.herald)}"] if self.herald else []))

    def require_possible(self, circuit: Model) -> None:
        """By the modes and the detectors alone."""
        most, heralded = circuit.detector.most, sum(wanted for _, wanted in self.herald)
        for mode, wanted in self.herald:
            if mode >= circuit.modes:
                raise InputError(f"herald names mode {mode}, but the modes are 0 to {circuit.modes - 1}.")
            if wanted > most:
                raise InputError(f"herald asks for {wanted} in mode {mode}, but its detector counts at most {most:,}.")
        highest = heralded + most * (circuit.modes - len(self.herald))
        if self.total and (self.total[1] < heralded or self.total[0] > highest):
            raise InputError(f"No shot has {self}: its total would be from {heralded} to {highest:,}.")

    def holds(self, counts: Counts) -> NDArray[np.bool_]:
        modes, wanted = np.array(self.herald, np.int64).reshape(-1, 2).T
        (least, most), totals = self.total or (0, _MOST_TOTAL), counts.sum(axis=1, dtype=np.int64)
        return (counts[:, modes] == wanted).all(axis=1) & (least <= totals) & (totals <= most)


def rounds(sampler: Sampler, key: Sequence[int], advance: Advance) -> Iterator[tuple[Counts, NDArray[np.uint8]]]:
    """Counts and redraws without end, from a stream of `key`'s own. A round's size depends on no device."""
    seed = int(np.random.SeedSequence(_STREAM, spawn_key=key).generate_state(1, np.uint64)[0] >> 1)
    size = sampler.block_size if sampler.block_size > 1 else limits.BLOCK
    for start in count(0, size):
        batches = split([range(start, start + size)], sampler.batch)
        drawn = [sampler.draw(seed, shots, lambda _: advance(0)) for shots in batches]
        yield np.vstack([each.counts for each in drawn]), np.hstack([each.redrawn for each in drawn])


class Postselected:
    """Each block of kept shots has its own stream, so a shot still depends on the seed and its index alone.

    `first_hits` is how many a round with a fixed key kept. It sets the size of a block.
    """

    def __init__(self, sampler: Sampler, selection: Selection, first_hits: int) -> None:
        self.modes, self._sampler, self._selection = sampler.modes, sampler, selection
        self.block_size = self.batch = next(
            (size for size in _BLOCK_SIZES if size <= _ROUNDS * first_hits), _BLOCK_SIZES[-1]
        )
        self.tallies: list[tuple[int, int]] = []  #: the shots that passed and those that were drawn, for each block

    @property
    def success_rate(self) -> float:
        passed, drawn = map(sum, zip(*self.tallies, strict=True))
        return passed / drawn

    def draw(self, seed: int, shots: range, advance: Advance) -> DrawnShots:
        block, first = divmod(shots.start, self.block_size)
        kept, passed, drawn, wanted = [], 0, 0, slice(first, first + len(shots))
        for counts, redrawn in rounds(self._sampler, [block, seed], advance):
            good = self._selection.holds(counts)
            if good.any():
                kept.append((counts[good], redrawn[good]))
            passed, drawn = passed + int(good.sum()), drawn + len(good)
            if passed >= wanted.stop:
                break
        self.tallies.append((passed, drawn))
        advance(len(shots))
        counts, redrawn = (np.concatenate(pieces)[wanted] for pieces in zip(*kept, strict=True))
        return DrawnShots(shots, counts, redrawn)
