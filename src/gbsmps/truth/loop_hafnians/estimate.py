"""log |lhaf|² to a tolerance: exactly where that is cheap, and else by the cavity method with branching.

The cavity estimate fails around a photon whose field is nearly zero. But a loop hafnian is linear in each photon's
loop weight, so it equals the mean of two in which that weight is shifted by ±Δ, and neither of those has the small
field. The branch that adds most to the error is split again, until the whole is within the tolerance.

The kernels here use plain loops, since Numba compiles those many times faster than NumPy's functions.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gbsmps.decomposition.mixture import Complex64
from gbsmps.gaussian.detectors import Counts
from gbsmps.gaussian.states import Complex, Indices, Real
from gbsmps.runtime.jit import inline, kernel, lean
from gbsmps.runtime.simd import addresses
from gbsmps.runtime.tiles import entry
from gbsmps.truth.loop_hafnians.cycles import CycleMatrix, empty_cycle_matrix, log_with_cycles
from gbsmps.truth.loop_hafnians.messages import Graph, empty_graph, ratio, settle, square
from gbsmps.truth.loop_hafnians.recurrence import exact_log_square

MOST_BRANCHES = 256
#: An error from which an estimate says nothing.
UNSETTLED = 0.5

# Δ, over the field at which the photon's Σⱼ mⱼ·|uᵢⱼ|² would be 1. With more the branches cancel, and with less the
# field stays too small.
_SHIFT = 1.5
_ROUNDING = 1e-6  # the least error of an estimate, whose messages have single precision
_FAR_SHORT = 10  # tolerances: an error for which `Refinement.fallback_entries` may be spent
# A comparison is taken as decided beyond so many errors, plus so many of their squares: the larger an error, the more
# often the messages have settled on a wrong solution, which it does not allow for.
_SURE, _SURE_SQUARES = 6, 100

# One term of the sum that branching makes. It is the loop hafnian after `depth` splits, over 2^depth. Split k moved
# the loop weight of one photon of `nodes[k]` by `shifts[k]`, and entry `depth` of the two holds the next split.
_BRANCH = np.dtype(
    [
        ("log", np.complex128),
        ("error", np.float64),
        ("depth", np.int64),
        ("nodes", np.int64, (MOST_BRANCHES,)),
        ("shifts", np.complex128, (MOST_BRANCHES,)),
    ]
)


class Refinement(NamedTuple):
    """How far a first estimate is improved. An exact value of N photons fills a table of about 1.62^N entries."""

    tolerance: float  #: Stop once the stated error of log |lhaf|² is at most this.
    max_branches: int  #: Split the loop hafnian into at most so many terms, up to MOST_BRANCHES. 1 is no branching.
    exact_entries: int  #: Take the exact value in place of branching if its table has at most so many entries.
    fallback_entries: int  #: The same limit, for when all the branches leave ten times the tolerance.
    caution: float = 1.0  #: Scales the interval within which each stage holds the later ones. Less decides sooner.


class Photons(NamedTuple):
    """What a loop hafnian is taken of, with one entry for each node of its graph."""

    modes: Indices  #: the occupied modes, as rows of B
    counts: Indices  #: their photons
    loops: Complex  #: their loop weights γ


class Workspace(NamedTuple):
    """The memory that one thread's estimates reuse."""

    graph: Graph  #: the messages
    cycles: CycleMatrix
    branches: NDArray[np.void]


class CavityEstimate(NamedTuple):
    """A loop hafnian from one solution of the cavity equations, without branching."""

    log: complex  #: log lhaf. Twice its real part is log |lhaf|².
    error: float  #: the mean error of log |lhaf|² that branching can lower
    common_error: float  #: one more, from a second saddle point, which all branches would share
    photons: Photons
    strongest: int  #: the node whose split would help most
    shift: complex  #: the Δ of that split


class LogSquare(NamedTuple):
    """One refined value."""

    log: float  #: log |lhaf|², or -∞ if nothing can be said of it
    error: float  #: its mean error: 0 if it is exact
    estimates: float  #: how many cavity estimates it took


class LogSquares(NamedTuple):
    """The fields of LogSquare, for each shot."""

    logs: Real
    errors: Real
    estimates: Real


class _BranchSum(NamedTuple):
    log: float  #: log |Σ|²
    error: float
    worst: int  #: the branch that adds most to the error


def workspace(modes: int) -> Workspace:
    """Room for any shot of so many modes. Each split may add a node."""
    graph = empty_graph(modes + MOST_BRANCHES)
    return Workspace(graph, empty_cycle_matrix(graph), np.zeros(MOST_BRANCHES, _BRANCH))


@kernel
def occupied(counts: Counts, loops: Complex64 | Complex) -> Photons:
    """One shot's photons, from its counts and loop weights in all modes."""
    nodes = 0
    for mode in range(len(counts)):
        nodes += counts[mode] != 0
    photons, node = _empty_photons(nodes), 0
    for mode in range(len(counts)):
        if counts[mode]:
            photons.modes[node], photons.counts[node], photons.loops[node] = mode, counts[mode], loops[mode]
            node += 1
    return photons


@kernel
def estimate(space: Workspace, pairs: Complex64, photons: Photons) -> CavityEstimate:
    """The plain cavity estimate. `pairs` is the B of all modes. The graph is left with the settled messages."""
    graph, cycles, nodes = addresses(space.graph, 0), addresses(space.cycles, 0), len(photons.modes)
    modes, counts, loops = addresses(photons, 0)
    settled, strengths = settle(graph, pairs, nodes, modes, counts, loops), cycles.strengths
    if not nodes:
        return CavityEstimate(0j, 0.0, 0.0, photons, 0, 0j)
    found, strongest = log_with_cycles(graph, nodes, cycles), 0
    for node in range(nodes):
        if strengths[node] > strengths[strongest]:
            strongest = node
    shift = 1j * _SHIFT * entry(graph.fields, strongest) * math.sqrt(min(strengths[strongest], 4.0))
    if not math.isfinite(square(found.log) + square(shift)):
        return CavityEstimate(0j, math.inf, 0.0, photons, strongest, 0.5j)
    error = min(found.error, 2 * UNSETTLED) if settled else 2 * UNSETTLED
    return CavityEstimate(found.log, error + _ROUNDING, _mirror_error(photons, cycles), photons, strongest, shift)


@kernel
def refine(
    space: Workspace, pairs: Complex64, first: CavityEstimate, refinement: Refinement, level: float
) -> LogSquare:
    """Improve on the first estimate. Unless `level` is NaN, stop once it is sure on which side of it the value lies.

    Each stage narrows an interval, and the value is held within it. So the side is always that of the value which
    NaN gives, and an audit can know the chance of every decision.
    """
    branches, size, low, high = space.branches, np.int64(1), -math.inf, math.inf
    branches[0]["depth"] = 0
    _record(branches[0], first)
    while True:
        log, error, worst = _sum_branches(branches, size)
        error += first.common_error
        if error < 1 / _SURE:
            reach = refinement.caution * (_SURE + _SURE_SQUARES * error) * error
            low, high = _clip(log - reach, low, high), _clip(log + reach, low, high)
        if level < low or level > high or error <= refinement.tolerance:
            break
        spent = size >= refinement.max_branches or size == MOST_BRANCHES or error <= 2 * first.common_error
        entries = refinement.exact_entries if size == 1 else 0
        if spent and error > _FAR_SHORT * refinement.tolerance:
            entries = refinement.fallback_entries
        exact = exact_if_within(pairs, first.photons, entries)
        if not math.isnan(exact):
            log, error = exact, 0.0
        if spent or not error:
            break
        branches[size] = branches[worst]
        for half in range(2):
            branch = branches[size if half else worst]
            if half:
                branch["shifts"][branch["depth"]] = -branch["shifts"][branch["depth"]]
            branch["depth"] += 1
            _record(branch, estimate(space, pairs, _after_splits(first.photons, branch)))
        size += 1
    held = _clip(log if error < UNSETTLED else -math.inf, low, high)
    return LogSquare(held, error + abs(held - log) if held != log else error, 2.0 * size - 1)


def log_squares(
    space: Workspace,
    pairs: Complex64,
    counts: Counts,
    gamma: Complex | Complex64,
    refinement: Refinement,
    levels: Real | None = None,
) -> LogSquares:
    """The refined value of each shot. `counts` and `gamma` are shots × modes, and `levels` are as in `refine`."""
    levels = np.full(len(counts), math.nan) if levels is None else levels
    found = LogSquares(*np.empty((3, len(counts))))
    _fill_log_squares(space, pairs, counts, np.asarray(gamma, complex), refinement, levels, found)
    return found


@kernel
def _fill_log_squares(
    space: Workspace,
    pairs: Complex64,
    counts: Counts,
    gamma: Complex,
    refinement: Refinement,
    levels: Real,
    found: LogSquares,
) -> None:
    for shot in range(len(counts)):
        first = estimate(space, pairs, occupied(counts[shot], gamma[shot]))
        value = refine(space, pairs, first, refinement, levels[shot])
        found.logs[shot], found.errors[shot], found.estimates[shot] = value


@kernel
def exact_if_within(pairs: Complex64, photons: Photons, entries: int) -> float:
    """The exact log |lhaf|², or NaN if its table would have more `entries`."""
    modes = photons.modes
    if len(modes) and math.pow(1.5, len(modes)) > entries:
        return math.nan
    links = np.empty((len(modes), len(modes)), np.complex128)
    for i in range(len(modes)):
        for j in range(len(modes)):
            links[i, j] = pairs[modes[i], modes[j]]
    return exact_log_square(links, photons.loops, photons.counts, entries)


@lean
def _mirror_error(photons: Photons, cycles: CycleMatrix) -> float:
    """What one solution of the cavity equations misses where most photons are paired.

    A mean of ν = Σ m·γ/S photons is single. Their number has the parity of all N photons, which one saddle point does
    not know. To first order in γ, its mirror image S → -S mends that by the factor 1 + (-1)^N·exp(-2ν).
    """
    singles, total = 0.0, 0
    for node in range(len(photons.modes)):
        singles += photons.counts[node] * ratio(photons.loops[node], cycles.fields[node]).real
        total += photons.counts[node]
    return _clip(2 * math.exp(-2 * singles), 0.0, 2 * UNSETTLED) if singles < total / 2 else 0.0


@inline
def _empty_photons(nodes: int) -> Photons:
    return Photons(np.empty(nodes, np.int64), np.empty(nodes, np.int64), np.empty(nodes, np.complex128))


@inline
def _after_splits(photons: Photons, branch: np.void) -> Photons:
    """A branch's photons. One that is split off from others of its mode gets a node of its own."""
    nodes = len(photons.modes)
    modes, counts, loops = _empty_photons(nodes + branch["depth"])
    for node in range(nodes):
        modes[node], counts[node], loops[node] = photons.modes[node], photons.counts[node], photons.loops[node]
    for split in range(branch["depth"]):
        node = branch["nodes"][split]
        if counts[node] > 1:
            modes[nodes], counts[nodes], loops[nodes] = modes[node], 1, loops[node]
            counts[node] -= 1
            node, nodes = nodes, nodes + 1
        loops[node] += branch["shifts"][split]
    return Photons(modes[:nodes], counts[:nodes], loops[:nodes])


@lean
def _record(branch: np.void, found: CavityEstimate) -> None:
    depth = branch["depth"]
    branch["log"], branch["error"] = found.log - depth * math.log(2.0), found.error
    branch["nodes"][depth], branch["shifts"][depth] = found.strongest, found.shift


@lean
def _sum_branches(branches: NDArray[np.void], size: np.int64) -> _BranchSum:
    """The sum of the first so many. Their errors are unrelated, so they add as squares."""
    scale = -math.inf
    for index in range(size):
        if branches[index]["log"].real > scale:
            scale = branches[index]["log"].real
    total, variance, largest, worst = 0j, 0.0, -math.inf, 0
    for index in range(size):
        log, error = branches[index]["log"], branches[index]["error"]
        modulus = math.exp(log.real - scale)
        total += complex(modulus * math.cos(log.imag), modulus * math.sin(log.imag))
        variance += (modulus * error) * (modulus * error)
        log_error = log.real + math.log(error)
        if log_error > largest:
            largest, worst = log_error, index
    error = math.sqrt(variance / square(total))
    return _BranchSum(2 * scale + math.log(square(total)), math.inf if math.isnan(error) else error, worst)


@lean
def _clip(value: float, low: float, high: float) -> float:
    return low if value < low else high if value > high else value
