"""An MPS on a GPU, against the CPU's."""

import numpy as np
import pytest
from chains import chain_of
from drawing import draw
from reference_states import side_by_side, state

import gbsmps
from gbsmps.runtime.device import room
from gbsmps.runtime.errors import InputError
from gbsmps.samplers.mps.sampling import batch
from gbsmps.samplers.mps.sampling.sampler import MpsSampler
from gbsmps.samplers.mps.tensors import by_blocks
from gbsmps.samplers.mps.tensors.by_blocks import build_dense_on
from gbsmps.samplers.mps.tensors.dense import build_dense
from gbsmps.samplers.mps.tensors.factored import build_factored
from gbsmps.samplers.mps.tensors.sites import LoadedSites
from gbsmps.samplers.protocol import stream

LOSSY = state([0.9, 0.8, 0.7, 0.6, 0.5, 0.4], 0.7)
STRONG = state([2, 2, 2])

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def assert_same_site(built, expected):
    (site, columns), (reference, reference_columns) = built, expected
    np.testing.assert_array_equal(site.widths, reference.widths)
    np.testing.assert_allclose(site.even, reference.even, atol=2e-7)
    np.testing.assert_allclose(site.odd, reference.odd, atol=2e-7)
    np.testing.assert_allclose(columns.truncated, reference_columns.truncated, atol=1e-12)


@pytest.mark.parametrize(
    ("cov", "chi", "cutoff"),
    [(LOSSY, 40, None), (LOSSY, 1, None), (LOSSY, 5, 1), (side_by_side(state([0.5]), np.eye(2), state([1, 1])), 6, 4)],
    ids=["lossy", "no bond", "no photons", "empty bonds"],
)
def test_the_same_tensors(gpu, cov, chi, cutoff):
    for recipe in chain_of(cov, chi, cutoff=cutoff).recipes:
        assert_same_site(build_dense_on(gpu, recipe), build_dense(recipe))


def test_the_same_tensor_a_few_rows_at_a_time(gpu_with):
    recipe = chain_of(LOSSY, 40, cutoff=5).recipes[3]
    elements = 8 * recipe.left.size * recipe.right.size * recipe.cutoff
    assert_same_site(build_dense_on(gpu_with(2 * elements), recipe), build_dense(recipe))
    with pytest.raises(InputError, match="GB of the GPU's memory"):
        build_dense_on(gpu_with(elements), recipe)


def test_many_photons_need_the_average(gpu, monkeypatch):
    recipe = chain_of(STRONG, 60, cutoff=90).recipes[1]
    assert_same_site(build_dense_on(gpu, recipe), build_dense(recipe))
    monkeypatch.setattr(by_blocks, "AVERAGE_ABOVE", 1000)
    with pytest.raises((InputError, AssertionError)):
        assert_same_site(build_dense_on(gpu, recipe), build_dense(recipe))


def with_long_indices(site):
    stages = (
        type(stage)(*(a.astype(np.uint32) if a.dtype == np.uint16 else a for a in stage)) for stage in site.program
    )
    vars(site)["program"] = type(site.program)(*stages)
    return site


def in_double_precision(site):
    vars(site)["program"] = site.compile().packed(np.float64)
    return site


SITES = {
    "dense": lambda recipe: build_dense(recipe)[0],
    "dense, by the library": lambda recipe: build_dense(recipe)[0],
    "factored": lambda recipe: build_factored(recipe)[0],
    "long indices": lambda recipe: with_long_indices(build_factored(recipe)[0]),
    "double precision": lambda recipe: in_double_precision(build_factored(recipe)[0]),
}


@pytest.mark.parametrize("kind", SITES)
def test_each_kernel_gives_the_cpus_vectors_and_chances(gpu, kind, monkeypatch):
    if "library" in kind:
        monkeypatch.setattr(batch, "LIBRARY_PRODUCTS_FROM", 1)
    chain = chain_of(LOSSY, 40)
    sites = list(map(SITES[kind], chain.recipes))
    samplers = MpsSampler(chain, sites), MpsSampler(chain, sites, gpu)
    theirs, ours = (batch.Batch(sampler.draws(1, range(950, 1550)), chain.largest_bond) for sampler in samplers)
    for index, recipe in enumerate(chain.recipes):
        theirs.advance(index, samplers[0].sites[index])
        ours.advance(index, samplers[1].sites[index])
        np.testing.assert_allclose(
            ours.bond_vectors(recipe.right.size), theirs.bond_vectors(recipe.right.size), atol=3e-4
        )
    np.testing.assert_array_equal(gpu.get(ours.photons()), theirs.photons())
    np.testing.assert_allclose(gpu.get(ours.chances()), theirs.chances(), rtol=2e-3)


@pytest.mark.parametrize(
    ("cov", "options"),
    [
        (LOSSY, {"chi": 80}),
        (LOSSY, {"chi": 30, "engine": "dense", "detector": "ppnrd", "fanout": 3}),
        (LOSSY, {"chi": 4, "cutoff": 1, "detector": "threshold"}),
        (state([0.8, 0.8, 0.3]), {"chi": 20}),
        (state([0.5, 0.5], 0.8), {"chi": 6, "mean": [12, 0, 0, -3]}),
        (state([0.3]), {"chi": 1, "mean": [80, 0]}),
    ],
    ids=["lossy", "dense, with a fan-out", "clicks", "undisplaced", "displaced", "a vacuum term that underflows"],
)
def test_the_same_shots(gpu, cov, options):
    expected = gbsmps.sample(cov, 2500, seed=3, **options)
    assert np.mean((gbsmps.sample(cov, 2500, seed=3, device="gpu", **options) != expected).any(axis=1)) < 2e-3


@pytest.mark.parametrize("library_from", [1, 10**9], ids=["by the library", "by the kernel"])
def test_shots_and_redraws_do_not_depend_on_the_batch(gpu_with, library_from, monkeypatch):
    monkeypatch.setattr(batch, "LIBRARY_PRODUCTS_FROM", library_from)
    chain = chain_of(state([1.0] * 5), 3, cutoff=2)
    sites = [build_dense(recipe)[0] for recipe in chain.recipes]
    sites[2].odd[:] = 0  # so that an odd state is a dead end
    small, large = (MpsSampler(chain, sites, gpu_with(memory)) for memory in (2e5, 1e9))
    assert 16 < small.batch < 100 < large.batch
    (_, *found), (_, *expected) = (
        map(np.concatenate, zip(*stream(sampler, 5, ranges), strict=True))
        for sampler, ranges in [(small, [range(333), range(333, 1200)]), (large, [range(1200)])]
    )
    assert expected[1].any()
    np.testing.assert_equal(found, expected)
    assert np.mean((found[0] != draw(MpsSampler(chain, sites), 1200, 5)).any(axis=1)) < 2e-3


def test_too_little_memory_is_named(gpu_with):
    gpu_with(1e4)
    with pytest.raises(InputError, match="The GPU has 10 kB of memory free, and this needs at least"):
        gbsmps.build(LOSSY, chi=40, device="gpu")


def test_sites_stay_as_far_as_they_fit(gpu_with):
    sites = [build_dense(recipe)[0] for recipe in chain_of(LOSSY, 40).recipes]
    copies = LoadedSites(sites, gpu_with(total := sum(site.nbytes for site in sites)))
    kept = sum(site.nbytes for index, site in enumerate(sites) if copies[index] is copies[index])
    assert 0 < kept <= 0.6 * total


def test_a_gpu_that_ran_out_of_memory_works_again(gpu_with, monkeypatch):
    gpu, chain = gpu_with(1e9), chain_of(LOSSY, 40)
    sampler = MpsSampler(chain, [build_dense(recipe)[0] for recipe in chain.recipes], gpu)
    expected, empty = next(stream(sampler, 1, [range(50)])).counts, gpu.xp.empty

    def only_nothing(shape, *rest):
        if shape:
            raise MemoryError
        return empty(shape, *rest)

    gpu.free_workspaces()
    with monkeypatch.context() as full, pytest.raises(MemoryError):
        full.setattr(gpu.xp, "empty", only_nothing)
        gpu.run(batch._advance_dense, 1, (room(1000),))
    np.testing.assert_array_equal(next(stream(sampler, 1, [range(50)])).counts, expected)
