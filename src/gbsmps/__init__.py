"""Lossy Gaussian boson sampling: samplers, their audit, and a referee.

The names in `__all__` are the public interface, and every later release keeps them working. Submodules are private.
Each name is imported at its first use, so that a dry run or a small job loads only what it needs.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from gbsmps.version import __version__

__all__ = [
    "AccuracyWarning",
    "Audit",
    "Calibration",
    "Circuit",
    "Decomposition",
    "Plan",
    "State",
    "__version__",
    "build",
    "calibrate",
    "decompose",
    "exact_cumulants",
    "exact_probabilities",
    "exact_totals",
    "judge",
    "plan",
    "sample",
    "sample_exact",
    "score",
    "score_sectors",
]

if TYPE_CHECKING:
    from gbsmps.api.calibration import Calibration, calibrate
    from gbsmps.api.circuit import Circuit
    from gbsmps.api.judging import judge
    from gbsmps.api.planning import plan
    from gbsmps.api.scores import exact_cumulants, exact_totals, score
    from gbsmps.api.sector_tests import exact_probabilities, sample_exact, score_sectors
    from gbsmps.api.simulation import build, decompose, sample
    from gbsmps.decomposition.split import Decomposition
    from gbsmps.samplers.audit.bound import Audit
    from gbsmps.simulation.planning import Plan
    from gbsmps.simulation.state import State
    from gbsmps.simulation.warnings import AccuracyWarning
else:
    _HOMES = {
        "api.calibration": ["Calibration", "calibrate"],
        "api.judging": ["judge"],
        "simulation.warnings": ["AccuracyWarning"],
        "api.planning": ["plan"],
        "simulation.planning": ["Plan"],
        "api.scores": ["exact_cumulants", "exact_totals", "score"],
        "api.sector_tests": ["exact_probabilities", "sample_exact", "score_sectors"],
        "api.simulation": ["build", "decompose", "sample"],
        "simulation.state": ["State"],
        "api.circuit": ["Circuit"],
        "decomposition.split": ["Decomposition"],
        "samplers.audit.bound": ["Audit"],
    }

    def __getattr__(name: str) -> object:
        for home, names in _HOMES.items():
            if name in names:
                return getattr(import_module(f"gbsmps.{home}"), name)
        raise AttributeError(f"module 'gbsmps' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(__all__)
