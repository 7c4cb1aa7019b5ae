"""An MPS's shots with the chances that it gave them, for the audit."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import gammaln

from gbsmps.decomposition.mixture import Mixture
from gbsmps.runtime.limits import batch_size
from gbsmps.samplers.audit.weights import Proposals
from gbsmps.samplers.mps.cuts.chain import Chain
from gbsmps.samplers.mps.sampling.draws import Draws
from gbsmps.samplers.mps.sampling.measure import DEAD_END
from gbsmps.samplers.mps.sampling.sampler import Batch
from gbsmps.samplers.mps.tensors.sites import Site


@dataclass(frozen=True)
class MpsProposer:
    """A shot's weight is p(m | β) over the product of its sites' chances. A dead end has none."""

    chain: Chain
    sites: Sequence[Site]
    mixtures: Sequence[Mixture]

    @property
    def round(self) -> int:
        return min(250, batch_size(self.chain.largest_bond))

    def propose(self, seed: int, index: int, wanted: int) -> list[Proposals]:
        readout, shots = self.chain.readout, index * self.round + np.arange(wanted)
        draws = Draws(readout, seed, shots)
        batch, chances = Batch(draws, self.chain.largest_bond), np.empty((len(self.sites), wanted))
        for site in range(len(self.sites)):
            batch.advance(site, self.sites[site])
            chances[site] = batch.chances.ravel()[:wanted]
        photons, (x, y) = batch.photons(), draws.displacements().swapaxes(0, 1)
        proposals = []
        for part, mixture in enumerate(self.mixtures):
            sites = part * readout.modes + readout.outputs.reshape(-1, readout.modes)[part].argsort()
            counts, beta = photons[sites].T.copy(), (x[sites] + 1j * y[sites]).T.astype(complex)
            alive = (counts != DEAD_END).all(axis=1)
            counts[~alive] = 0
            implied = np.log(chances[sites]).sum(axis=0) + gammaln(counts + 1).sum(axis=1) - mixture.log_prefactor(beta)
            proposals.append(Proposals(mixture.pairs, counts, mixture.loops(beta), np.where(alive, implied, np.inf)))
        return proposals
