"""CPU time and peak memory of scoring a published circuit on one core.

    python benchmarks/scoring.py J2-P65-5 --shots 20000000

The stream repeats one chunk of the squashed baseline's shots, so that making them costs nothing. The times include the
referee's tests.
"""

import argparse
import resource
import sys
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from gbsmps.circuits.load import load_circuit
from gbsmps.referee.judging import Referee
from gbsmps.referee.scores import low_order_scores
from gbsmps.referee.spearman import spearman_scores
from gbsmps.referee.statistics import SUBSETS
from gbsmps.referee.stream import Shots
from gbsmps.runtime.threads import serial_blas
from gbsmps.simulation.request import checked_request
from gbsmps.simulation.state import build_state
from gbsmps.truth.reference import ground_truth, truth_by_order

CHUNK = 25_000


@dataclass
class RepeatedShots:
    chunk: Shots
    shots: int

    @contextmanager
    def read(self) -> Iterator[Iterable[Shots]]:
        yield (self.chunk[: self.shots - start] for start in range(0, self.shots, len(self.chunk)))


@contextmanager
def timed(what: str) -> Iterator[None]:
    start = time.process_time()
    yield
    print(f"{what:20}{time.process_time() - start:8.1f} s", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("published")
    parser.add_argument("--shots", type=int, default=1_000_000)
    parser.add_argument("--highest-order", type=int, default=6)
    arguments = parser.parse_args()
    circuit = load_circuit({"published": arguments.published})
    chunk = build_state(circuit, checked_request(method="squashed")).sample(CHUNK, 0)
    source = RepeatedShots(chunk, arguments.shots)

    with timed("truth.npz"):
        truth = ground_truth(circuit)
    referee = Referee(circuit, truth)
    with timed("scores.json"):
        low_order_scores(truth, referee.assess_low_orders(source).measurement)
    with timed("truth_orders.npz"):
        by_order = truth_by_order(circuit, arguments.highest_order, SUBSETS)
    with timed("spearman.json"):
        spearman_scores(by_order, referee.assess_high_orders(source, by_order).measurement)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    print(f"{'peak memory':20}{peak:8.0f} MiB")
    if truth.totals and truth.halves:
        print(f"error of the exact totals {truth.totals.error:.2g}, of the halves {truth.halves.error:.2g}")


if __name__ == "__main__":
    with serial_blas():
        main()
