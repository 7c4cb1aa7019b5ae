"""The tests of a GPU. `make gpu-test` runs them on a real one, and `make gpu-compile` on the CPU's stand-in.

Either way the CPU's kernels are built as a GPU's are, so that the two can be held against each other.
"""

import os

import pytest
from stand_in_gpu import StandInGpu

from gbsmps.runtime.gpu.card import Gpu, open_gpu
from gbsmps.runtime.jit import WARPS_ON_THE_CPU
from gbsmps.simulation import devices

collect_ignore_glob = [] if WARPS_ON_THE_CPU else ["test_*.py"]


@pytest.fixture(scope="session")
def card():
    """Without a GPU, a real one is an error."""
    return open_gpu() if os.environ.get("GBSMPS_REAL_GPU") else StandInGpu()


@pytest.fixture
def gpu_with(card, monkeypatch):
    """Gives the GPU, as if so many bytes were free. `device="gpu"` then means that one."""

    def limited(memory):
        found = StandInGpu(memory) if isinstance(card, StandInGpu) else Gpu(card.xp, card.card, memory)
        monkeypatch.setattr(devices, "_own_gpu", lambda: found)
        return found

    return limited


@pytest.fixture
def gpu(gpu_with):
    return gpu_with(4e9)
