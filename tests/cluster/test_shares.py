from itertools import combinations, pairwise

import numpy as np
import pytest

from gbsmps.runtime.limits import BLOCK
from gbsmps.simulation.mpi.ranks import consecutive, deal, share_of_shots


@pytest.mark.parametrize("ranks", [1, 2, 3, 5, 9, 12])
def test_no_other_runs_have_a_cheaper_costliest(ranks):
    for costs in np.random.default_rng(ranks).integers(1, 30, (20, 9)) ** 2:
        runs = consecutive(costs.tolist(), ranks)
        assert [item for run in runs for item in run] == list(range(9))
        assert len(runs) == min(ranks, 9) and all(runs)
        every = (pairwise([0, *cuts, 9]) for cuts in combinations(range(1, 9), len(runs) - 1))
        assert max(costs[run].sum() for run in runs) == min(max(costs[a:b].sum() for a, b in way) for way in every)


def test_sites_are_dealt_by_cost():
    assert deal({4: 1, 5: 1, 6: 3, 7: 1}, 2) == [[6], [4, 5, 7]]
    assert deal({0: 1}, 3) == [[0], [], []]


@pytest.mark.parametrize("ranks", [1, 2, 3, 7])
@pytest.mark.parametrize("ranges", [[], [range(2)], [range(300, 4100), range(5000, 5001), range(7000, 12000)]])
def test_shots_are_shared_evenly(ranges, ranks):
    shares = [share_of_shots(ranges, rank, ranks) for rank in range(ranks)]
    parts = [part for share in shares for part in share]
    assert [shot for part in parts for shot in part] == [shot for part in ranges for shot in part]
    assert np.ptp([sum(map(len, share)) for share in shares]) <= 1
    assert all(part.start % BLOCK == 0 or part.start // BLOCK == part[-1] // BLOCK for part in parts)
