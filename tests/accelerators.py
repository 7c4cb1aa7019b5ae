"""Accelerators for tests. As a script, it is the step runner with a strict stand-in for the GPU."""

import sys
from dataclasses import replace

import pytest

from gbsmps.runtime.errors import InputError
from gbsmps.samplers.mps.tensors.gpu import Accelerator
from gbsmps.simulation import mps as devices
from gbsmps.simulation.mpi.ranks import ALONE

KINDS = ["numpy", "strict", "cupy"]


def accelerator(kind, memory=1e9):
    """Strict arrays on "device1" refuse to mix with the host's, and allow nothing beyond the array API."""
    if kind == "numpy":
        import array_api_compat.numpy as xp

        return Accelerator(xp, "cpu", memory)
    if kind == "strict":
        import array_api_strict as xp

        return Accelerator(xp, xp.Device("device1"), memory, host=xp.Device("CPU_DEVICE"))
    try:
        return replace(devices.find_gpu(ALONE), memory=memory)
    except InputError as error:
        pytest.skip(str(error))


if __name__ == "__main__":
    from gbsmps.workflow.steps.__main__ import main

    devices.find_gpu = lambda node: accelerator("strict", float(sys.argv[1]))
    main(sys.argv[2:])
