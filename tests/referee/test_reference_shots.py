"""Reference shots are the circuit's own, and depend on nothing but the seed."""

import numpy as np
import pytest

import gbsmps
from gbsmps.referee.reference_shots import ReferenceSampler
from gbsmps.samplers.selection import Selection

CIRCUIT = gbsmps.Circuit.random("haar", 6, squeezing=0.8, transmission=0.4)


@pytest.mark.parametrize("exact", [True, False])
def test_reference_shots_have_the_exact_totals_and_state_their_bound(exact):
    sampler = ReferenceSampler(CIRCUIT._circuit, 20_000, exact_seconds=30 if exact else 0)
    shots = sampler.shots(20_000)
    true = gbsmps.exact_totals(CIRCUIT).probabilities
    seen = np.bincount(shots.sum(axis=1), minlength=len(true))[: len(true)] / len(shots)
    assert abs(seen - true).sum() / 2 < 0.015
    assert sampler.exact == exact
    assert sampler.tvd_bound == 0 if exact else 0 < sampler.tvd_bound < 0.1


def test_shots_with_given_totals_depend_on_the_seed_alone_and_may_run_out():
    wanted, herald = {2: 50, 3: 10, 60: 1}, Selection.of(None, {0: 1})
    first, again, other = (
        ReferenceSampler(CIRCUIT._circuit, 5000, threads=threads).with_totals(wanted, herald, seed)
        for threads, seed in [(1, 0), (2, 0), (1, 1)]
    )
    assert {total: len(shots) for total, shots in first.items()} == {2: 50, 3: 10, 60: 0}
    assert all((shots.sum(axis=1) == total).all() and (shots[:, 0] == 1).all() for total, shots in first.items())
    assert np.array_equal(first[2], again[2])
    assert not np.array_equal(first[2], other[2])
