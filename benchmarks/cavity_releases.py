"""The cavity sampler against that of commit 118d5d1, on one core, by CPU time. It takes about five minutes.

    git worktree add /some/folder 118d5d1
    python benchmarks/cavity_releases.py /some/folder

Each release runs in a process of its own, and the two take turns. The earlier one is given the caps that its pilot
chose, and its pilot's time is left out.
"""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["MKL_NUM_THREADS"] = "1"

import numpy as np
from common import Row, print_table

HERE, TURNS, MILLION = Path(__file__).parents[1], 8, 10**6
#: Times each line of Python that it reads.
WORKER = """
import sys, time, gbsmps
for line in sys.stdin:
    start = time.process_time()
    exec(line)
    print(time.process_time() - start, flush=True)
"""


class Release:
    def __init__(self, checkout: Path, **variables: str) -> None:
        environment = os.environ | variables | {"PYTHONPATH": str(checkout / "src")}
        pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        self._process = subprocess.Popen([sys.executable, "-c", WORKER], env=environment, **pipes)

    def seconds(self, line: str) -> float:
        print(line, file=self._process.stdin, flush=True)
        return float(self._process.stdout.readline())

    def build(self, name: str, options: str = "method='cavity'") -> float:
        """To the first shot."""
        return self.seconds(f"s = gbsmps.build(gbsmps.Circuit.published({name!r}), {options}, threads=1); s.sample(1)")

    def set_cap(self, cap: float) -> None:
        """As 118d5d1's pilot would have, with the 64 sweeps that it gives to a sampler with a tvd."""
        self.seconds(f"c = s._sampler; c.target = c.target._replace(tvd=0.01, cap={cap})")
        self.seconds("c._parts[0]._sweep_every = max(4, c.modes // 64); s.sample(1)")


def shot_seconds(*turn: tuple[Release, int]) -> np.ndarray:
    times = [[each.seconds(f"s.sample({shots}, {seed})") / shots for each, shots in turn] for seed in range(TURNS)]
    return np.mean(times, axis=0)


def plain(earlier: Path) -> Iterator[Row]:
    old, new = Release(earlier), Release(HERE)
    for name in "B-M216-h", "J2-P65-5":
        old.build(name), new.build(name)
        before, now = 1e6 * shot_seconds((old, 2000), (new, 4000))
        yield f"{name}, a plain shot", f"{before / now:.2f}× as fast ({before:.0f} µs, {now:.0f} µs)", "≥ 2×"


def within(earlier: Path) -> Iterator[Row]:
    old, new = Release(earlier), Release(HERE)
    for name, cap, old_shots, wanted in ("B-M216-h", 6, 250, 8), ("B-M288", 128, 20, 60):
        old.build(name), old.set_cap(cap)
        pilot = new.build(name, "tvd=0.01")
        before, now = MILLION * shot_seconds((old, old_shots), (new, 1000)) + (0, pilot)
        figure = f"{before / now:.1f}× as fast ({before:,.0f} s, {now:,.0f} s)"
        yield f"{name}, a million shots at tvd = 0.01, with today's pilot", figure, f"≥ {wanted}×"


def first_shot(earlier: Path) -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as cache:
        before, now = (Release(each, GBSMPS_CACHE=cache).build("B-M216-h") for each in (earlier, HERE))
    yield "B-M216-h, the first shot with an empty cache", f"{now / before:.2f} ({before:.0f} s, {now:.0f} s)", "≤ 0.5"


if __name__ == "__main__":
    parts = {part.__name__: part for part in (plain, within, first_shot)}
    print_table(row for name in sys.argv[2:] or parts for row in parts[name](Path(sys.argv[1])))
