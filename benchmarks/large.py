"""The table of time and memory against size in docs/benchmarks.md, on models of Jiuzhang 4.

One core, by its CPU time. benchmarks/cavity.py takes the same models with a tvd.
"""

import os
import time
from collections.abc import Iterator

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["MKL_NUM_THREADS"] = "1"

import numpy as np
from common import in_fresh_process, peak_gib, print_markdown, timed

import gbsmps

#: Squeezers, the unevenness of the loss, and the shots to time.
RUNGS = (64, 0, 2000), (256, 0, 600), (1024, 0, 100), (1024, 0.1, 100)


def model(squeezers: int, unevenness: float = 0) -> gbsmps.Circuit:
    return gbsmps.Circuit.random(
        "jiuzhang4", squeezers=squeezers, squeezing=1.8, transmission=0.51, unevenness=unevenness, seed=0
    )


def plain_product(modes: int) -> float:
    """The seconds for each shot of one complex64 (shots × modes)(modes × modes) product."""
    shots, matrix = np.ones((200, modes), np.complex64), np.ones((modes, modes), np.complex64)
    return min(timed(lambda: shots @ matrix)[1] for _ in range(2)) / len(shots)


def sampling(squeezers: int, unevenness: float, shots: int) -> tuple[int, float, float, float]:
    state = gbsmps.build(model(squeezers, unevenness), method="cavity", threads=1)
    state.sample(1, seed=0)
    ready = time.process_time()
    return state.modes, ready, timed(lambda: state.sample(shots, seed=1))[1] / shots, peak_gib()


def planning(squeezers: int, unevenness: float) -> float:
    gbsmps.plan(model(squeezers, unevenness), method="cavity")
    return time.process_time()


def ladder() -> Iterator[list[str]]:
    in_fresh_process(sampling, 64, 0, 1)  # fills the cache of compiled code
    yield ["squeezers", "modes", "loss", "`plan`", "ready", "shots/s", "a shot, in plain products", "memory"]
    for squeezers, unevenness, shots in RUNGS:
        modes, ready, shot, gib = in_fresh_process(sampling, squeezers, unevenness, shots)
        plain, plan = in_fresh_process(plain_product, modes), in_fresh_process(planning, squeezers, unevenness)
        size = [f"{squeezers:,}", f"{modes:,}", "uneven" if unevenness else "even"]
        yield [*size, f"{plan:.0f} s", f"{ready:.0f} s", f"{1 / shot:.3g}", f"{shot / plain:.2g}", f"{gib:.2f} GiB"]


if __name__ == "__main__":
    print_markdown(ladder())
