"""What a machine has, and how fast it is."""

import shutil
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

import psutil

from gbsmps.runtime.threads import available_cores


@dataclass(frozen=True)
class Rates:
    """Speeds as multiples of the reference core's, for which `gbsmps.simulation.cost.sites` gives the times."""

    build: float = 1.0  #: of building and loading sites
    sample: float = 1.0  #: of drawing shots

    gpu: float = 1.0  #: of a GPU's kernels, as a multiple of an H100's

    #: Complex multiply-adds a second on one A100. An estimate, from the paper's 10⁷ shots of B-M288 in 62 minutes.
    gpu_products: float = 1.1e12
    #: Tensor elements built a second on one A100. An estimate, from its memory bandwidth.
    gpu_elements: float = 1e9


@dataclass(frozen=True)
class Machine:
    """One node. A cluster's comes from its site file."""

    cores: int
    memory: float  #: bytes
    disk: float = float("inf")  #: free bytes
    rates: Rates = field(default_factory=Rates)


def this_machine(folder: Path | None = None) -> Machine:
    """The cores and memory that this process may use, and the free space where `folder` is or will be."""
    memory = min([psutil.virtual_memory().total, *cgroup_memory_limits()])
    if folder is None:
        return Machine(available_cores(), memory)
    existing = next(place for place in (folder.absolute(), *folder.absolute().parents) if place.exists())
    return Machine(available_cores(), memory, shutil.disk_usage(existing).free)


def cgroup_memory_limits(root: Path = Path("/")) -> list[int]:
    """The limits that containers and batch systems set, on this process's control groups and those above them."""
    try:
        memberships = (root / "proc/self/cgroup").read_text().splitlines()
    except OSError:
        return []
    limits = []
    for _, controllers, group in (line.split(":", 2) for line in memberships):
        mount = root / "sys/fs/cgroup" / controllers
        name = "memory.limit_in_bytes" if controllers else "memory.max"  # version 1 and version 2
        inner = Path(group.lstrip("/"))
        for folder in (inner, *inner.parents):
            with suppress(OSError, ValueError):  # absent, or "max"
                limits.append(int((mount / folder / name).read_text()))
    return limits
