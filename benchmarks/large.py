"""The tables of docs/large-circuits.md, on models of Jiuzhang 4. One core, by its CPU time.

python benchmarks/large.py ladder                  time and memory against size
python benchmarks/large.py within SQUEEZERS TVD    the pilot's choice and its audit
python benchmarks/large.py sweeps SQUEEZERS SHOTS  what stale messages cost, step by step
"""

import os
import sys
import time
from collections.abc import Iterator

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["MKL_NUM_THREADS"] = "1"

import numpy as np
from common import in_fresh_process, peak_gib, print_markdown, timed

import gbsmps
from gbsmps.samplers.audit.bound import NO_TARGET
from gbsmps.samplers.audit.weights import weigh_roughly

#: Squeezers, the unevenness of the loss, and the shots to time.
RUNGS = (64, 0, 2000), (256, 0, 600), (1024, 0, 100), (1024, 0.1, 100)
SETTLED = 512  # sweeps in a shot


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


def within(squeezers: str, tvd: str) -> Iterator[list[str]]:
    yield ["squeezers", "`tvd`", "pilot", "its choice", "proposals weighed with care", "unsettled", "shots/s"]
    state, pilot = timed(lambda: gbsmps.build(model(int(squeezers)), tvd=float(tvd), threads=1))
    audit, (_, seconds) = state._choice.audit, timed(lambda: state.sample(20, seed=1))
    found = [str(state._choice), str(audit.shots), f"{audit.unsettled_share:.1%}"]
    yield [squeezers, tvd, f"{pilot:.0f} s", *found, f"{20 / seconds:.2g}"]


def sweeps(squeezers: str, shots: str) -> Iterator[list[str]]:
    """Two chains with the same random numbers part at a step as often as their chances for that step differ."""
    sampler = gbsmps.build(model(int(squeezers)), method="cavity", threads=1)._sampler

    def proposals(count: int) -> tuple[np.ndarray, np.ndarray]:
        sampler._parts[0]._sweep_every = sampler.modes // count
        rounds = [sampler.propose(0, index, sampler.round)[0] for index in range(int(shots) // sampler.round)]
        weights = np.hstack([weigh_roughly(each, NO_TARGET.refinement) for each in rounds])
        return np.vstack([each.counts for each in rounds]), np.log(weights)

    def spread(logs: np.ndarray) -> list[str]:
        """Half the width of the middle 68%, and the share of the shots that are far outside it."""
        return [f"{np.ptp(np.quantile(logs, [0.16, 0.84])) / 2:.3f}", f"{np.mean(abs(logs) > 1):.1%}"]

    yield ["sweeps", "spread of log w", "beyond ±1", "shots that part", "early between two sweeps", "late"]
    settled, logs = proposals(SETTLED)
    for count in 4, 16, 64:
        counts, own = proposals(count)
        differ, every = counts != settled, sampler.modes // count
        first = differ.argmax(axis=1)[differ.any(axis=1)]
        late = np.count_nonzero(first % every >= every / 2)
        yield [str(count), *spread(own), f"{len(first) / len(counts):.0%}", str(len(first) - late), str(late)]
    yield [str(SETTLED), *spread(logs), "", "", ""]


if __name__ == "__main__":
    print_markdown({"ladder": ladder, "within": within, "sweeps": sweeps}[sys.argv[1]](*sys.argv[2:]))
