"""The samplers by name. A new one needs its own module and a line here. A dry run reads this, so it loads none."""

from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any, NamedTuple

if TYPE_CHECKING:
    from gbsmps.circuits.model import Model
    from gbsmps.decomposition.split import Decomposed
    from gbsmps.samplers.protocol import Sampler


class Entry(NamedTuple):
    label: str  #: in figures and tables
    factory: str | None  #: takes the circuit, a function that decomposes it, and any settings
    bound: float | None = None  #: on its TVD, where no audit is needed or none is possible
    baseline: bool = False  #: whether it is a classical stand-in
    needs_sources: bool = False
    decomposes: bool = False


SAMPLERS = {
    # An MPS is built in stages, on a device and perhaps on disk, by gbsmps.simulation.state.
    "mps": Entry("MPS", None, decomposes=True),
    "cavity": Entry("Cavity", "cavity.sampler:CavitySampler", decomposes=True),
    "exact": Entry("Exact sampler", "exact:ExactSampler", 0),
    "thermal-approximation": Entry(
        "Thermal approximation", "baselines.classical:approximation", 1, True, decomposes=True
    ),
    "thermal": Entry("Thermal inputs", "baselines.classical:thermal", 1, True, needs_sources=True),
    "squashed": Entry("Squashed inputs", "baselines.classical:squashed", 1, True, needs_sources=True),
    "positive-p": Entry("Positive-P", "baselines.phase_space:PhaseSpaceSampler", 1, True),
    "ips": Entry("Pairs and singles", "baselines.pairs_and_singles:PairsAndSinglesSampler", 1, True, decomposes=True),
    "distinguishable": Entry(
        "Distinguishable", "baselines.distinguishable:DistinguishableSampler", 1, True, needs_sources=True
    ),
}

BASELINES = [name for name, entry in SAMPLERS.items() if entry.baseline]


def make_sampler(name: str, circuit: "Model", decomposed: "Decomposed", **settings: Any) -> "Sampler":
    return resolve_name(f"{__package__}.{SAMPLERS[name].factory}")(circuit, decomposed, **settings)
