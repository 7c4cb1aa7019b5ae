"""log |lhaf|² to a tolerance: exactly where that is cheap, and else by the cavity method."""

import cmath
import math
from typing import NamedTuple, TypeAlias

import numpy as np

from gbsmps.decomposition.mixture import Single
from gbsmps.gaussian.detectors import Counts
from gbsmps.gaussian.states import Complex, Indices, Real
from gbsmps.runtime.jit import inline, kernel
from gbsmps.runtime.simd import entry, from_tiles
from gbsmps.truth.loop_hafnians.cycles import Walks, empty_walks, log_with_cycles
from gbsmps.truth.loop_hafnians.messages import Graph, empty_graph, settle
from gbsmps.truth.loop_hafnians.recurrence import exact_log_square

# log |lhaf|² to a tolerance: exactly where that is cheap, and else by the cavity method with branching.
#
# The cavity estimate fails around a photon whose field is nearly zero. But a loop hafnian is linear in each photon's
# loop weight, so it equals the mean of two in which that weight is shifted by ±Δ, and neither of those has the small
# field. The branch that adds most to the error is split again, until the whole is within the tolerance.


Photons: TypeAlias = tuple[Indices, Indices, Complex]  #: the occupied modes, their counts and their loop weights
Workspace: TypeAlias = tuple[Graph, Walks]

MOST_BRANCHES = 256
#: An error from which an estimate says nothing.
UNSETTLED = 0.5

_SHIFT = 1.5  # times the field that would give the photon a strength of 1. More cancels, and less leaves it strong.
# A comparison is taken as decided beyond so many errors, plus so many of their squares: the larger an error, the more
# often the messages have settled on a wrong solution, which it does not allow for.
_SURE, _SURE_SQUARES = 6, 100


class Care(NamedTuple):
    """How hard to try."""

    tolerance: float  #: of log |lhaf|²
    branches: int  #: at most MOST_BRANCHES
    table: int  #: the entries that an exact value may take
    last_resort: int  #: and those that it may take where branching falls far short


class Value(NamedTuple):
    log: float  #: log |lhaf|², or -∞ if nothing can be said of it
    error: float  #: its typical error: 0 if it is exact
    work: float  #: the estimates made


class Branch(NamedTuple):
    log: complex  #: of its share of the loop hafnian
    error: float
    floor: float  #: an error besides, which all branches share
    photons: Photons
    share: float  #: the logarithm of its coefficient
    node: int  #: where to split it
    shift: complex


def workspace(modes: int) -> Workspace:
    graph = empty_graph(modes + MOST_BRANCHES)
    return graph, empty_walks(graph)


@kernel
def occupied(counts: Counts, loops: Single | Complex) -> Photons:
    modes = np.flatnonzero(counts)
    return modes, counts[modes].astype(np.int64), loops[modes].astype(np.complex128)


@kernel
def refine(space: Workspace, pairs: Single, first: Branch, care: Care, level: float) -> Value:
    """Improve on the first estimate. Unless `level` is NaN, stop once it is sure on which side of it the value lies.

    Each stage narrows an interval, and the value is held within it. So the side is always that of the value which
    NaN gives, and an audit can know the chance of every decision.
    """
    photons, branches, low, high = first.photons, [first], -math.inf, math.inf
    while True:
        log, error = _combined(branches)
        if error < 1 / _SURE:
            reach = (_SURE + _SURE_SQUARES * error) * error
            low, high = min(max(log - reach, low), high), min(max(log + reach, low), high)
        if level < low or level > high or error <= max(care.tolerance, 2 * branches[0].floor):
            break
        spent = len(branches) >= care.branches
        table = care.last_resort if spent and error > 10 * care.tolerance else care.table * (len(branches) == 1)
        exact = exact_if_within(pairs, photons, table)
        if not math.isnan(exact):
            log, error = exact, 0.0
        if spent or not error:
            break
        _split(space, pairs, branches)
    held = min(max(log if error < UNSETTLED else -math.inf, low), high)
    return Value(held, error + abs(held - log) if held != log else error, 2.0 * len(branches) - 1)


@kernel
def log_squares(space: Workspace, pairs: Single, counts: Counts, gamma: Complex, care: Care) -> Real:
    """The fields of each shot's Value, as 3 × shots. `pairs` is the B of all modes."""
    values = np.empty((3, len(counts)))
    for shot in range(len(counts)):
        first = estimate(space, pairs, occupied(counts[shot], gamma[shot]), 0.0)
        value = refine(space, pairs, first, care, math.nan)
        values[0, shot], values[1, shot], values[2, shot] = value
    return values


@kernel
def exact_if_within(pairs: Single, photons: Photons, table: int) -> float:
    """The exact log |lhaf|², or NaN if its table would have more entries."""
    modes, counts, loops = photons
    if len(modes) and 1.5 ** len(modes) > table:
        return math.nan
    links = np.empty((len(modes), len(modes)), np.complex128)
    for i in range(len(modes)):
        for j in range(len(modes)):
            links[i, j] = pairs[modes[i], modes[j]]
    return exact_log_square(links, loops, counts, table)


@kernel
def estimate(space: Workspace, pairs: Single, photons: Photons, share: float) -> Branch:
    """The plain cavity estimate, times e^share. It leaves the graph with the settled messages of `photons`."""
    (graph, walks), (modes, counts, loops) = space, photons
    settled = settle(graph, pairs, modes, counts, loops)
    if not len(modes):
        return Branch(0j, 0.0, 0.0, photons, share, 0, 0j)
    log, error, floor = log_with_cycles(graph, len(modes), walks)
    node = int(np.argmax(walks.strengths[: len(modes)]))
    shift = 1j * _SHIFT * entry(graph.fields, node) * math.sqrt(min(walks.strengths[node], 4.0))
    if not (cmath.isfinite(log) and cmath.isfinite(shift)):
        return Branch(0j, math.inf, 0.0, photons, share, node, 0.5j)
    error = min(error, 2 * UNSETTLED) if settled else 2 * UNSETTLED
    return Branch(log + share, error + 1e-6, floor, photons, share, node, shift)


@inline
def _combined(branches: list[Branch]) -> tuple[float, float]:
    """log |Σ|², and its error."""
    scale, total, variance = max([branch.log.real for branch in branches]), 0j, 0.0
    for branch in branches:
        term = cmath.exp(branch.log - scale)
        total, variance = total + term, variance + (abs(term) * branch.error) ** 2
    error = math.sqrt(variance) / abs(total) + branches[0].floor
    return 2 * (scale + math.log(abs(total))), math.inf if math.isnan(error) else error


@kernel
def _split(space: Workspace, pairs: Single, branches: list[Branch]) -> None:
    """Replace the branch that adds most to the error by two. A photon that shares its mode gets a node of its own."""
    index = np.argmax(np.array([branch.log.real + math.log(branch.error) for branch in branches]))
    worst = branches[index]
    (modes, counts, loops), node = worst.photons, worst.node
    if counts[node] > 1:
        modes, counts, loops = np.append(modes, modes[node]), np.append(counts, 1), np.append(loops, loops[node])
        counts[node], node = counts[node] - 1, len(modes) - 1
    shift = worst.shift * (np.arange(len(modes)) == node)
    branches[index] = estimate(space, pairs, (modes, counts, loops + shift), worst.share - math.log(2))
    branches.append(estimate(space, pairs, (modes, counts, loops - shift), worst.share - math.log(2)))


# The estimate's real error, measured where the exact value of the whole shot is out of reach.
#
# The error comes from a few strong photons. So those are cut out, in the fields that the others give them, as a loop
# hafnian that is as hard to estimate but small enough to compute.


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
