"""What every later stage knows of an experiment."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from gbsmps.gaussian.detectors import Detector
from gbsmps.gaussian.states import Complex, Real, mean_photons, quadratures, transmit
from gbsmps.runtime import limits


@dataclass(frozen=True)
class Sources:
    """Single-mode squeezers in front of a lossy circuit. Two-mode sources are rewritten in this form."""

    transfer: Complex  #: outputs × inputs
    squeezing: Real  #: parts × inputs
    paired: bool = False  #: whether inputs (0, 1), (2, 3), … stand for two-mode squeezers
    thermal: Real | None = None  #: parts × inputs: the mean photons in each input before it is squeezed

    @property
    def photons(self) -> Real:
        """parts × inputs: the mean photons that are sent."""
        noise = 0 if self.thermal is None else self.thermal * np.cosh(2 * self.squeezing)
        return np.sinh(self.squeezing) ** 2 + noise

    @property
    def variances(self) -> Real:
        """parts × 2 × inputs: those of x and of p."""
        widening = 1 if self.thermal is None else 1 + 2 * self.thermal[:, None]
        return widening * np.exp(2 * self.squeezing[:, None] * [[1], [-1]])


@dataclass(frozen=True)
class Model:
    """Mutually distinguishable Gaussian states, usually one, whose photons reach the same detectors."""

    given: Real | None  #: the covariances, or None if they follow from the sources
    means: Real  #: parts × 2M
    detector: Detector = field(default_factory=Detector)
    sources: Sources | None = None  #: unknown where the user gave a covariance
    checksums: dict[str, str] = field(default_factory=dict)  #: SHA-256 of each file read, by name

    @cached_property
    def covs(self) -> Real:
        """parts × 2M × 2M. Code that serves large circuits asks for a `marginal`, or works on the sources."""
        if self.given is not None:
            return self.given
        assert self.sources
        return np.array([transmit(self.sources.transfer, xx, pp) for xx, pp in self.sources.variances])

    @property
    def modes(self) -> int:
        return self.means.shape[1] // 2

    @property
    def parts(self) -> int:
        return len(self.means)

    @property
    def by_sources(self) -> bool:
        """Whether it is large and has few inputs, so that no stage should form its covariance."""
        return self.given is None and self.modes > max(limits.DENSE_MODES, self.inputs)

    @property
    def inputs(self) -> int:
        return self.sources.transfer.shape[1] if self.sources else self.modes

    @property
    def identity(self) -> tuple[np.ndarray, ...]:
        """Arrays that determine the state, to take a fingerprint of."""
        if self.by_sources and self.sources:
            return self.sources.transfer, self.sources.variances, self.means
        return self.covs, self.means

    def photons(self, *, displaced: bool = True) -> Real:
        """parts × modes: the mean photon numbers."""
        shifts = (self.means**2).reshape(self.parts, 2, -1).sum(axis=1) / 4 * displaced
        if self.given is None and self.sources:
            return shifts + (self.sources.variances.sum(axis=1) - 2) / 4 @ abs(self.sources.transfer.T) ** 2
        return shifts + np.array([mean_photons(cov) for cov in self.covs])

    def marginal(self, modes: ArrayLike) -> "Model":
        """That of `modes`, in the order given."""
        modes = np.asarray(modes, np.int64)
        rows = quadratures(modes, self.modes)
        return replace(
            self,
            given=None if self.given is None else self.given[:, rows[:, None], rows],
            means=self.means[:, rows],
            sources=self.sources and replace(self.sources, transfer=self.sources.transfer[modes]),
        )


class ModelHolder:
    """What users hold of a circuit. `gbsmps.Circuit` adds the public methods."""

    def __init__(self, circuit: Model) -> None:
        self._circuit = circuit
