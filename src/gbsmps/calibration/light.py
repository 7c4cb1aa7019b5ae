"""A circuit in the form that the effects act on: each input's ⟨a†a⟩ and ⟨aa⟩, and each output's detector."""

from dataclasses import dataclass, replace

import numpy as np

from gbsmps.circuits.model import Model, Sources
from gbsmps.gaussian.states import Complex, Real, transmit


@dataclass(frozen=True)
class Light:
    """Independent inputs, a transfer matrix and noisy detectors. The parts do not interfere."""

    nominal: Model  #: the circuit before any effect
    transfer: Complex  #: outputs × inputs
    photons: Real  #: ⟨a†a⟩, parts × inputs
    pairing: Real  #: ⟨aa⟩ before the phases, parts × inputs
    phases: Real  #: by which each input is turned
    displacement: Complex  #: ⟨a⟩ before the efficiency, parts × outputs
    efficiency: Real  #: a factor on each output's power
    dark_counts: Real  #: their mean number at each output
    second_transfer: Complex | None = None  #: that of the second Schmidt mode, part 1, if it has one of its own

    @classmethod
    def of(cls, circuit: Model) -> "Light":
        if sources := circuit.sources:
            xx, pp = sources.variances.swapaxes(0, 1)
            transfer, photons, pairing = sources.transfer, (xx + pp - 2) / 4, (xx - pp) / 4
        else:
            # Each eigenvector of V - I stands for an input that differs from the vacuum in its x alone.
            excess, vectors = np.linalg.eigh(circuit.covs - np.eye(2 * circuit.modes))
            x, p = np.split(np.hstack(list(vectors)), 2)
            in_part = np.eye(circuit.parts).repeat(2 * circuit.modes, axis=1)
            transfer, photons = x + 1j * p, in_part * excess.ravel() / 4
            pairing = photons
        x, p = np.hsplit(circuit.means, 2)
        displacement = (x + 1j * p) / 2
        is_dark_counts = ~photons.any(axis=1) & (np.arange(circuit.parts) > 0)
        dark_counts, lit = (abs(displacement[is_dark_counts]) ** 2).sum(axis=0), ~is_dark_counts
        phases, efficiency = np.zeros(transfer.shape[1]), np.ones(circuit.modes)
        return cls(circuit, transfer, photons[lit], pairing[lit], phases, displacement[lit], efficiency, dark_counts)

    @property
    def sources(self) -> int:
        """Their number. A two-mode source has two inputs, and a state without known sources counts as one."""
        sources = self.nominal.sources
        return self.nominal.inputs // (2 if sources.paired else 1) if sources else 1

    def by_input(self, by_source: Real) -> Real:
        return by_source.repeat(len(self.phases) // len(by_source))

    @property
    def variances(self) -> tuple[Real, Real]:
        """Of each input's x and of its p, parts × inputs."""
        return 1 + 2 * (self.photons + self.pairing), 1 + 2 * (self.photons - self.pairing)

    def with_variances(self, xx: Real, pp: Real) -> "Light":
        return replace(self, photons=(xx + pp - 2) / 4, pairing=(xx - pp) / 4)

    @property
    def optics(self) -> Complex:
        """The transfer matrix with the phases and the efficiencies, parts × outputs × inputs."""
        transfers = np.array([self.transfer] * len(self.photons))
        if self.second_transfer is not None:
            transfers[1] = self.second_transfer
        return transfers * self.gains

    @property
    def gains(self) -> Complex:
        """The factor that the phases and the efficiencies put on each entry of the transfer matrix."""
        return np.outer(np.sqrt(self.efficiency), np.exp(1j * self.phases))

    @property
    def amplitudes(self) -> Complex:
        """⟨a⟩ at the detectors, parts × outputs."""
        return np.sqrt(self.efficiency) * self.displacement

    def as_covariances(self) -> Model:
        """The circuit, without its sources."""
        light = self._with_dark_part()
        covs = np.array([transmit(*own) for own in zip(light.optics, *light.variances, strict=True)])
        return light._model(covs, None)

    def as_circuit(self) -> Model:
        """The circuit, with squeezed thermal sources if the nominal one has sources."""
        if not self.nominal.sources:
            return self.as_covariances()
        # No passive circuit has gain. So any that the efficiencies imply goes to the sources, as far as they allow.
        gain = max(1.0, float(np.linalg.norm(self.optics, 2, axis=(1, 2)).max()) ** 2)
        light = self._with_dark_part()
        photons = gain * light.photons.clip(min=0)
        of_pure_light = np.sqrt(photons * (photons + 1))
        pairing = (gain * light.pairing).clip(-of_pure_light, of_pure_light)
        xx, pp = replace(self, photons=photons, pairing=pairing).variances
        squeezing, thermal = np.log(xx / pp) / 4, ((np.sqrt(xx * pp) - 1) / 2).round(12).clip(min=0)
        optics = self.optics[0]
        if self.second_transfer is not None:  # The second Schmidt mode gets inputs of its own.
            is_second = np.arange(len(photons))[:, None] == 1
            squeezing, thermal = (np.hstack([own * ~is_second, own * is_second]) for own in (squeezing, thermal))
            optics = np.hstack(list(self.optics[:2]))
        paired = self.nominal.sources.paired
        return light._model(
            None, Sources(optics / np.sqrt(gain), squeezing, paired, thermal if thermal.any() else None)
        )

    def _with_dark_part(self) -> "Light":
        """A Model holds dark counts as one more part, of coherent light."""
        if not self.dark_counts.any():
            return self
        photons, pairing = (np.pad(own, [(0, 1), (0, 0)]) for own in (self.photons, self.pairing))
        displacement = np.vstack([self.displacement, np.sqrt(self.dark_counts / self.efficiency)])
        return replace(self, photons=photons, pairing=pairing, displacement=displacement)

    def _model(self, covs: Real | None, sources: Sources | None) -> Model:
        means = 2 * np.hstack([self.amplitudes.real, self.amplitudes.imag])
        return Model(covs, means, self.nominal.detector, sources)
