"""What a baseline or the exact sampler costs. Their shots are timed, so only memory and disk need a model.

It leaves out the pilot points of positive-P and the amplitude tables of the exact sampler.
"""

from gbsmps.simulation.cost.estimate import PROCESS_BYTES, Cost, samples_bytes
from gbsmps.simulation.cost.sites import FLOAT64

# Each part has a covariance, its decomposition and a root of its noise. Factoring one takes a few more matrices.
_MATRICES_PER_PART, _WORKING_MATRICES = 4, 4
_PAIR_BYTES = 16  # for a table over the pairs of modes
_BLOCK_BYTES_PER_COUNT = 40  # a block's quadratures, intensities and counts


def baseline_cost(modes: int, parts: int, rank: int, *, shots: int, shot_seconds: float, held_shots: int) -> Cost:
    """`rank` is the modes, or a large circuit's inputs. The threads together hold `held_shots` at a time."""
    matrix_bytes = FLOAT64 * (2 * modes) * (2 * rank)
    shared_bytes = (_MATRICES_PER_PART * parts + _WORKING_MATRICES) * matrix_bytes + _PAIR_BYTES * modes**2
    return Cost.without_mps(
        samples_disk=samples_bytes(modes, shots),
        memory=PROCESS_BYTES + shared_bytes + _BLOCK_BYTES_PER_COUNT * held_shots * modes,
        load_seconds=0,
        drawing_seconds=shots * shot_seconds,
    )
