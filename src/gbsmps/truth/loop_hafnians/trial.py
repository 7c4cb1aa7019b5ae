"""The estimate's real error, measured where the exact value of the whole shot is out of reach.

The error comes from a few strong photons. So those are cut out, in the fields that the others give them, as a loop
hafnian that is as hard to estimate but small enough to compute.
"""

import math

import numpy as np

from gbsmps.decomposition.mixture import Single
from gbsmps.runtime.simd import from_tiles
from gbsmps.truth.loop_hafnians.estimate import UNSETTLED, Care, Photons, Workspace, estimate, exact_if_within, refine

_PHOTONS = 20


def trial_error(space: Workspace, pairs: Single, photons: Photons, care: Care) -> tuple[float, float]:
    """The real error and the stated one, or two zeros if the trial fails."""
    estimate(space, pairs, photons, 0.0)
    (graph, walks), (modes, counts, _) = space, photons
    nodes = np.argsort(-walks.strengths[: len(modes)], kind="stable")
    counts = np.diff(counts[nodes].cumsum().clip(max=_PHOTONS), prepend=0)
    nodes, counts = nodes[counts > 0], counts[counts > 0]
    fields, links = from_tiles(graph.fields[:, None]).ravel()[nodes].astype(complex), pairs[np.ix_(*[modes[nodes]] * 2)]
    with np.errstate(all="ignore"):
        core = modes[nodes], counts, fields - links @ (counts / fields) + links.diagonal() / fields
    value = refine(space, pairs, estimate(space, pairs, core, 0.0), care._replace(table=0, last_resort=0), math.nan)
    missed = abs(value.log - exact_if_within(pairs, core, 2**_PHOTONS))
    return (missed, value.error) if missed < math.inf and value.error < UNSETTLED else (0.0, 0.0)
