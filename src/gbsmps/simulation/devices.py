"""From the setting `device` to this process's own."""

import zlib
from functools import cache
from typing import get_args

from gbsmps.runtime.device import CPU, Device, DeviceName
from gbsmps.runtime.errors import require_one_of
from gbsmps.runtime.gpu.card import Gpu, open_gpu
from gbsmps.simulation.mpi.ranks import ALONE, Ranks


def device_named(name: DeviceName, ranks: Ranks = ALONE) -> Device:
    """A GPU that cannot be used is refused here, before any work. Ranks that have the same one share its memory."""
    require_one_of("device", name, get_args(DeviceName))
    if name == "cpu":
        return CPU
    gpu, node = _own_gpu(), ranks.node
    buses, free_bytes = node.gather([zlib.crc32(gpu.card.bus.encode()), gpu.free]).T
    seen_by_sharers = free_bytes[buses == buses[node.rank]]
    gpu.memory = float(seen_by_sharers.min() / len(seen_by_sharers))
    return gpu


@cache
def _own_gpu() -> Gpu:
    """All of a process's samplers share its kernels and its workspaces."""
    return open_gpu()
