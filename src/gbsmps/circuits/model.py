"""What every later stage knows of an experiment."""

from dataclasses import dataclass, field
from typing import Literal

from gbsmps.gaussian.states import Complex, Real

DetectorKind = Literal["pnr", "threshold", "ppnrd"]


@dataclass(frozen=True)
class Detector:
    """What sits at each output. `ppnrd` splits the light evenly over `fanout` threshold detectors."""

    kind: DetectorKind = "pnr"
    fanout: int = 1

    @property
    def clicks(self) -> bool:
        """Whether a count is a number of clicks, at most `fanout`, and not of photons."""
        return self.kind != "pnr"

    @property
    def binary(self) -> bool:
        """Whether every count is 0 or 1."""
        return self.clicks and self.fanout == 1


@dataclass(frozen=True)
class Sources:
    """Single-mode squeezers in front of a lossy circuit. Two-mode sources are rewritten in this form."""

    transfer: Complex  #: outputs × inputs
    squeezing: Real  #: parts × inputs
    paired: bool = False  #: whether inputs (0, 1), (2, 3), … stand for two-mode squeezers


@dataclass(frozen=True)
class Circuit:
    """Mutually distinguishable Gaussian states, usually one, whose photons reach the same detectors."""

    covs: Real  #: parts × 2M × 2M
    means: Real  #: parts × 2M
    detector: Detector = Detector()
    sources: Sources | None = None  #: unknown where the user gave a covariance
    checksums: dict[str, str] = field(default_factory=dict)  #: SHA-256 of each file read, by name

    @property
    def modes(self) -> int:
        return self.covs.shape[-1] // 2
