import numpy as np

from gbsmps.referee.products import tiles
from gbsmps.referee.shared_products import SharedProducts
from gbsmps.runtime.device import CPU
from gbsmps.truth.subsets import members, nested_subsets


def test_each_entry_of_the_tables_is_the_sum_of_its_own_product():
    parents, shots = nested_subsets(12, 6, 800).parents, np.random.default_rng(0).poisson(1, (300, 12))
    shared = SharedProducts.of(parents, 12)
    sums, (tile,) = np.zeros(len(shared.triples)), tiles(shots, np.ones(12, int), CPU)
    shared.add(CPU, tile, shared.triples, sums)
    expected = [(shots - 1)[:, parents[:, members(mask)]].prod(axis=2).sum(axis=0) for mask in range(64)]
    np.testing.assert_array_equal(sums[shared.places].T, expected)


def test_tables_that_share_little_are_summed_whole():
    assert SharedProducts.of(nested_subsets(24, 6, 100).parents, 24) is None
