"""An MPS's shots with the chances that it gave them, for the audit."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import gammaln

from gbsmps.circuits.model import Model
from gbsmps.decomposition.mixture import Mixture
from gbsmps.runtime.limits import batch_size
from gbsmps.samplers.audit.weights import Proposals
from gbsmps.samplers.mps.cuts.chain import Chain
from gbsmps.samplers.mps.sampling.draws import Draws
from gbsmps.samplers.mps.sampling.measure import DEAD_END
from gbsmps.samplers.mps.sampling.sampler import Batch
from gbsmps.samplers.mps.tensors.sites import Site

_MOST_PER_ROUND = 250


@dataclass(frozen=True)
class MpsProposer:
    """Draws shots for the audit, which weighs each by its true p(m | β) over the chance that the MPS gave it.

    That chance is the product of the sites' own. A shot that meets a dead end is not drawn again, and weighs nothing.
    """

    circuit: Model
    chain: Chain
    sites: Sequence[Site]
    mixtures: Sequence[Mixture]  #: one for each distinguishable part

    @property
    def round(self) -> int:
        """The shots that are proposed together."""
        return min(_MOST_PER_ROUND, batch_size(self.chain.largest_bond))

    def propose(self, seed: int, index: int, wanted: int) -> list[Proposals]:
        """The first `wanted` shots of round number `index`, for each part."""
        readout = self.chain.readout
        draws = Draws(readout, seed, shots=index * self.round + np.arange(wanted))
        batch = Batch(draws, self.chain.largest_bond)
        chances = np.empty((len(self.sites), wanted))
        for site in range(len(self.sites)):
            batch.advance(site, self.sites[site])
            chances[site] = batch.chances.ravel()[:wanted]
        photons = batch.photons()
        x, y = draws.displacements().swapaxes(0, 1)

        proposals = []
        mode_orders = readout.outputs.reshape(-1, readout.modes)
        for part, mixture in enumerate(self.mixtures):
            sites = part * readout.modes + mode_orders[part].argsort()  # the part's, in the user's order of the modes
            counts = photons[sites].T.copy()
            beta = (x[sites] + 1j * y[sites]).T.astype(complex)
            alive = (counts != DEAD_END).all(axis=1)
            counts[~alive] = 0
            # p(m | β) = prefactor·|loop hafnian|²/m!, so the MPS's chance implies a value of log |loop hafnian|².
            log_chance = np.log(chances[sites]).sum(axis=0)
            implied = log_chance + gammaln(counts + 1).sum(axis=1) - mixture.log_prefactor(beta)
            no_normals = np.empty((wanted, 0), np.float32)
            proposals.append(Proposals(counts, mixture.loops(beta), np.where(alive, implied, np.inf), no_normals))
        return proposals
