"""What the default does, and whether its bounds can be trusted. Times are one core's CPU time.

python benchmarks/pilot.py first [NAME ...]   the default's first shot on the published circuits: 2 minutes
python benchmarks/pilot.py loop               100 shots of ever new small states, against thewalrus: 2 minutes
python benchmarks/pilot.py default [STATES]   the default on random states, against exact moments: 5 minutes
python benchmarks/pilot.py errors [SEEDS]     how often the smallest audit falls short of the distance: 5 minutes
"""

import os
import sys
import warnings
from collections import Counter
from collections.abc import Iterator
from functools import partial
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["MKL_NUM_THREADS"] = "1"
sys.path.append(str(Path(__file__).parents[1] / "tests"))

import numpy as np
from common import print_markdown, timed

import gbsmps
from gbsmps.circuits.published import PUBLISHED
from gbsmps.decomposition.split import decompose_circuit
from gbsmps.samplers.audit.bound import audit
from gbsmps.samplers.audit.target import Target
from gbsmps.samplers.cavity.sampler import CavitySampler


def first(*names: str) -> Iterator[list[str]]:
    yield ["circuit", "first shot", "sampler"]
    gbsmps.build(gbsmps.Circuit.random("haar", 30), threads=1).sample(1)  # loads the kernels
    for name in names or [name for name, entry in PUBLISHED.items() if entry.measured]:
        state, seconds = timed(partial(gbsmps.build, gbsmps.Circuit.published(name), threads=1))
        yield [name, f"{seconds + timed(partial(state.sample, 1))[1]:.1f} s", str(state._choice)]


def loop() -> Iterator[list[str]]:
    """thewalrus draws 10 shots of each state, with a cutoff of 10, and its time is scaled to 100."""
    from thewalrus.samples import hafnian_sample_state

    yield ["modes", "photons", "ms for 100 shots", "thewalrus's"]
    hafnian_sample_state(gbsmps.Circuit.random("haar", 4).cov, 20, cutoff=10)
    gbsmps.sample(np.eye(4), 1)
    for modes, squeezing in (4, 0.7), (8, 0.7), (12, 0.7), (16, 0.7), (16, 1.0):
        covs = [gbsmps.Circuit.random("haar", modes, squeezing=squeezing, seed=seed).cov for seed in range(100, 105)]
        own = np.median([timed(partial(gbsmps.sample, cov, 100))[1] for cov in covs])
        theirs = 10 * np.median([timed(partial(hafnian_sample_state, cov, 10, cutoff=10))[1] for cov in covs])
        yield [str(modes), f"{np.trace(covs[0]) / 4 - modes / 2:.1f}", f"{1e3 * own:.0f}", f"{1e3 * theirs:,.0f}"]


def default(states: str = "200") -> Iterator[list[str]]:
    from random_states import default_case

    yield ["state", "time", "what happened"]
    outcomes = Counter[str]()
    for seed in range(100, 100 + int(states)):
        case = default_case(seed)
        outcomes[case.method or "refused"] += 1
        outcomes["wrong"] += bool(case.faults)
        if case.refusal or case.faults or case.seconds > 2:
            yield [case.about, f"{case.seconds:.0f} s", case.refusal or f"{case.method} {'; '.join(case.faults)}"]
    yield ["all", "", str(dict(outcomes))]


def errors(seeds: str = "200", points: str = "32") -> Iterator[list[str]]:
    """A normal error would leave the bound plus three errors below the distance in 0.13% of the audits."""
    from drawing import draw
    from enumerated import photon_table, random_circuit
    from reference_states import measured_tvd

    yield ["state", "measured TVD", "mean bound", "its scatter", "mean stated error", "audits that fall short"]
    for transmission, shift, cap in (1.0, 0.0, 1.25), (1.0, 0.0, None), (0.9, 0.6, None), (0.9, 0.0, 1.25):
        circuit = random_circuit(4, transmission=transmission, shift=shift)
        sampler = CavitySampler(circuit, decompose_circuit(circuit).copy, Target(0.05, cap))
        distance, _ = measured_tvd(
            draw(sampler, 500_000, 1), photon_table(4, 14, transmission=transmission, shift=shift)
        )
        found = [audit(sampler, sampler.target, 1, seed, points=int(points)) for seed in range(int(seeds))]
        bounds, stated = np.array([(each.bound, each.bound_error) for each in found]).T
        figures = distance, bounds.mean(), bounds.std(), stated.mean()
        short = sum(each.reach < distance for each in found)
        yield [
            f"η = {transmission}, shift {shift}, cap {cap}",
            *(f"{each:.4f}" for each in figures),
            f"{short} of {seeds}",
        ]


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print_markdown({"first": first, "loop": loop, "default": default, "errors": errors}[sys.argv[1]](*sys.argv[2:]))
