"""What the cavity sampler costs. The constants were fitted to the published circuits, on an AMD EPYC with AVX2."""

from dataclasses import dataclass

from gbsmps.runtime.limits import DENSE_MODES, cavity_block
from gbsmps.simulation.cost.estimate import PROCESS_BYTES, Cost, samples_bytes
from gbsmps.simulation.cost.machine import Machine

_DECIDING = 0.3  # the estimates that rejection makes for one kept shot, over those that a full value takes


@dataclass(frozen=True)
class CavityLoad:
    """The few numbers that the cost depends on. They are plain JSON."""

    modes: int
    parts: int
    rank: int  #: of B: the modes, or a large circuit's inputs
    nodes: float  #: the occupied modes of a part's shot
    cap: float | None = None
    estimates: float = 50  #: that a loop hafnian takes to reach its tolerance

    @property
    def weight_seconds(self) -> float:
        """To propose every part once, and to weigh it with a single estimate."""
        return self.parts * (self._draws + 2.4 * self._chain + self._estimate)

    @property
    def value_seconds(self) -> float:
        """To bring every part's loop hafnian to its tolerance."""
        return self.parts * self.estimates * self._estimate

    @property
    def shot_seconds(self) -> float:
        if self.cap:
            return self.cap * self.weight_seconds + _DECIDING * self.value_seconds
        return self.parts * (self._draws + self._chain)

    def estimate(self, machine: Machine, shots: int, threads: int = 1) -> Cost:
        # B and a few matrices like the covariance on its span; and a round's draws, a block's counts and a graph.
        shared = PROCESS_BYTES + 8 * self.parts * self.modes**2 + (150 * self.parts + 200) * self.rank**2
        shared += 80 * self.modes * self.rank
        memory = shared + threads * (60 * cavity_block(self.modes) * self.modes + 15 * self.nodes**2)
        loading = self.parts * (2e-9 * self.rank**3 + 1.2e-10 * self.modes**2 * self.rank)
        return Cost(
            chi=0,
            guessed=False,
            mps_disk=0,
            samples_disk=samples_bytes(self.modes, shots),
            mps_memory=0,
            streamed=False,
            cut_memory=shared,
            build_memory=memory,
            sample_memory=memory,
            build_seconds=0,
            load_seconds=loading,
            sample_seconds=loading + shots * self.shot_seconds / machine.rates.sample,
        )

    @property
    def _draws(self) -> float:
        return 3e-8 * self.modes + 5.5e-10 * self.modes * min(self.modes, 2 * self.rank)

    @property
    def _chain(self) -> float:
        """Messages are swept more often if some shots are rejected, and a large circuit's leave the cache."""
        sweeps = min(64, self.modes / 4) if self.cap else 16 * (self.modes > DENSE_MODES)
        each = (5e-10 if self.modes > DENSE_MODES else 2e-10) * self.nodes**2
        return self.modes * (1.4e-7 + 2.4e-9 * self.nodes) + sweeps * each

    @property
    def _estimate(self) -> float:
        """The determinant of more than a thousand nodes is quadratic."""
        return self.nodes * (4.5e-7 + self.nodes * (4e-9 + 3e-11 * min(self.nodes, 1000) / (1 + (self.nodes > 1000))))
