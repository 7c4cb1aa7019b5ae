"""The first and last factors of a site: the annihilation and the creation of photon pairs, in place.

Let exp(½ xᵀBx) = Σ E[t]·x^t. Multiplying by it takes coefficients to f[s] = Σ E[t]·f[r] over the ways to split
s = r + t, and exp(½ ∂ᵀB∂) takes derivatives to f[r] = Σ E[t]·f[s] over the same splits. The code calls s the
*whole*, r the *rest* and t the *pairs*. Throughout, `states` is a closure, and state s is at places[s] in the vector.
"""

import numpy as np

from gbsmps.gaussian.states import Complex, Indices
from gbsmps.runtime.jit import kernel
from gbsmps.samplers.mps.tensors.fock import Children, FockSet
from gbsmps.samplers.mps.tensors.recurrence import fock_elements
from gbsmps.samplers.mps.tensors.tile_operations import Rows, sparse_rows


def annihilation(states: FockSet, generator: Complex, places: Indices, inputs: Indices) -> Rows:
    """exp(½ ∂ᵀB∂), on derivatives that are zero except at `inputs`.

    It works in place because a state is set before the larger ones that it takes from.
    """
    lengths, rests, pairs = _splits(states, inputs, len(states))
    splits_per_rest = np.bincount(rests)
    changed = np.bincount(rests, pairs > 0) > 0  # a state that takes only from itself needs no row
    entries = np.flatnonzero(changed[rests])
    entries = entries[np.argsort(rests[entries], kind="stable")]
    targets = places[np.flatnonzero(changed)]
    return sparse_rows(
        targets,
        scales=np.ones(len(targets)),
        lengths=splits_per_rest[changed],
        sources=places[np.repeat(inputs, lengths)[entries]],
        picks=pairs[entries],
        values=_series(states, generator),
    )


def creation(states: FockSet, generator: Complex, places: Indices, outputs: Indices, sources: int) -> Rows:
    """Multiplication by exp(½ xᵀBx), from the derivatives of the first `sources` states to the amplitudes of `outputs`.

    An output comes after the smaller ones that it takes from. To work in place, they are therefore set backwards.
    """
    outputs = outputs[::-1]
    lengths, rests, pairs = _splits(states, outputs, sources)
    # A coefficient is a derivative over r!, and an amplitude over √s!. Splits with the same r! and t share a value.
    factorials, kinds = np.unique(states.factorials[:sources].round(), return_inverse=True)
    keys, picks = np.unique(kinds[rests] * len(states) + pairs, return_inverse=True)
    kind, pair = np.divmod(keys, len(states))
    values = _series(states, generator)[pair] / factorials[kind]
    return sparse_rows(places[outputs], np.sqrt(states.factorials[outputs]), lengths, places[rests], picks, values)


def _series(states: FockSet, generator: Complex) -> Complex:
    """The coefficients E[t] of exp(½ xᵀBx), for each of the states t."""
    vacuum = FockSet.of(np.zeros((1, 0), np.int16))
    return fock_elements(1, generator, vacuum, states, len(generator))[0] / np.sqrt(states.factorials)


def _splits(states: FockSet, wholes: Indices, below: int) -> tuple[Indices, Indices, Indices]:
    """The splits r + t of each of `wholes` with t even and r < `below`: how many each has, every r and every t."""
    # A state splits in Π(nⱼ + 1) ways. All are listed, and then the half or so with an even t are kept.
    ways = np.exp(np.bincount(states.state, np.log1p(states.count), len(states)))[wholes].round().astype(np.int64)
    rests, pairs = np.empty((2, (ways // 2 + 1).sum() + ways.max()), np.int64)
    edges = states.first_edge, states.mode, states.count
    lengths = _list_splits(wholes, edges, states.children, states.photons, below, rests, pairs)
    return lengths, rests[: lengths.sum()], pairs[: lengths.sum()]


@kernel
def _list_splits(
    wholes: Indices,
    edges: tuple[Indices, Indices, Indices],
    children: Children,
    photons: Indices,
    below: int,
    rests: Indices,
    pairs: Indices,
) -> Indices:
    """Fill `rests` and `pairs` with the splits of each whole, and return how many each has.

    A state's photons are dealt out to r and t one at a time. Within a mode those of t come last, which finds each
    split once.
    """
    first_edge, modes, counts = edges
    runs, _, table = children
    lengths, done = np.empty(len(wholes), np.int64), 0
    for index in range(len(wholes)):
        rests[done] = pairs[done] = 0
        end = done + 1
        for edge in range(first_edge[wholes[index]], first_edge[wholes[index] + 1]):
            mode, before = modes[edge], end - done
            for _photon in range(counts[edge]):
                for split in range(before):
                    rests[end + split] = rests[end + split - before]
                    pairs[end + split] = table[runs[pairs[end + split - before]] + mode]
                for split in range(done, end):
                    rests[split] = table[runs[rests[split]] + mode]
                end += before
        start = done
        for split in range(start, end):
            if photons[pairs[split]] % 2 == 0 and rests[split] < below:
                rests[done], pairs[done] = rests[split], pairs[split]
                done += 1
        lengths[index] = done - start
    return lengths
