"""The GPU's code, against the compiled CPU path."""

import sys
from types import SimpleNamespace

import numpy as np
import pytest
from accelerators import KINDS, accelerator
from chains import chain_of, product
from reference_states import side_by_side, state

import gbsmps
from gbsmps.runtime.errors import InputError
from gbsmps.runtime.limits import BLOCK
from gbsmps.samplers.mps.sampling.gpu import ArraySite, ArraySites, sampler_on
from gbsmps.samplers.mps.sampling.sampler import MpsSampler
from gbsmps.samplers.mps.tensors import gpu as array_recurrence
from gbsmps.samplers.mps.tensors.dense import build_dense
from gbsmps.samplers.mps.tensors.gpu import build_dense_on
from gbsmps.samplers.protocol import stream
from gbsmps.simulation import mps as devices
from gbsmps.simulation.mpi.ranks import ALONE

LOSSY = state([0.9, 0.8, 0.7, 0.6, 0.5, 0.4], 0.7)
STRONG = state([2, 2, 2])

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.fixture(params=KINDS)
def kind(request):
    return request.param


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
def test_the_same_tensors(kind, cov, chi, cutoff):
    for recipe in chain_of(cov, chi, cutoff=cutoff).recipes:
        assert_same_site(build_dense_on(accelerator(kind), recipe), build_dense(recipe))


def test_the_same_tensor_a_few_rows_at_a_time(kind):
    recipe = chain_of(LOSSY, 40, cutoff=5).recipes[3]
    elements = 8 * recipe.left.size * recipe.right.size * recipe.cutoff
    assert_same_site(build_dense_on(accelerator(kind, 2 * elements), recipe), build_dense(recipe))
    with pytest.raises(InputError, match="GB of the GPU's memory"):
        build_dense_on(accelerator(kind, elements), recipe)


def test_many_photons_need_the_average(monkeypatch):
    recipe = chain_of(STRONG, 60, cutoff=90).recipes[1]
    assert_same_site(build_dense_on(accelerator("numpy"), recipe), build_dense(recipe))
    monkeypatch.setattr(array_recurrence, "AVERAGE_ABOVE", 1000)
    with pytest.raises((InputError, AssertionError)):
        assert_same_site(build_dense_on(accelerator("numpy"), recipe), build_dense(recipe))


def test_the_same_product(kind):
    on, recipe = accelerator(kind), chain_of(LOSSY, 40).recipes[3]
    site, _ = build_dense(recipe)
    assert site.widths[-1] < site.widths[0]
    vectors = np.random.default_rng(0).normal(size=(3, 2 * recipe.left.size)).view(complex).astype(np.complex64)
    with on.active:
        np.testing.assert_allclose(
            on.get(ArraySite(on, site).apply(on.put(vectors))), product(site, vectors), atol=1e-5
        )


@pytest.mark.parametrize(
    ("cov", "options"),
    [
        (LOSSY, {"chi": 30}),
        (LOSSY, {"chi": 4, "cutoff": 1, "detector": "threshold"}),
        (state([0.8, 0.8, 0.3]), {"chi": 20}),
        (state([0.5, 0.5], 0.8), {"chi": 6, "mean": [12, 0, 0, -3]}),
    ],
    ids=["lossy", "clicks", "undisplaced", "displaced"],
)
def test_the_same_shots(kind, cov, options, monkeypatch):
    on = accelerator(kind)
    monkeypatch.setattr(devices, "find_gpu", lambda node: on)
    expected = gbsmps.sample(cov, 2500, seed=3, engine="dense", **options)
    assert np.mean((gbsmps.sample(cov, 2500, seed=3, device="gpu", **options) != expected).any(axis=1)) < 2e-3


def test_the_same_shots_where_the_vacuum_term_underflows(monkeypatch):
    monkeypatch.setattr(devices, "find_gpu", lambda node: accelerator("numpy"))
    cpu, gpu = (gbsmps.sample(state([0.3]), 50, mean=[80, 0], seed=1, device=device) for device in ("cpu", "gpu"))
    assert cpu.min() > 1000
    np.testing.assert_array_equal(gpu, cpu)


def test_the_same_redraws_in_little_memory(kind):
    chain = chain_of(state([1.0] * 5), 3, cutoff=2)
    sites = [build_dense(recipe)[0] for recipe in chain.recipes]
    sites[2].odd[:] = 0  # so that an odd state is a dead end
    small = sampler_on(accelerator(kind, 1e6), chain, sites)
    assert 16 < small.batch < 400
    (expected,) = stream(MpsSampler(chain.readout, sites, chain.largest_bond), 5, [range(400)])
    _, counts, redrawn = map(np.concatenate, zip(*stream(small, 5, [range(400)]), strict=True))
    assert expected.redrawn.any()
    np.testing.assert_array_equal(redrawn, expected.redrawn)
    np.testing.assert_array_equal(counts, expected.counts)


def test_the_batch_fits_the_memory():
    chain = chain_of(LOSSY, 40)
    sizes = [sampler_on(accelerator("numpy", memory), chain, []).batch for memory in (1e7, 1e9, 1e12)]
    assert sizes[0] < BLOCK < sizes[1] < sizes[2] <= 50 * BLOCK
    assert sizes[1] % BLOCK == 0
    with pytest.raises(InputError, match="too little for a single shot"):
        sampler_on(accelerator("numpy", 1e3), chain, [])


def test_sites_stay_as_far_as_they_fit():
    sites = [build_dense(recipe)[0] for recipe in chain_of(LOSSY, 40).recipes]
    copies = ArraySites(accelerator("strict", total := sum(site.nbytes for site in sites)), sites)
    kept = sum(site.nbytes for index, site in enumerate(sites) if copies[index] is copies[index])
    assert 0 < kept <= 0.6 * total


def test_the_factored_engine_is_refused():
    with pytest.raises(ValueError, match="engine factored runs only on device cpu"):
        gbsmps.build(LOSSY, device="gpu", engine="factored")


def fake_cupy(monkeypatch, count):
    """Just the calls that find a GPU. Each has 40 GB, of which 36 are free."""

    class Device:
        mem_info = 36 * 10**9, 40 * 10**9

        def __init__(self, index):
            self.id, self.pci_bus_id = index, f"0000:0{index}:00.0"

        def __enter__(self): ...
        def __exit__(self, *error): ...

    pool = SimpleNamespace(free_all_blocks=lambda: None)
    cuda = SimpleNamespace(Device=Device, runtime=SimpleNamespace(getDeviceCount=count))
    monkeypatch.setitem(sys.modules, "cupy", SimpleNamespace(cuda=cuda, get_default_memory_pool=lambda: pool))
    monkeypatch.setitem(sys.modules, "array_api_compat.cupy", SimpleNamespace())


def test_no_gpu_is_an_error_before_any_work(monkeypatch):
    def no_driver():
        raise RuntimeError("cudaErrorInsufficientDriver: CUDA driver version is insufficient")

    monkeypatch.setattr("gbsmps.simulation.state.prepare_chain", None)
    monkeypatch.setitem(sys.modules, "cupy", None)
    with pytest.raises(ValueError, match=r"Install gbsmps\[gpu\]"):
        gbsmps.build(LOSSY, device="gpu")
    for count, cause in [(no_driver, "cudaErrorInsufficientDriver"), (lambda: 0, "none is visible")]:
        fake_cupy(monkeypatch, count)
        with pytest.raises(ValueError, match=f"finds no GPU here .{cause}"):
            gbsmps.build(LOSSY, device="gpu")


@pytest.mark.parametrize(
    ("visible", "ids", "gigabytes"),
    [(4, [3, 2, 1, 0], [36] * 4), (4, [3, 2, 1, 0, 3], [18, 36, 36, 36, 18]), (1, [0, 0, 0], [12] * 3)],
)
def test_ranks_pick_and_share_gpus(monkeypatch, visible, ids, gigabytes):
    fake_cupy(monkeypatch, lambda: visible)
    said = np.zeros((len(ids), 2), np.int64)

    def find(rank):
        def gather(values):
            said[rank] = values
            return said

        return devices.find_gpu(SimpleNamespace(rank=rank, size=len(ids), gather=gather))

    for _ in range(2):  # the second time, every rank has spoken
        gpus = [find(rank) for rank in range(len(ids))]
    assert [gpu.device.id for gpu in gpus] == ids
    assert [gpu.memory / 1e9 for gpu in gpus] == gigabytes
    assert devices.find_gpu(ALONE).device.id == 0
