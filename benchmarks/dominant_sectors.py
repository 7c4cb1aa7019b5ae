"""XEB in a Borealis circuit's dominant sectors by estimated probabilities, and those against exact ones.

python benchmarks/dominant_sectors.py B-M72 shots/cavity.npy shots/chi40.npy --check 8 12 14 --sectors 22 23 24
"""

import argparse
import time
from pathlib import Path

import numpy as np

from gbsmps.circuits.load import load_circuit
from gbsmps.referee.judging import Referee
from gbsmps.referee.sectors.measurement import measure_sectors
from gbsmps.referee.sectors.plan import SectorRequest, plan_sectors
from gbsmps.referee.sectors.probabilities import SectorProbabilities
from gbsmps.referee.sectors.tallies import tally_samplers
from gbsmps.results.shots import shots_by_name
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
    referee, sources = Referee(circuit, ground_truth(circuit)), shots_by_name(shots, circuit.modes, None)
    request = SectorRequest(totals=[], estimated=arguments.sectors, xeb_shots=arguments.shots, hours=24)
    plan = plan_sectors(circuit, referee.truth.totals, request, sources)
    sectors = measure_sectors(circuit, plan, tally_samplers(circuit, plan, sources), SectorProbabilities(circuit))
    for name in sources:
        measurement, findings = referee.assess_sectors(name, sectors)
        for own in measurement.sectors:
            xeb = f"{own.xeb.mean:.3f} ± {own.xeb.spread / own.shots**0.5:.3f}"
            print(name, own.truth.sector.total, xeb, own.truth.ideal, own.allowance)
        print(name, next(finding for finding in findings if finding.test == "xeb"))


if __name__ == "__main__":
    main()
