"""Postselection: a sampler draws in rounds of a fixed size, and the shots that are not kept are thrown away."""

from collections.abc import Iterator, Sequence
from itertools import count
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gbsmps.gaussian.detectors import Counts
from gbsmps.runtime import limits
from gbsmps.samplers.protocol import Advance, DrawnShots, Sampler, split
from gbsmps.samplers.tilt import Tilt

_STREAM = int.from_bytes(b"select")  # keeps these shots independent of unselected ones with the same seed
_SIFTING_STREAM = int.from_bytes(b"sift")

# A block of kept shots should take about ten rounds, since the rest of its last round is wasted. So a rarer outcome
# gets a smaller block. A seed's shots depend on these sizes.
_BLOCK_SIZES = (limits.BLOCK, 200, 40, 8)
_ROUNDS_PER_BLOCK = 10


class Tally(NamedTuple):
    """How many shots a selection kept, of how many."""

    passed: int
    drawn: int


class KeptShots(NamedTuple):
    """What is left of one round."""

    counts: Counts
    redrawn: NDArray[np.uint8]


def round_size(sampler: Sampler) -> int:
    """A round is a whole block and not a batch, since the size of a batch may depend on the memory."""
    return sampler.block_size if sampler.block_size > 1 else limits.BLOCK * sampler.device.scale


def rounds(sampler: Sampler, tilt: Tilt, key: Sequence[int], advance: Advance) -> Iterator[KeptShots]:
    """Yield the kept shots of round after round, from random streams that belong to `key`."""
    stream = np.random.SeedSequence(_STREAM, spawn_key=key)
    seed = int(stream.generate_state(1, np.uint64)[0] >> 1)  # a seed has 63 bits
    rng, size = np.random.default_rng([seed, _SIFTING_STREAM]), round_size(sampler)
    for start in count(0, size):
        batches = split([range(start, start + size)], sampler.batch)
        drawn = [sampler.draw(seed, shots, lambda _: advance(0)) for shots in batches]
        counts, kept = tilt.sift(np.vstack([batch.counts for batch in drawn], dtype=np.int32), rng)
        yield KeptShots(counts[kept], np.hstack([batch.redrawn for batch in drawn])[kept])


class Postselected:
    """A sampler of a selection's shots, from a sampler of the state that its `tilt` names.

    Each block of kept shots has its own random stream, so a shot still depends on the seed and its index alone.
    `passed_per_round` sets the size of a block. It must come from a round with a fixed key, for the same reason.
    """

    def __init__(self, sampler: Sampler, tilt: Tilt, passed_per_round: int) -> None:
        self.modes, self._sampler, self._tilt = sampler.modes, sampler, tilt
        self.device, self.batch_bytes = sampler.device, sampler.batch_bytes
        sizes = {size * scale for size in _BLOCK_SIZES for scale in (1, sampler.device.scale)}
        small_enough = [size for size in sizes if size <= _ROUNDS_PER_BLOCK * passed_per_round]
        self.block_size = self.batch = max(small_enough, default=min(sizes))
        self.tallies: list[Tally] = []  #: one for each batch so far. Threads may append to a list at once.

    @property
    def kept_share(self) -> float:
        """Of all the shots drawn so far."""
        tallies = self.tallies.copy()
        return sum(tally.passed for tally in tallies) / sum(tally.drawn for tally in tallies)

    def draw(self, seed: int, shots: range, advance: Advance) -> DrawnShots:
        block, first = divmod(shots.start, self.block_size)
        wanted = slice(first, first + len(shots))
        found, passed, drawn = [], 0, 0
        for kept in rounds(self._sampler, self._tilt, [block, seed], advance):
            if len(kept.counts):
                found.append(kept)
            passed, drawn = passed + len(kept.counts), drawn + round_size(self._sampler)
            if passed >= wanted.stop:
                break
        self.tallies.append(Tally(passed, drawn))
        advance(len(shots))
        counts, redrawn = (np.concatenate(rows)[wanted] for rows in zip(*found, strict=True))
        return DrawnShots(shots, counts, redrawn)
