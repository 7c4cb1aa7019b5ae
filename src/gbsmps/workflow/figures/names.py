"""What samplers and counts are called in figures and tables."""

import re

from gbsmps.gaussian.detectors import DETECTORS
from gbsmps.referee.verdicts import FITTED
from gbsmps.results.runs import RUN_PATTERN
from gbsmps.samplers.registry import SAMPLERS

_LABELS = {"truth": "Ground truth", "experiment": "Experiment"}
_LABELS |= {name: sampler.label for name, sampler in SAMPLERS.items()}


def is_run(sampler: str) -> bool:
    """Whether the workflow prepares and audits this sampler: chiN, errorE, cavity or tvdE."""
    return bool(re.fullmatch(RUN_PATTERN, sampler))


def kind(sampler: str) -> str:
    """`mps` or `tvd` for a run with a number, `rival` for a rival's file, and otherwise the sampler's own name."""
    if sampler in _LABELS:
        return sampler
    if not is_run(sampler):
        return "rival"
    return "tvd" if sampler.startswith("tvd") else "mps"


def label(sampler: str) -> str:
    """A sampler's folder name as a reader would say it."""
    if sampler.endswith(FITTED):
        return label(sampler.removesuffix(FITTED)) + FITTED
    if is_run(sampler) and sampler not in _LABELS:
        return sampler.replace("chi", "MPS, χ = ").replace("error", "MPS, error ≤ ").replace("tvd", "TVD ≤ ")
    return _LABELS.get(sampler) or f"Rival {sampler.removeprefix('rival-')}"


def title_of(test: str) -> str:
    """A test's name in the table as a reader would say it."""
    if test in ("tvd", "xeb"):
        return test.upper()
    return test.replace("_point", "-point").replace("_", " ").capitalize()


def heading(sampler: str, shots: int, separator: str = ", ") -> str:
    """A sampler's label, with its shots if it has any."""
    return f"{label(sampler)}{separator}{shots:,} shots" if shots else label(sampler)


def unit(detector: str) -> str:
    """What a kind of detector counts."""
    return DETECTORS[detector].unit
