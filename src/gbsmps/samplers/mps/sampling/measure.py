"""Displace a site, count its photons, and collapse the bond's vector.

With t[n, b] from the site and ρ = t·t†, the count m has probability D_m·ρ·D_m† / Tr ρ, where D_m[n] = ⟨m|D(β)|n⟩.
The walk through m = 0, 1, … ends when the shot's threshold is passed, so sampling has no cutoff.

For β = r·e^{iφ}, D_m[n] = e^{iφ(m - n)}·R[m, n] with R real. Along each diagonal R is a Laguerre function, whose
recurrence is stable for any r and any number of photons:

    √(mn)·R[m, n] = (m + n - 1 - r²)·R[m - 1, n - 1] - √((m - 1)(n - 1))·R[m - 2, n - 2].

The kernels work on a tile of shots at once, with one shot in each lane.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gbsmps.gaussian.states import Indices, Real
from gbsmps.runtime.device import room
from gbsmps.runtime.jit import inline, kernel
from gbsmps.runtime.simd import (
    LANES,
    addresses,
    any_set,
    below,
    lane_by_lane,
    like,
    load,
    prefetch,
    read,
    sqrt,
    store,
    where,
    write,
)
from gbsmps.runtime.tiles import Tiles, abs2, add_product, conjugate
from gbsmps.runtime.vectors import ComplexVector, Vector

#: The count of a shot whose kept state has no kept successor.
DEAD_END = -1

_LEAST_TRACE = 1e-10  # of ρ, below which a shot is at such a dead end
_WALK_MARGIN = 10  # a walk gives up when √m is so far beyond r + √d. Only rounding lets it get there.
_STRIP = 32  # right states at a time, so that all their photon numbers stay in the first-level cache
_UNDERFLOW = 1000.0  # the r² past which R[m, 0] comes from logarithms, well before e^{-r²/2} underflows


class Walk(NamedTuple):
    """The workspace of `measure`, in double precision. d is the site's number of Fock states."""

    phases: Real  #: e^{-iφn}
    density: Real  #: d × d
    rows: Real  #: the last three of R, in rotation
    chosen: Real  #: each lane's row of R, over the root of its weight
    numbers: Real  #: one for each lane


def room_to_walk(d: int, lanes: int) -> Walk:
    return Walk(*(room(vectors, lanes, dtype=np.float64) for vectors in (2 * d, d * d, 3 * d, d, 1)))


@kernel
def measure(
    t: Tiles,
    widths: Indices,
    beta: Tiles,
    threshold: Real,
    workspace: Walk,
    vector: Tiles,
    counts: NDArray[np.int32],
    chances: Real,
) -> None:
    """For one tile, turn a site's product `t` into `counts`, their `chances`, and the next bond's unit `vector`.

    Eqs. 12–15 of the paper.
    """
    walk, d = addresses(workspace, 0), len(widths)
    radius = _polar(like(walk.phases, load(beta, 0)), walk.phases, d)
    trace = _rotated_density(t, widths, walk.phases, walk.density)
    count, probability = _walk(walk, d, radius, trace, read(threshold, 0))
    write(chances, 0, probability / trace)
    write(walk.numbers, 0, count)
    for lane in lane_by_lane(LANES):
        counts[lane] = walk.numbers[lane]
    _collapse(t, widths, walk.phases, walk.chosen, vector)


@inline
def _polar(beta: ComplexVector, phases: Real, d: int) -> Vector:
    """Return the r of β = r·e^{iφ}, and set phases[n] = e^{-iφn}. Where β = 0, φ is 0."""
    radius = sqrt(abs2(beta))
    turn, phase = where(below(radius, 1e-100), 1, conjugate(beta) / radius), like(beta, 1 + 0j)
    for n in range(d):
        store(phases, n, phase)
        phase *= turn
    return radius


@inline
def _rotated_density(t: Tiles, widths: Indices, phases: Real, density: Real) -> Vector:
    """Return Tr ρ, and set density[n, k] = Re(e^{-iφ(n - k)}·ρ[n, k]) for k ≤ n, doubled off the diagonal.

    R is real, so this triangle is all that the probabilities need. In `t`, the widths[n] right states of each photon
    number n follow those of n - 1.
    """
    d = len(widths)
    for entry in range(d * d):
        write(density, entry, 0)
    for first in range(0, widths[0], _STRIP):
        start_n = 0
        for n in range(d):
            if widths[n] <= first:
                break
            start_k = 0
            for k in range(n + 1):
                by_real = by_imaginary = like(t, 0j)  # of ρ[n, k] = Σ t[n, b]·t[k, b]*, by the parts of t[k, b]
                for b in range(first, min(first + _STRIP, widths[n])):
                    prefetch(t, start_n + b + _STRIP)
                    z, w = load(t, start_n + b), load(t, start_k + b)
                    by_real, by_imaginary = by_real + z * w.real, by_imaginary + z * w.imag
                phase = load(phases, n - k)
                part = (phase * by_real).real + (phase * by_imaginary).imag
                write(density, n * d + k, read(density, n * d + k) + part * (1 if k == n else 2))
                start_k += widths[k]
            start_n += widths[n]
    trace = like(density, 0)
    for n in range(d):
        trace += read(density, n * d + n)
    return trace


@inline
def _walk(walk: Walk, d: int, radius: Vector, trace: Vector, threshold: Vector) -> tuple[Vector, Vector]:
    """Walk through m = 0, 1, … until each lane's cumulative probability passes its threshold.

    Return each lane's count m and its weight R_m·ρ·R_m, and fill `chosen`. `edge` is R[m, 0].
    """
    density, rows, chosen, square = walk.density, walk.rows, walk.chosen, radius * radius
    bright = below(_UNDERFLOW, square)
    for n in range(d):
        write(chosen, n, 0)
        write(rows, 2 * d + n, 0)

    target = threshold * trace
    walking = below(_LEAST_TRACE, trace)
    count, total, probability = like(density, DEAD_END), like(density, 0), like(density, 1e-300)
    m, edge = 0, like(density, 1)
    while any_set(walking):
        now, before, earlier = m % 3 * d, (m + 2) % 3 * d, (m + 1) % 3 * d
        edge = edge * radius * (1 / math.sqrt(m)) if m else edge
        if not m or any_set(bright):
            edge = where(bright + (0 if m else 1), _coherent(square, m, walk.numbers), edge)
        entry, p = edge, like(density, 0)
        for n in range(d):
            if n and m:
                entry = (m + n - 1 - square) * read(rows, before + n - 1)
                if n > 1:
                    entry -= read(rows, earlier + n - 2) * math.sqrt((m - 1) * (n - 1))
                entry *= 1 / math.sqrt(m * n)
            elif n:
                entry = entry * radius * (-1 / math.sqrt(n))
            write(rows, now + n, entry)
            partial = like(density, 0)
            for k in range(n + 1):
                partial += read(density, n * d + k) * read(rows, now + k)
            p += partial * entry
        total += p
        stopping = walking * below(target, total)
        count, probability = where(stopping, m, count), probability + stopping * p
        for n in range(d):
            write(chosen, n, read(chosen, n) + stopping * read(rows, now + n))
        m += 1
        # Should rounding leave the total short, the lane gives up far beyond any weight, as a dead end.
        walking = (walking - stopping) * below(math.sqrt(m) - math.sqrt(d) - _WALK_MARGIN, radius)
    norm = 1 / sqrt(probability)
    for n in range(d):
        write(chosen, n, read(chosen, n) * norm)
    return count, probability


@inline
def _coherent(square: Vector, m: int, numbers: Real) -> Vector:
    """R[m, 0] = e^{-r²/2}·r^m/√m!."""
    write(numbers, 0, square)
    for lane in lane_by_lane(LANES):
        power = m * math.log(numbers[lane]) - math.lgamma(m + 1.0) if m else 0.0
        numbers[lane] = math.exp((power - numbers[lane]) / 2)
    return read(numbers, 0)


@inline
def _collapse(t: Tiles, widths: Indices, phases: Real, chosen: Real, vector: Tiles) -> None:
    """Set vector[b] = Σ_n e^{-iφn}·chosen[n]·t[n, b], from the last strip back, since ρ has left that in the cache."""
    vacuum = like(t, read(chosen, 0))
    for first in range((widths[0] - 1) // _STRIP * _STRIP, -1, -_STRIP):
        for b in range(first, min(first + _STRIP, widths[0])):
            prefetch(t, b - _STRIP)
            prefetch(vector, b - _STRIP)
            store(vector, b, vacuum * load(t, b))
        start_n = widths[0]
        for n in range(1, len(widths)):
            factor = like(t, load(phases, n) * read(chosen, n))
            for b in range(first, min(first + _STRIP, widths[n])):
                prefetch(t, start_n + b - _STRIP)
                store(vector, b, add_product(load(vector, b), factor, load(t, start_n + b)))
            start_n += widths[n]
