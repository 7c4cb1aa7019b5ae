"""The state of one mode, given the counts before it and the heterodyne outcomes after it:

    f(z) = exp(c·z + ½ Bₖₖ·z²) · Πᵢ (1 + tᵢ·(z - z₀))^mᵢ,        tᵢ = Bᵢₖ/Sᵢ,

with the fields taken at z₀, the centre of the mode's own outcomes. The many *weak* factors join the Gaussian, to second
order. The few *strong* ones act on its Fock amplitudes, exactly.

Each shot's factors come from its own graph. From there on a group of shots goes together, one in each SIMD lane, in
double precision. No lane's result depends on another's.
"""

import math
from typing import NamedTuple

import numpy as np

from gbsmps.gaussian.states import Indices, Real
from gbsmps.runtime.jit import lean
from gbsmps.runtime.simd import LANES, Vector, any_set, below, lane_numbers, like, lowest_bit, read, set_lanes, where
from gbsmps.runtime.tiles import (
    ComplexVector,
    Tiles,
    abs2,
    add_product,
    either,
    entry,
    load,
    minus,
    nothing,
    over,
    plus,
    roughly_over,
    row_sums,
    scaled,
    scratch,
    set_entry,
    spread,
    store,
    times,
    zeros,
)
from gbsmps.truth.loop_hafnians.messages import Graph, square

#: The modes whose links are fetched together. Row `WINDOW·vector + k` of a *window* links those nodes to its mode k.
WINDOW = LANES // 2

_STRONG = 0.14  # ∛(m·|t|³), the size of the first term that a weak factor loses
_CANCELLATION = 25  # the logarithm of how much the strong factors may cancel in double precision
_SMALL = 1e-7  # of the norm: where the Gaussian's amplitudes stop
_TAIL = 1e-6  # of the norm: what the last two of f's amplitudes may hold
_RAISED_TAIL = 30  # about how much each strong factor raises that tail
_HUGE = 1e200  # a norm from which the amplitudes are scaled down
_BEYOND_NOTICE = 1e-40  # a norm that adds nothing to a total of at least 1, whether it is scaled down or not


class Factors(NamedTuple):
    """A thread's workspace for the product in f, which kernels hold by its `addresses`. Each shot has a lane."""

    weak: Tiles  #: a row for each shot whose lanes add up to Σ m·t; then the rows for Σ m·t²; then a spare one
    strong: Tiles  #: t of each strong factor
    powers: Tiles  #: its m, and zero past a shot's last
    number: Indices  #: of the strong factors
    photons: Real  #: Σ m over them


class Fock(NamedTuple):
    """The same for f's amplitudes."""

    amplitudes: Tiles  #: ⟨n|f⟩, for n below a shot's size
    roots: Real  #: √n
    inverse_roots: Real
    room: int  #: the most amplitudes


class ModeState(NamedTuple):
    """f of each lane: exp(linear·z + ½ quadratic·z²) times the strong factors."""

    linear: ComplexVector
    quadratic: ComplexVector
    total: Vector  #: of the amplitudes' squares
    rescalings: Vector  #: ‖f‖² = total·_HUGE^rescalings
    size: Vector  #: the number of amplitudes that matter
    largest: int  #: size in any lane


class Counted(NamedTuple):
    """What follows from each lane's count m."""

    chance: Vector  #: q(m)
    field: ComplexVector  #: S = √m·⟨m|f⟩/⟨m - 1|f⟩, which the mode has as a node


def empty_factors(nodes: int) -> Factors:
    return Factors(
        weak=zeros((2 * LANES + 1, 2)),
        strong=zeros((nodes + 1, 2), np.float64),
        powers=zeros((nodes + 1,), np.float64),
        number=np.zeros(LANES, np.int64),
        photons=np.zeros(LANES),
    )


def empty_fock(room: int) -> Fock:
    roots = np.sqrt(np.arange(room + 1.0))
    return Fock(scratch("amplitudes", (room, 2), np.float64), roots, 1 / roots.clip(min=1), room)


@lean
def collect_factors(
    graph: Graph,
    window: Tiles,
    k: int,
    width: int,
    shift: ComplexVector,
    centre: ComplexVector,
    factors: Factors,
    lane: int,
) -> None:
    """Add the links of the window's mode k times `shift` to a shot's fields, and sort its factors by strength."""
    if factors.number[lane]:
        drop_strong_factors(factors, lane)
    first, second, cancellation = nothing(window), nothing(window), 0.0
    for vector in range(width):
        links, counts = load(window, WINDOW * vector + k), read(graph.counts, vector)
        field = add_product(load(graph.fields, vector), shift[0], shift[1], links)
        store(graph.fields, vector, field)
        t = roughly_over(links, add_product(field, centre[0], centre[1], links))
        size = abs2(t) + 1e-6  # the floor keeps the cube from underflowing
        weighted = size * counts
        candidates = set_lanes(below(_STRONG**6, weighted * weighted * size))
        while candidates:
            place, candidates = lowest_bit(candidates), candidates & (candidates - 1)
            store(factors.weak, 2 * LANES, centre)
            radius = square(entry(factors.weak, 2 * LANES * LANES))
            store(factors.weak, 2 * LANES, t)
            ratio, count = entry(factors.weak, 2 * LANES * LANES + place), graph.counts[vector * LANES + place]
            strength = square(ratio)
            growth = 2 * count * math.sqrt((strength if strength < 1 else 1.0) * radius)
            if cancellation + growth <= _CANCELLATION or strength >= 0.25:
                cancellation, slot = cancellation + growth, factors.number[lane] * LANES + lane
                set_entry(factors.strong, slot, ratio)
                factors.powers[slot] = count
                factors.photons[lane] += count
                factors.number[lane] += 1
                counts = where(lane_numbers(window) - place, counts, 0)
        term = scaled(t, counts)
        first, second = plus(first, term), add_product(second, term[0], term[1], t)
    store(factors.weak, lane, first)
    store(factors.weak, LANES + lane, second)


@lean
def drop_strong_factors(factors: Factors, lane: int) -> None:
    for factor in range(factors.number[lane]):
        factors.powers[factor * LANES + lane] = 0
    factors.number[lane], factors.photons[lane] = 0, 0


@lean
def mode_state(
    factors: Factors, fock: Fock, loop: ComplexVector, centre: ComplexVector, own_link: ComplexVector
) -> ModeState:
    """Work out ⟨n|f⟩ as far as they matter.

    Where the factors give no proper state, the mode is left to its own loop weight and squeezing.
    """
    amplitudes, zero = fock.amplitudes, nothing(fock.amplitudes)
    first, second = plus(zero, row_sums(factors.weak, 0)), plus(zero, row_sums(factors.weak, LANES))
    # A second-order term that squeezes more than any state can is dropped.
    second = either(below(4 * abs2(minus(own_link, second)), 2 + 2 * abs2(own_link)), second, zero)
    linear, quadratic = plus(plus(loop, first), times(second, centre)), minus(own_link, second)
    photons, has_factors = read(factors.photons, 0), like(amplitudes, 1)
    least, small = 3 + where(below(photons, 2), photons, 2), _SMALL / (1 + _RAISED_TAIL * photons)
    while True:
        size, rescalings, largest = _gaussian_amplitudes(fock, linear, quadratic, least, small)
        _apply_strong_factors(factors, fock, centre, largest)
        total, tail = zero
        for n in range(largest):
            weight = where(below(n, size), abs2(load(amplitudes, n)), 0)
            total, tail = total + weight, tail + where(below(n + 2, size), 0, weight)
        proper = where(below(size, fock.room), below(0, total) * below(total, math.inf), 0)
        failed, too_short = where(proper, 0, has_factors), where(proper, below(_TAIL * total, tail), 0)
        if not any_set(failed + too_short):
            return ModeState(linear, quadratic, total, rescalings, size, largest)
        least = where(too_short, 1.25 * size + 2, least)
        linear, quadratic = either(failed, loop, linear), either(failed, own_link, quadratic)
        has_factors, lanes = has_factors - failed, set_lanes(failed)
        while lanes:
            drop_strong_factors(factors, lowest_bit(lanes))
            lanes &= lanes - 1


@lean
def count_at_quantiles(fock: Fock, f: ModeState, quantiles: Vector) -> Vector:
    """Each shot's count: the least n at which the amplitudes' weight passes its quantile."""
    left, count = quantiles * f.total, like(fock.amplitudes, 0)
    for n in range(f.largest):
        left = left - abs2(load(fock.amplitudes, n))
        more = where(below(left, 0), 0, below(n + 1, f.size))
        if not any_set(more):
            break
        count = count + more
    return count


@lean
def after_counting(fock: Fock, f: ModeState, counts: Vector) -> Counted:
    """A count past the amplitudes that matter has no chance."""
    amplitude, lower, root = load(fock.amplitudes, 0), nothing(fock.amplitudes), like(fock.amplitudes, 1)
    for n in range(1, f.largest):
        reached = below(n - 1, counts)
        if not any_set(reached):
            break
        lower, amplitude = either(reached, amplitude, lower), either(reached, load(fock.amplitudes, n), amplitude)
        root = where(reached, fock.roots[n], root)
    return Counted(where(below(counts, f.size), abs2(amplitude) / f.total, 0), over(scaled(amplitude, root), lower))


@lean
def density_at(
    factors: Factors,
    f: ModeState,
    loop: ComplexVector,
    centre: ComplexVector,
    own_link: ComplexVector,
    z: ComplexVector,
) -> tuple[Vector, Vector]:
    """|f(z)|²/‖f‖² over |exp(c·z + ½ Bₖₖ·z²)|², as a factor and an exponent."""
    exponent = times(plus(scaled(minus(f.linear, loop), 2), times(minus(f.quadratic, own_link), z)), z)[0]
    density, factor = 1 / f.total, 0
    while any_set(read(factors.powers, factor)):
        power, step = read(factors.powers, factor), times(load(factors.strong, factor), minus(z, centre))
        size, factor = abs2((1 + step[0], step[1])), factor + 1
        while any_set(below(0, power)):
            density, power = where(below(0, power), density * size, density), power - 1
    return density, exponent - f.rescalings * math.log(_HUGE)


@lean
def _gaussian_amplitudes(
    fock: Fock, linear: ComplexVector, quadratic: ComplexVector, least: Vector, small: Vector
) -> tuple[Vector, Vector, int]:
    """Those of the Gaussian factor, by √n·aₙ = c·aₙ₋₁ + √(n - 1)·b·aₙ₋₂, until they die away in every lane.

    Return their size, their rescalings, and the largest size.
    """
    amplitudes, one = fock.amplitudes, like(fock.amplitudes, 1)
    before, last = nothing(amplitudes), spread(amplitudes, 1 + 0j)
    weight, total, size, going, rescalings, n = one, one, one, one, like(amplitudes, 0), 1
    store(amplitudes, 0, last)
    while n < fock.room and any_set(going):
        paired = scaled(times(quadratic, before), fock.roots[n - 1])
        before, last = last, scaled(add_product(paired, linear[0], linear[1], last), fock.inverse_roots[n])
        store(amplitudes, n, last)
        recent, weight, size, n = weight, abs2(last), size + going, n + 1
        total = total + weight
        huge = where(going, below(_HUGE, total), 0)
        going = where(below(least, n), where(below(small * total, recent + weight), going, 0), going)
        if any_set(huge):
            factor = where(huge, _HUGE**-0.5, 1)
            later = one
            for earlier in range(n - 1, -1, -1):
                amplitude = load(amplitudes, earlier)
                if not any_set(where(huge, below(_BEYOND_NOTICE, abs2(amplitude) + later), 0)):
                    break  # earlier rescalings have left nothing of the rest
                store(amplitudes, earlier, scaled(amplitude, factor))
                later = abs2(amplitude)
            before, last, rescalings = scaled(before, factor), scaled(last, factor), rescalings + huge
            weight, total = weight * factor * factor, total * factor * factor
    return size, rescalings, n


@lean
def _apply_strong_factors(factors: Factors, fock: Fock, centre: ComplexVector, largest: int) -> None:
    """Multiply by each 1 + t·(z - z₀), in which z is a creation operator."""
    amplitudes, zero, factor = fock.amplitudes, nothing(fock.amplitudes), 0
    while any_set(read(factors.powers, factor)):
        power = read(factors.powers, factor)
        while any_set(below(0, power)):
            t = either(below(0, power), load(factors.strong, factor), zero)
            constant, lower = minus(spread(amplitudes, 1 + 0j), times(t, centre)), zero
            for n in range(largest):
                amplitude, raised = load(amplitudes, n), scaled(lower, fock.roots[n])
                store(amplitudes, n, add_product(times(constant, amplitude), t[0], t[1], raised))
                lower = amplitude
            power = power - 1
        factor += 1
