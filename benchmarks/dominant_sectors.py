"""XEB in a Borealis circuit's dominant sectors by estimated probabilities, and those against exact ones.

python benchmarks/dominant_sectors.py B-M72 shots/cavity.npy shots/chi40.npy --check 8 12 14 --sectors 22 23 24
"""

import argparse
import time
from pathlib import Path

import numpy as np

from gbsmps.circuits.load import load_circuit
from gbsmps.referee.hearing import hear_sectors
from gbsmps.referee.sectors.evidence import sector_evidence
from gbsmps.referee.sectors.plan import Effort, SectorProbabilities, requested_sectors, tally_sectors
from gbsmps.truth.probabilities.exact import pattern_probabilities
from gbsmps.truth.probabilities.importance import ProbabilityEstimator
from gbsmps.truth.probabilities.patterns import to_patterns
from gbsmps.truth.reference import ground_truth


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("published")
    parser.add_argument("files", type=Path, nargs="+")
    parser.add_argument("--check", type=int, nargs="*", default=[])
    parser.add_argument("--patterns", type=int, default=100)
    parser.add_argument("--sectors", type=int, nargs="*", default=[])
    parser.add_argument("--shots", type=int, default=1000)
    arguments = parser.parse_args()
    circuit = load_circuit({"published": arguments.published})
    shots, estimator = {file.stem: np.load(file) for file in arguments.files}, ProbabilityEstimator(circuit)
    first = next(iter(shots.values()))
    for total in arguments.check:
        patterns = to_patterns(first[first.sum(axis=1) == total][: arguments.patterns], total)
        estimator(patterns[:1])
        start, (values, errors), middle = time.process_time(), estimator(patterns), time.process_time()
        exact, seconds = pattern_probabilities(circuit, patterns, seconds=0), time.process_time()
        misses = np.log(values / exact.values) + (errors / values) ** 2 / 2
        print(
            f"N = {total}: bias of log p {misses.mean():.3f} ± {misses.std() / len(misses) ** 0.5:.3f}, scatter "
            f"{misses.std():.3f}, stated {np.mean((errors / values) ** 2) ** 0.5:.3f}; an estimate "
            f"{(middle - start) / len(misses):.2g} s, an exact value {(seconds - middle) / len(misses):.2g} s, "
            f"good to {np.max(exact.errors / exact.values):.1g}",
            flush=True,
        )
    truth = ground_truth(circuit)
    plan = requested_sectors(circuit, truth.totals, [], len(shots), Effort(1, arguments.shots, 24), arguments.sectors)
    tallies = {name: tally_sectors([own], plan) for name, own in shots.items()}
    for name, sectors in sector_evidence(circuit, plan, tallies, SectorProbabilities(circuit)).items():
        for own in sectors:
            print(name, own.total, f"{own.xeb[0]:.3f} ± {own.xeb[1] / own.shots**0.5:.3f}", own.ideal, own.allowance)
        print(name, hear_sectors(circuit, truth, sectors)[-1])


if __name__ == "__main__":
    main()
