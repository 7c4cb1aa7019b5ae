"""The referee against a spoofer that was made to pass its low-order tests.

    python benchmarks/thinned.py B-M72 --shots 100000

Positive-P shots are thinned until they have the exact means, pair covariances and joint totals of the two halves.
"""

import argparse

import numpy as np

import gbsmps
from gbsmps.runtime.threads import serial_blas
from gbsmps.truth.subsets import all_subsets

POOL = 4  # shots drawn for each that is kept
ROUNDS, DAMPING = 30, 0.3


def thinned(circuit: gbsmps.Circuit, shots: int) -> np.ndarray:
    """Each round moves the logarithm of every shot's weight towards the exact values, by a damped Newton step."""
    pool = gbsmps.sample(circuit, POOL * shots, method="positive-p", seed=1, threads=1)
    modes, halves = pool.shape[1], gbsmps.exact_totals(circuit, halves=True).probabilities
    cells = np.ravel_multi_index([half.sum(axis=1) for half in np.hsplit(pool, [modes // 2])], halves.shape, "clip")
    y = (pool - gbsmps.exact_cumulants(circuit, all_subsets(modes, 1))).astype(np.float32)
    covariances, variances = np.zeros((modes, modes)), y.var(axis=0)
    covariances[np.triu_indices(modes, 1)] = gbsmps.exact_cumulants(circuit, all_subsets(modes, 2))
    weights = np.full(len(pool), 1 / len(pool))
    for _ in range(ROUNDS):
        pair_step = np.triu(covariances - (y.T * weights.astype(np.float32)) @ y, 1) / np.outer(variances, variances)
        weights *= np.exp(DAMPING * (((y @ pair_step) * y).sum(axis=1) - y @ (weights @ y / variances)).clip(-1, 1))
        weights *= halves.ravel()[cells] / np.bincount(cells, weights)[cells].clip(min=1e-300)
        weights /= weights.sum()
    return pool[np.random.default_rng(0).random(len(pool)) < shots * weights]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("published")
    parser.add_argument("--shots", type=int, default=100_000)
    arguments = parser.parse_args()
    circuit = gbsmps.Circuit.published(arguments.published)
    shots = {"thinned": thinned(circuit, arguments.shots)}
    shots["cavity"] = gbsmps.sample(circuit, arguments.shots, method="cavity", seed=1, threads=1)
    table = gbsmps.judge(circuit, shots, sectors=[], highest_order=4).query("verdict != 'no data'")
    print(table[["sampler", "test", "shots", "value", "error", "p_value", "verdict"]].to_string(index=False))


if __name__ == "__main__":
    with serial_blas():
        main()
