"""How often the referee rejects true shots, for many kinds of state. It promises at most once in a hundred.

    python benchmarks/false_alarms.py [--shots 1000 10000 100000] [--seeds 200] [--kinds NAME ...]

The states are those of tests/constructed.py, whose shots are exact by construction.
"""

import argparse
import sys
import time
from collections import Counter
from pathlib import Path

from gbsmps.runtime.threads import serial_blas

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from constructed import KINDS, judge_seeds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--shots", type=int, nargs="+", default=[1000, 10_000, 100_000])
    parser.add_argument("--seeds", type=int, default=200)
    parser.add_argument("--kinds", nargs="+", choices=list(KINDS), default=list(KINDS))
    parser.add_argument("--total", nargs="+", help="judge given this total: two counts, or 'observed'")
    parser.add_argument("--herald", type=int, nargs=2, metavar=("MODE", "COUNT"))
    arguments = parser.parse_args()
    total = arguments.total and (arguments.total[0] if len(arguments.total) == 1 else list(map(int, arguments.total)))
    herald = dict([arguments.herald]) if arguments.herald else None
    print("| state | shots | rejected | with an undecided test | CPU seconds | tests that rejected |")
    for name in arguments.kinds:
        for shots in arguments.shots:
            start = time.process_time()
            table = judge_seeds(KINDS[name](), shots, range(arguments.seeds), total, herald)
            rejections = table.query("verdict == 'rejected'")
            by_test = Counter(rejections["test"])
            rejected, undecided = by_test.pop("overall", 0), table.query("verdict == 'undecided'")["sampler"].nunique()
            seconds = time.process_time() - start
            print(f"| {name} | {shots:,} | {rejected} | {undecided} | {seconds:.0f} | {dict(by_test)} |", flush=True)


if __name__ == "__main__":
    with serial_blas():
        main()
