"""How building and sampling are cut into jobs, and what each job is given on this machine."""

import math
import os
import shlex
import shutil
import sys
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any

from gbsmps.circuits.spec import circuit_shape
from gbsmps.limits import BLOCK

Range = tuple[int, int]
Settings = Mapping[str, Any]


def even_ranges(total: int, count: int, step: int = 1) -> list[Range]:
    """At most `count` ranges of nearly equal length that tile 0..total and start at multiples of `step`."""
    steps = math.ceil(total / step)
    count = min(count, steps)
    return list(pairwise(min(total, step * (steps * index // count)) for index in range(count + 1)))


@dataclass(frozen=True)
class Allocation:
    """What one job runs on. The fields are the rule's resources, and `launcher` goes before its command."""

    ranks: int
    rank_threads: int
    launcher: str


@dataclass(frozen=True)
class LocalLayout:
    """Jobs of the configured size, which share this machine's cores."""

    cores: int

    def ranges(self, stage: str, settings: Settings) -> list[Range]:
        """The sites of each job of the stage "build", or the shots of each job of "sample"."""
        if stage == "build":
            sites = math.prod(circuit_shape(settings["circuit"]))
            return even_ranges(sites, math.ceil(sites / settings["modes_per_job"]))
        shots = settings["shots"]
        return even_ranges(shots, math.ceil(shots / settings["shots_per_job"]), BLOCK)

    def threads(self, stage: str, settings: Settings) -> int:
        """So many that the jobs run in full rounds. A job with several ranks or a GPU has the machine."""
        if settings["ranks"] > 1 or settings["device"] == "gpu":
            return self.cores
        return self.cores // math.gcd(self.cores, len(self.ranges(stage, settings)))

    def allocate(self, stage: str, settings: Settings) -> Allocation:
        ranks = settings["ranks"]
        launcher = f"{shlex.quote(_mpiexec())} -n {ranks}" if ranks > 1 else ""
        return Allocation(ranks, max(1, self.threads(stage, settings) // ranks), launcher)


def _mpiexec() -> str:
    """The launcher beside this interpreter, which belongs to its mpi4py, or else the one on PATH."""
    folders = os.pathsep.join([str(Path(sys.executable).parent), *os.get_exec_path()])
    return shutil.which("mpiexec", path=folders) or "mpiexec"
