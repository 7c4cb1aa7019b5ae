"""An MPS's shots with the chances that it gave them, for the audit."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import gammaln

from gbsmps.circuits.model import Model
from gbsmps.decomposition.mixture import Mixture
from gbsmps.runtime.device import Device
from gbsmps.runtime.limits import batch_size
from gbsmps.samplers.audit.weights import Proposals
from gbsmps.samplers.mps.sampling.measure import DEAD_END
from gbsmps.samplers.mps.sampling.sampler import MpsSampler

_MOST_PER_ROUND = 250


@dataclass(frozen=True)
class MpsProposer:
    """Draws shots for the audit, which weighs each by its true p(m | β) over the chance that the MPS gave it.

    That chance is the product of the sites' own. A shot that meets a dead end is not drawn again, and weighs nothing.
    """

    circuit: Model
    sampler: MpsSampler
    mixtures: Sequence[Mixture]  #: one for each distinguishable part

    @property
    def device(self) -> Device:
        return self.sampler.device

    @property
    def round(self) -> int:
        """The shots that are proposed together."""
        return min(_MOST_PER_ROUND, batch_size(self.sampler.bond)) * self.device.scale

    def propose(self, seed: int, index: int, wanted: int) -> list[Proposals]:
        """The first `wanted` shots of round number `index`, for each part."""
        readout, device = self.sampler.chain.readout, self.device
        draws = self.sampler.draws(seed, range(index * self.round, index * self.round + wanted))
        batch = self.sampler.carried(draws)
        photons, chances, displacements = map(device.get, (batch.photons(), batch.chances(), draws.displacements()))

        proposals = []
        mode_orders = readout.outputs.reshape(-1, readout.modes)
        for part, mixture in enumerate(self.mixtures):
            sites = part * readout.modes + mode_orders[part].argsort()  # the part's, in the user's order of the modes
            counts, beta = photons.take(sites, axis=1), displacements.take(sites, axis=1).astype(complex)
            alive = (counts != DEAD_END).all(axis=1)
            counts[~alive] = 0
            # p(m | β) = prefactor·|loop hafnian|²/m!, so the MPS's chance implies a value of log |loop hafnian|².
            log_chance = np.log(chances[:, sites]).sum(axis=1)
            implied = log_chance + gammaln(counts + 1).sum(axis=1) - mixture.log_prefactor(beta)
            counts, gamma, no_normals = device.put((counts, mixture.loops(beta), np.empty((wanted, 0), np.float32)))
            proposals.append(Proposals(counts, gamma, np.where(alive, implied, np.inf), no_normals))
        return proposals
