"""A GPU that cannot be used is refused before any work, and ranks share one. CuPy is a mock here."""

import sys
from types import SimpleNamespace

import numpy as np
import pytest

import gbsmps
from gbsmps.runtime.gpu import card
from gbsmps.simulation import devices


@pytest.fixture
def install_cupy(monkeypatch):
    """Just the calls that open a GPU."""

    def install(driver=13000, free=36e9, failure=None, bus="0000:07:00.0"):
        def properties(_):
            if failure:
                raise RuntimeError(failure)
            return {"name": b"A100", "major": 8, "minor": 0, "multiProcessorCount": 108}

        runtime = SimpleNamespace(
            driverGetVersion=lambda: driver,
            runtimeGetVersion=lambda: 13000,
            getDevice=lambda: 0,
            getDeviceProperties=properties,
            deviceGetPCIBusId=lambda _: bus,
            memGetInfo=lambda: (free, 40e9),
        )
        pool = SimpleNamespace(free_bytes=lambda: 0)
        cupy = SimpleNamespace(
            cuda=SimpleNamespace(runtime=runtime), get_default_memory_pool=lambda: pool, empty=np.empty
        )
        monkeypatch.setitem(sys.modules, "cupy", cupy)

    monkeypatch.setattr(devices, "_own_gpu", card.open_gpu)
    monkeypatch.setattr(card, "find_spec", lambda name: True)
    monkeypatch.setattr("gbsmps.simulation.state.decompose_circuit", None)  # no work may start
    return install


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ({"driver": 0, "failure": "cudaErrorInsufficientDriver"}, "can use none here .cudaErrorInsufficientDriver"),
        ({"failure": "cudaErrorNoDevice"}, "can use none here .cudaErrorNoDevice"),
        ({"driver": 12080}, r"the driver only for CUDA 12. Install gbsmps\[gpu-cuda12\]"),
        ({"free": 3e8}, "only 300 MB of its 40 GB free"),
    ],
    ids=["no driver", "no card", "an old driver", "full"],
)
@pytest.mark.parametrize("options", [{"chi": 10}, {"method": "cavity"}], ids=str)
def test_a_gpu_that_cannot_be_used(install_cupy, fault, message, options):
    install_cupy(**fault)
    with pytest.raises(ValueError, match=message):
        gbsmps.build(2 * np.eye(4), device="gpu", **options)


def test_a_missing_package_and_a_biased_precision(install_cupy, monkeypatch):
    def refused(message):
        with pytest.raises(ValueError, match=message):
            gbsmps.build(2 * np.eye(4), chi=2, device="gpu")

    install_cupy()
    monkeypatch.setenv("CUPY_TF32", "1")
    refused("CUPY_TF32 is set")
    monkeypatch.setattr(card, "find_spec", lambda name: None)
    refused(r"numba-cuda is missing. Install gbsmps\[gpu\]")
    monkeypatch.setitem(sys.modules, "cupy", None)
    refused(r"CuPy cannot be loaded. Install gbsmps\[gpu\]")


@pytest.mark.parametrize(
    ("buses", "gigabytes"), [("3210", [36] * 4), ("32103", [18, 36, 36, 36, 18]), ("000", [12] * 3)]
)
def test_ranks_with_one_gpu_share_its_memory(install_cupy, buses, gigabytes):
    said = np.zeros((len(buses), 2), np.int64)

    def find(rank):
        def gather(values):
            said[rank] = values
            return said

        install_cupy(bus=buses[rank])
        return devices.device_named("gpu", SimpleNamespace(node=SimpleNamespace(rank=rank, gather=gather)))

    for _ in range(2):  # the second time, every rank has spoken
        gpus = [find(rank) for rank in range(len(buses))]
    assert [gpu.memory / 1e9 for gpu in gpus] == gigabytes
