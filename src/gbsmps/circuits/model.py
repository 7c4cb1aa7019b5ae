"""The model of an experiment: the light that reaches the detectors, and the detectors themselves."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from gbsmps.gaussian.detectors import Detector
from gbsmps.gaussian.states import Complex, Real, mean_photons, quadratures, transmit
from gbsmps.runtime import limits

#: √2 times the beam splitter that turns single-mode squeezing (-r, +r) into two-mode squeezing r.
PAIR_SPLITTER = np.array([[1, 1], [-1, 1]])


@dataclass(frozen=True)
class Sources:
    """Single-mode squeezers in front of a lossy circuit. Two-mode sources are rewritten in this form."""

    transfer: Complex  #: outputs × inputs
    squeezing: Real  #: each input's r, parts × inputs
    paired: bool = False  #: whether inputs (0, 1), (2, 3), … stand for two-mode squeezers
    thermal: Real | None = None  #: parts × inputs: the mean photons in each input before it is squeezed

    @property
    def photons(self) -> Real:
        """The mean photons that enter the circuit, parts × inputs: sinh²r + n·cosh 2r for n thermal photons."""
        amplified_noise = 0 if self.thermal is None else self.thermal * np.cosh(2 * self.squeezing)
        return np.sinh(self.squeezing) ** 2 + amplified_noise

    @property
    def variances(self) -> Real:
        """The variances (1 + 2n)·e^(±2r) of each input's x and p, parts × 2 × inputs."""
        widening = 1 if self.thermal is None else 1 + 2 * self.thermal[:, None]
        return widening * np.exp(2 * self.squeezing[:, None] * [[1], [-1]])


@dataclass(frozen=True)
class Model:
    """Mutually distinguishable Gaussian states, usually one, whose photons reach the same detectors.

    Each of those states is a *part*. The parts do not interfere, so their photon numbers add.
    """

    given: Real | None  #: the covariances as the user gave them, or None if they follow from the sources
    means: Real  #: the means of the quadratures, parts × 2M
    detector: Detector = field(default_factory=Detector)
    sources: Sources | None = None  #: unknown where the user gave a covariance
    checksums: dict[str, str] = field(default_factory=dict)  #: SHA-256 of each file read, by name
    mirror: str | None = None  #: where a published circuit's files were taken from, if not from their own address

    @cached_property
    def covs(self) -> Real:
        """The covariances, parts × 2M × 2M. Code for large circuits takes a `marginal` first, or uses the sources."""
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
        """Whether the circuit is large and has fewer inputs than modes, so that its covariance is never formed."""
        return self.given is None and self.modes > max(limits.DENSE_MODES, self.inputs)

    @property
    def inputs(self) -> int:
        """The number of columns of the transfer matrix, or of modes where the sources are unknown."""
        return self.sources.transfer.shape[1] if self.sources else self.modes

    @property
    def identity(self) -> tuple[np.ndarray, ...]:
        """Arrays that determine the state, to take a fingerprint of."""
        if self.by_sources and self.sources:
            return self.sources.transfer, self.sources.variances, self.means
        return self.covs, self.means

    def photons(self, *, displaced: bool = True) -> Real:
        """The mean photon numbers, parts × modes. Unless `displaced`, the displacement's photons are left out."""
        coherent = (self.means**2).reshape(self.parts, 2, -1).sum(axis=1) / 4 if displaced else 0.0
        if self.given is None and self.sources:
            sent = (self.sources.variances.sum(axis=1) - 2) / 4
            return coherent + sent @ abs(self.sources.transfer.T) ** 2
        return coherent + np.array([mean_photons(cov) for cov in self.covs])

    def marginal(self, modes: ArrayLike) -> "Model":
        """The model of `modes` alone, in the order given."""
        modes = np.asarray(modes, np.int64)
        rows = quadratures(modes, self.modes)
        return replace(
            self,
            given=None if self.given is None else self.given[:, rows[:, None], rows],
            means=self.means[:, rows],
            sources=self.sources and replace(self.sources, transfer=self.sources.transfer[modes]),
        )


class ModelHolder:
    """The base of `gbsmps.Circuit`, by which the layers below the public interface recognise one and find its Model."""

    def __init__(self, circuit: Model) -> None:
        self._circuit = circuit
