"""XEB in a published circuit's dominant sectors by estimated probabilities, and those against exact ones.

    python benchmarks/dominant_sectors.py B-M72 --check 8 12 16
    python benchmarks/dominant_sectors.py B-M72 --sectors 21 22 23 24 25 26 --chi 120 160 200 240 --shots 4000

Every MPS has the paper's order of modes and the same seed, so most of their shots are the same. A pattern is estimated
only once, and the differences between them are more precise than their own XEBs.
"""

import argparse
import math
import time
from pathlib import Path

import numpy as np

import gbsmps
from gbsmps.circuits.load import load_circuit
from gbsmps.circuits.model import Model, ModelHolder
from gbsmps.referee.checks.tvd_and_xeb import CrossEntropy
from gbsmps.referee.measurement import Measurement
from gbsmps.referee.reference_shots import ReferenceSampler
from gbsmps.referee.sectors.measurement import SectorMeasurement, measure_sectors
from gbsmps.referee.sectors.plan import Sector, SectorRequest, plan_sectors
from gbsmps.referee.sectors.probabilities import SectorProbabilities
from gbsmps.referee.sectors.tallies import Tallies, tally_samplers
from gbsmps.results.shots import shots_by_name
from gbsmps.truth.accuracy import Values
from gbsmps.truth.probabilities.exact import pattern_probabilities
from gbsmps.truth.probabilities.importance import ProbabilityEstimator
from gbsmps.truth.probabilities.patterns import Patterns, to_patterns
from gbsmps.truth.reference import ground_truth

MOST_DRAWS_FOR_CHECK = 100_000


class RememberedProbabilities:
    """Computes each pattern once, whichever samplers drew it."""

    def __init__(self, circuit: Model) -> None:
        self.compute = SectorProbabilities(circuit)
        self.known: dict[bytes, tuple[float, float]] = {}

    def __call__(self, sector: Sector, patterns: Patterns) -> Values:
        new = patterns[[pattern.tobytes() not in self.known for pattern in patterns]]
        for pattern, value, error in zip(new, *self.compute(sector, new), strict=True):
            self.known[pattern.tobytes()] = value, error
        return Values(*np.transpose([self.known[pattern.tobytes()] for pattern in patterns]))


def check_estimates(circuit: Model, totals: list[int], count: int) -> None:
    """On up to `count` true shots of each total."""
    estimator = ProbabilityEstimator(circuit)
    for total, shots in (
        ReferenceSampler(circuit, MOST_DRAWS_FOR_CHECK).with_totals(dict.fromkeys(totals, count)).items()
    ):
        patterns = to_patterns(shots, total)
        estimator(patterns[:1])
        start = time.process_time()
        values, errors = estimator(patterns)
        middle = time.process_time()
        exact = pattern_probabilities(circuit, patterns, seconds=0)
        end = time.process_time()
        misses = np.log(values / exact.values) + (errors / values) ** 2 / 2
        print(
            f"N = {total}, {len(misses)} patterns: bias of log p {misses.mean():.3f} ± "
            f"{misses.std() / len(misses) ** 0.5:.3f}, scatter {misses.std():.3f}, stated "
            f"{np.mean((errors / values) ** 2) ** 0.5:.3f}; an estimate {(middle - start) / len(misses):.2g} s, an "
            f"exact value {(end - middle) / len(misses):.2g} s, good to {np.max(exact.errors / exact.values):.1g}",
            flush=True,
        )


def print_difference(sectors: list[SectorMeasurement], tallies: Tallies, one: str, other: str) -> None:
    """The mean difference in XEB. The shots that the two samplers share add nothing to its error."""
    differences, variances = [], []
    for sector in sectors:
        ours, theirs = sector.samplers[one], sector.samplers[other]
        patterns = [set(map(bytes, (tallies[name] or {})[sector.truth.sector.total].patterns)) for name in (one, other)]
        unshared = len(patterns[0] ^ patterns[1])
        differences.append(ours.xeb.mean - theirs.xeb.mean)
        variances.append(unshared * ours.xeb.spread * theirs.xeb.spread / (ours.shots * theirs.shots))
    print(f"{one} − {other}: {np.mean(differences):.4f} ± {math.sqrt(sum(variances)) / len(sectors):.4f}")


def score(circuit: Model, totals: list[int], chis: list[int], files: list[Path], count: int) -> None:
    """With about `count` shots of each sampler in each sector."""
    truth, holder = ground_truth(circuit), ModelHolder(circuit)
    assert truth.totals
    draws = math.ceil(count / truth.totals.probabilities[totals].min())
    shots = {f"χ = {chi}": gbsmps.sample(holder, draws, chi=chi, order="given", seed=1, threads=1) for chi in chis}
    by_chi = list(shots)
    shots["squashed"] = gbsmps.sample(holder, draws, method="squashed", seed=1)
    sources = shots_by_name(shots | {file.stem: file for file in files}, circuit.modes, None)

    plan = plan_sectors(circuit, truth.totals, SectorRequest([], totals, xeb_shots=count, hours=24), sources)
    tallies = tally_samplers(circuit, plan, sources)
    sectors = measure_sectors(circuit, plan, tallies, RememberedProbabilities(circuit))
    ideals = [sector.truth.ideal for sector in sectors if sector.truth.ideal]
    print("reference", *(f"{ideal.mean:.3f} ± {ideal.error:.3f}" for ideal in ideals), sep=" | ")
    for name in sources:
        own = [sector.samplers[name] for sector in sectors if name in sector.samplers]
        print(name, *(f"{each.xeb.mean:.3f} ± {each.xeb.spread / each.shots**0.5:.3f}" for each in own), sep=" | ")
        print(*CrossEntropy(circuit, truth).findings(Measurement(sectors=own)))
    for name in by_chi[1:]:
        print_difference(sectors, tallies, name, by_chi[0])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("published")
    parser.add_argument("files", type=Path, nargs="*", help="more shots to score")
    parser.add_argument("--check", type=int, nargs="*", default=[], help="totals at which to compare with exact values")
    parser.add_argument("--patterns", type=int, default=100, help="at each of those")
    parser.add_argument("--sectors", type=int, nargs="*", default=[], help="totals at which to score XEB")
    parser.add_argument("--chi", type=int, nargs="*", default=[])
    parser.add_argument("--shots", type=int, default=1000, help="of each sampler in each sector")
    arguments = parser.parse_args()
    circuit = load_circuit({"published": arguments.published})
    if arguments.check:
        check_estimates(circuit, arguments.check, arguments.patterns)
    if arguments.sectors:
        score(circuit, arguments.sectors, arguments.chi, arguments.files, arguments.shots)


if __name__ == "__main__":
    main()
