"""Reference shots: the circuit's own, to show what a statistic looks like for a true sampler.

They are exact where that is affordable, and otherwise come from the cavity sampler, with an audited bound. Which of
the two follows from estimated costs and never from a timing, so the same call always gives the same shots.
"""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import cache, cached_property, partial

import numpy as np

from gbsmps.circuits.model import Model
from gbsmps.decomposition.split import decompose_circuit
from gbsmps.gaussian.detectors import Counts
from gbsmps.runtime.errors import InputError
from gbsmps.runtime.threads import serial_blas, thread_map
from gbsmps.samplers.audit.bound import audit
from gbsmps.samplers.audit.target import NO_TARGET, Target
from gbsmps.samplers.baselines.classical import ClassicalSampler
from gbsmps.samplers.cavity.sampler import CavitySampler
from gbsmps.samplers.exact import Ceiling, ExactSampler
from gbsmps.samplers.protocol import BlockSampler, ignore_progress
from gbsmps.samplers.selection import Selection

#: The estimated CPU time that exact reference shots may take.
EXACT_SECONDS = 30
#: A target for the cavity sampler that is several times closer than its plain shots, at about ten times their cost.
CLOSE = Target(tvd=0.02, cap=2.0)

_STREAM = int.from_bytes(b"referee")  # keeps these shots independent of a user's with the same seed
_AUDITED_SHOTS = 300


class ReferenceSampler:
    """Draws reference shots of one circuit.

    Args:
        circuit: The ground truth.
        most_draws: The most shots that one call may draw, before any selection. The exact sampler is used if it can
            draw so many in `exact_seconds`.
        target: That of the cavity sampler, where the exact one is too costly.
        exact_seconds: See `most_draws`.
        threads: They do not change the shots.
        most_total: The exact sampler gives up a shot that passes it, which is far cheaper. Select such shots away.
    """

    def __init__(
        self,
        circuit: Model,
        most_draws: int,
        target: Target = NO_TARGET,
        exact_seconds: float = EXACT_SECONDS,
        threads: int = 1,
        most_total: int | None = None,
    ) -> None:
        self.most_draws, self._circuit, self._target, self._threads = most_draws, circuit, target, threads
        ceiling = None if most_total is None else Ceiling(most_total, on_lit_modes=circuit.detector.clicks)
        self._exact: BlockSampler | None = None
        with suppress(InputError):
            if _is_classical(circuit):
                self._exact = ClassicalSampler(circuit, _STREAM)
            else:
                self._exact = ExactSampler(circuit, shots=most_draws, hours=exact_seconds / 3600, ceiling=ceiling)

    @property
    def exact(self) -> bool:
        return self._exact is not None

    @cached_property
    def _sampler(self) -> BlockSampler:
        circuit = self._circuit
        return self._exact or CavitySampler(circuit, cache(partial(decompose_circuit, circuit)), self._target)

    @cached_property
    def tvd_bound(self) -> float:
        """On the distance of all the shots, before any selection, from the truth. The first use runs an audit."""
        if not isinstance(self._sampler, CavitySampler):
            return 0.0
        return audit(self._sampler, self._sampler.target, _AUDITED_SHOTS, _STREAM, self._threads).bound

    def __str__(self) -> str:
        return "exact shots" if self.exact else f"cavity shots within a TVD of {self.tvd_bound:.2g}"

    def blocks(self, selection: Selection | None = None, seed: int = 0) -> Iterator[Counts]:
        """The shots that pass the `selection`, a block at a time, until `most_draws` have been drawn."""
        size = self._sampler.block_size  # the sampler is made here, before the threads share it
        own_seed = int(np.random.SeedSequence([_STREAM, seed]).generate_state(1)[0])

        def block(start: int) -> Counts:
            indices = range(start, min(start + size, self.most_draws))
            counts = self._sampler.draw(own_seed, indices, ignore_progress).counts.astype(np.int32, copy=False)
            return counts[selection.holds(counts)] if selection else counts

        with serial_blas():
            yield from thread_map(block, range(0, self.most_draws, size), self._threads)

    def shots(self, wanted: int, selection: Selection | None = None, seed: int = 0) -> Counts:
        """So many shots that pass the `selection`, or fewer if `most_draws` run out."""
        found, lacking = [], wanted
        for counts in self.blocks(selection, seed):
            found.append(counts[:lacking])
            lacking -= len(found[-1])
            if not lacking:
                break
        return np.concatenate(found)

    def with_totals(
        self, wanted: Mapping[int, int], selection: Selection | None = None, seed: int = 0
    ) -> dict[int, Counts]:
        """For each total, the `wanted` number of shots that have it, or fewer if `most_draws` run out."""
        found: dict[int, list[Counts]] = {total: [] for total in wanted}
        lacking = dict(wanted)
        for counts in self.blocks(selection, seed):
            totals = counts.sum(axis=1)
            for total, own in found.items():
                own.append(counts[totals == total][: lacking[total]])
                lacking[total] -= len(own[-1])
            if not any(lacking.values()):
                break
        return {total: np.concatenate(own) for total, own in found.items()}


def _is_classical(circuit: Model) -> bool:
    """Whether V ≥ I in every part, so that the state is a mixture of coherent ones and cheap at any brightness."""
    return not circuit.by_sources and bool(np.linalg.eigvalsh(circuit.covs).min() > 1 - 1e-12)
