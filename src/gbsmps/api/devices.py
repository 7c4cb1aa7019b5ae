"""What builds a site, and what carries a batch, on each device."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal, get_args

from gbsmps.api.prepare import require_one_of
from gbsmps.cuts.chain import Chain, Recipe
from gbsmps.sampling.sampler import Sampler
from gbsmps.tensors.columns import Columns
from gbsmps.tensors.sites import Engine, Site, build_site

Device = Literal["cpu", "gpu"]


@dataclass(frozen=True)
class Backend:
    engine: Engine
    threads: int
    build: Callable[[Recipe], tuple[Site, Columns]]
    sampler: Callable[[Chain, Sequence[Site]], Sampler]


def backend_for(device: Device, engine: Engine, threads: int) -> Backend:
    require_one_of("device", device, get_args(Device))
    require_one_of("engine", engine, get_args(Engine))
    return Backend(
        engine,
        threads,
        lambda recipe: build_site(recipe, engine),
        lambda chain, sites: Sampler(chain.readout, sites, chain.largest_bond),
    )
