"""What the cavity sampler costs.

The constants were fitted to the published circuits, on one core of an AMD EPYC with AVX2. M is the number of modes,
and n that of the nodes of a shot's graph, which are its occupied modes.
"""

from dataclasses import dataclass

from gbsmps.runtime.limits import DENSE_MODES, cavity_block
from gbsmps.simulation.cost.estimate import PROCESS_BYTES, Cost, samples_bytes
from gbsmps.simulation.cost.machine import Machine

# Drawing a shot's classical displacement: random numbers, and their product with a root of the noise W.
_RANDOM_SECONDS_PER_MODE = 3e-8
_NOISE_SECONDS_PER_ENTRY = 5.5e-10

# Drawing the counts mode by mode, and sweeping the messages on the graph's n² edges.
_STEP_SECONDS = 1.4e-7
_STEP_SECONDS_PER_NODE = 2.4e-9
_SWEEP_SECONDS_PER_EDGE = 2e-10
_UNCACHED_SWEEP_SECONDS_PER_EDGE = 5e-10  # a large circuit's messages do not fit the processor's cache
_MODES_PER_SWEEP, _MOST_SWEEPS = 4, 64  # when some shots are rejected
_LARGE_CIRCUIT_SWEEPS = 16  # when none is
_WEIGHING_PASSES = 2.4  # the passes over the modes that it takes to propose a shot and to weigh it

# One estimate of a loop hafnian. Its determinant takes n³ steps in a small graph, and 500·n² in a large one.
_ESTIMATE_SECONDS_PER_NODE = 4.5e-7
_ESTIMATE_SECONDS_PER_EDGE = 4e-9
_DETERMINANT_SECONDS_PER_STEP = 3e-11
_LARGE_GRAPH_NODES, _LARGE_GRAPH_STEPS_PER_EDGE = 1000, 500

# The estimates that rejection makes for one kept shot, as a share of those that reach a loop hafnian's tolerance.
_SHARE_OF_ESTIMATES_TO_DECIDE = 0.3

# Preparing a part: factoring its covariance on the span of the inputs, and forming B from the result.
_FACTORING_SECONDS_PER_STEP = 2e-9
_PRODUCT_SECONDS_PER_STEP = 1.2e-10

# Memory. A matrix "on the span" is rank × rank, and a frame, which maps the span to the modes, is M × rank.
_B_BYTES_PER_ENTRY = 8
_SPAN_BYTES_PER_PART, _SPAN_WORK_BYTES = 150, 200
_FRAME_BYTES_PER_ENTRY = 80
_BLOCK_BYTES_PER_COUNT = 60
_GRAPH_BYTES_PER_EDGE = 15

_MODES_PER_GUESSED_NODE = 3


@dataclass(frozen=True)
class CavityLoad:
    """The few numbers that the cost depends on. A run's sampler.json holds them."""

    modes: int
    parts: int
    rank: int  #: of B: the modes, or a large circuit's inputs
    nodes: float  #: the mean number of occupied modes in a part's shot
    cap: float | None = None  #: the proposals for each shot that is kept, if any are rejected
    estimates: float = 50  #: that a loop hafnian takes to reach its tolerance

    @classmethod
    def guess(cls, modes: int, parts: int, cap: float | None = None) -> "CavityLoad":
        """Before a pilot has drawn any shot."""
        return cls(modes, parts, min(modes, DENSE_MODES), modes / _MODES_PER_GUESSED_NODE, cap)

    @property
    def weight_seconds(self) -> float:
        """To propose every part once, and to weigh it with a single estimate."""
        each_part = self._displacement_seconds + _WEIGHING_PASSES * self._pass_seconds + self._estimate_seconds
        return self.parts * each_part

    @property
    def value_seconds(self) -> float:
        """To bring every part's loop hafnian to its tolerance."""
        return self.parts * self.estimates * self._estimate_seconds

    @property
    def shot_seconds(self) -> float:
        """For one shot that is kept."""
        if self.cap:
            return self.cap * self.weight_seconds + _SHARE_OF_ESTIMATES_TO_DECIDE * self.value_seconds
        return self.parts * (self._displacement_seconds + self._pass_seconds)

    def estimate(self, machine: Machine, shots: int, threads: int = 1) -> Cost:
        """The cost of preparing the sampler and drawing `shots`."""
        shared_bytes = (
            PROCESS_BYTES
            + _B_BYTES_PER_ENTRY * self.parts * self.modes**2
            + (_SPAN_BYTES_PER_PART * self.parts + _SPAN_WORK_BYTES) * self.rank**2
            + _FRAME_BYTES_PER_ENTRY * self.modes * self.rank
        )
        block_bytes = _BLOCK_BYTES_PER_COUNT * cavity_block(self.modes) * self.modes
        graph_bytes = _GRAPH_BYTES_PER_EDGE * self.nodes**2
        factoring = _FACTORING_SECONDS_PER_STEP * self.rank**3
        forming_b = _PRODUCT_SECONDS_PER_STEP * self.modes**2 * self.rank
        return Cost.without_mps(
            samples_disk=samples_bytes(self.modes, shots),
            memory=shared_bytes + threads * (block_bytes + graph_bytes),
            load_seconds=self.parts * (factoring + forming_b),
            drawing_seconds=shots * self.shot_seconds / machine.rates.sample,
        )

    @property
    def _displacement_seconds(self) -> float:
        noise_entries = self.modes * min(self.modes, 2 * self.rank)
        return _RANDOM_SECONDS_PER_MODE * self.modes + _NOISE_SECONDS_PER_ENTRY * noise_entries

    @property
    def _pass_seconds(self) -> float:
        """One pass over the modes of a part, which draws their counts."""
        is_large = self.modes > DENSE_MODES
        if self.cap:
            sweeps = min(_MOST_SWEEPS, self.modes / _MODES_PER_SWEEP)
        else:
            sweeps = _LARGE_CIRCUIT_SWEEPS if is_large else 0
        edge_seconds = _UNCACHED_SWEEP_SECONDS_PER_EDGE if is_large else _SWEEP_SECONDS_PER_EDGE
        step_seconds = _STEP_SECONDS + _STEP_SECONDS_PER_NODE * self.nodes
        return self.modes * step_seconds + sweeps * edge_seconds * self.nodes**2

    @property
    def _estimate_seconds(self) -> float:
        """One estimate of a part's loop hafnian."""
        edges = self.nodes**2
        steps_per_edge = self.nodes if self.nodes <= _LARGE_GRAPH_NODES else _LARGE_GRAPH_STEPS_PER_EDGE
        determinant = _DETERMINANT_SECONDS_PER_STEP * steps_per_edge * edges
        return _ESTIMATE_SECONDS_PER_NODE * self.nodes + _ESTIMATE_SECONDS_PER_EDGE * edges + determinant
