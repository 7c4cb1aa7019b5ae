"""The samplers by name. A new one needs its own module and an entry here.

A dry run of the workflow reads this table, so a sampler's module is imported only when the sampler is made.
"""

from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any, NamedTuple

if TYPE_CHECKING:
    from gbsmps.circuits.model import Model
    from gbsmps.decomposition.split import Decomposed
    from gbsmps.samplers.protocol import Sampler


class Entry(NamedTuple):
    """What is known of a sampler without loading it."""

    label: str  #: its name in figures and tables
    #: "module:callable" under gbsmps.samplers. It takes the circuit, a function that decomposes it, and any settings.
    factory: str | None
    tvd_bound: float | None = None  #: where no audit is needed (0, for exact shots) or none is possible (1)
    baseline: bool = False  #: whether it is a classical stand-in
    needs_sources: bool = False  #: whether it needs the squeezers and the transfer matrix, and not only V
    decomposes: bool = False  #: whether it needs V = Vp + W
    #: Raise it whenever the sampler's shots for a seed change. tests/samplers/test_versions.py says when they have.
    version: int = 1


SAMPLERS = {
    # An MPS has no factory: gbsmps.simulation.state builds it in stages, on a device and perhaps on disk.
    "mps": Entry(label="MPS", factory=None, decomposes=True, version=2),
    "cavity": Entry(label="Cavity", factory="cavity.sampler:CavitySampler", decomposes=True, version=3),
    "exact": Entry(label="Exact sampler", factory="exact:ExactSampler", tvd_bound=0, version=2),
    "thermal-approximation": Entry(
        label="Thermal approximation",
        factory="baselines.classical:approximation",
        version=2,
        tvd_bound=1,
        baseline=True,
        decomposes=True,
    ),
    "thermal": Entry(
        label="Thermal inputs",
        factory="baselines.classical:thermal",
        version=2,
        tvd_bound=1,
        baseline=True,
        needs_sources=True,
    ),
    "squashed": Entry(
        label="Squashed inputs",
        factory="baselines.classical:squashed",
        version=2,
        tvd_bound=1,
        baseline=True,
        needs_sources=True,
    ),
    "positive-p": Entry(
        label="Positive-P",
        factory="baselines.phase_space:PhaseSpaceSampler",
        version=2,
        tvd_bound=1,
        baseline=True,
    ),
    "ips": Entry(
        label="Pairs and singles",
        factory="baselines.pairs_and_singles:PairsAndSinglesSampler",
        version=2,
        tvd_bound=1,
        baseline=True,
        decomposes=True,
    ),
    "distinguishable": Entry(
        label="Distinguishable",
        factory="baselines.distinguishable:DistinguishableSampler",
        tvd_bound=1,
        baseline=True,
        needs_sources=True,
    ),
}

BASELINES = [name for name, entry in SAMPLERS.items() if entry.baseline]


def edition(name: str, device: str = "cpu") -> str:
    """What a seed's shots depend on, beside the state and the sampler's settings. No run mixes two editions."""
    return f"v{SAMPLERS[name].version}-{device}"


def make_sampler(name: str, circuit: "Model", decomposed: "Decomposed", **settings: Any) -> "Sampler":
    """The sampler called `name`, which may be any but "mps"."""
    factory = resolve_name(f"{__package__}.{SAMPLERS[name].factory}")
    return factory(circuit, decomposed, **settings)
