"""What a chosen total costs, as CPU times on one core.

    python benchmarks/selection.py [graph] [rarity] [audit]

`graph` draws ten-photon shots of a lossless 30-node graph, here and by selecting thewalrus's shots. `rarity` draws
ever rarer totals of one circuit. `audit` holds the cavity sampler's selected shots against exact probabilities.
"""

import sys
import warnings
from collections.abc import Iterator
from functools import partial

import numba
import numpy as np
from common import print_markdown, timed
from thewalrus.samples import generate_hafnian_sample

import gbsmps

NODES, PHOTONS = 30, 10
_WALRUS_SHOTS = 100


def graph() -> Iterator[tuple[str, ...]]:
    """thewalrus's time for a selected shot is its median time for any shot, over the exact probability of the total.

    It finishes every shot, so rare bright ones take it far longer. In its favour, the median leaves those out, as it
    does the compilations, and is taken on the dimmer state. The brighter one has ten photons on average.
    """
    yield "mean photons", "P(10)", "gbsmps: ms a selected shot", "thewalrus: ms a shot", "a selected one", "ratio"
    upper = np.triu(np.random.default_rng(1).random((NODES, NODES)) < 0.5, 1)
    circuits = {photons: gbsmps.Circuit.from_graph(upper + upper.T + 0.0, photons) for photons in (2, 10)}
    numba.set_num_threads(1)
    np.random.seed(1)  # noqa: NPY002 (thewalrus uses the global generator)
    draw = partial(generate_hafnian_sample, circuits[2].cov, cutoff=PHOTONS, max_photons=PHOTONS)
    any_shot = float(np.median([timed(draw)[1] for _ in range(_WALRUS_SHOTS)]))
    for photons, circuit in circuits.items():
        options = {"total": PHOTONS, "method": "exact", "threads": 1}
        rate = gbsmps.build(circuit, **options).success_rate  # loads the kernels too
        _, seconds = timed(partial(gbsmps.sample, circuit, 2000, seed=1, **options))
        ours, theirs = seconds / 2000, any_shot / rate
        milliseconds = (f"{1e3 * each:.3g}" for each in (ours, any_shot, theirs))
        yield f"{photons}", f"{rate:.3f}", *milliseconds, f"{theirs / ours:.0f}×"


def rarity() -> Iterator[tuple[str, ...]]:
    yield "total", "probability", "share kept", "ms a shot"
    circuit = gbsmps.Circuit.random("haar", 48, squeezers=48, squeezing=0.9, transmission=0.4, seed=1)
    for total in (20, 2, 40, 60, 80, 120):
        state = gbsmps.build(circuit, total=total, method="cavity", threads=1)
        _, seconds = timed(partial(state.sample, 400, seed=1))
        yield f"{total}", f"{state.success_rate:.1e}", f"{state._trial.kept_share:.3f}", f"{1e3 * seconds / 400:.2f}"


def audit() -> Iterator[tuple[str, ...]]:
    """The measured distance has its shot noise taken out: one half of the shots picks the patterns for the other."""
    yield "total", "probability", "tvd", "measured TVD", "its audit", "seconds to build"
    circuit = gbsmps.Circuit.random("haar", 3, squeezing=0.4, transmission=0.4, seed=1)
    for total, tvd in ((4, None), (12, None), (4, 0.05)):
        state, seconds = timed(partial(gbsmps.build, circuit, total=total, method="cavity", tvd=tvd, threads=1))
        shots = state.sample(20_000, seed=1)
        patterns, rows = np.unique(shots, axis=0, return_inverse=True)
        exact = gbsmps.exact_probabilities(circuit, patterns) / state.success_rate
        first, second = (np.bincount(half, minlength=len(patterns)) / len(half) for half in rows.reshape(2, -1))
        distance, found = (second - exact)[first > exact].sum(), state.audit(2000, seed=1)
        yield (
            f"{total}",
            f"{state.success_rate:.1e}",
            f"{tvd}",
            f"{distance:.3f} ± 0.005",
            f"{found.bound:.3f} ± {found.bound_error:.3f}",
            f"{seconds:.1f}",
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore", gbsmps.AccuracyWarning)
    studies = {study.__name__: study for study in (graph, rarity, audit)}
    for name in sys.argv[1:] or studies:
        print_markdown(studies[name]())
        print()
