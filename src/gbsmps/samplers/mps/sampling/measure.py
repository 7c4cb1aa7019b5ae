"""Displace a site, count its photons, and collapse the bond's vector.

With t[n, b] from the site and ρ = t·t†, the count m has probability D_m·ρ·D_m† / Tr ρ, where D_m[n] = ⟨m|D(β)|n⟩.
The walk through m = 0, 1, … ends when the shot's threshold is passed, so sampling has no cutoff.

For β = r·e^{iφ}, D_m[n] = e^{iφ(m - n)}·R[m, n] with R real. Along each diagonal R is a Laguerre function, whose
recurrence is stable for any r and any number of photons:

    √(mn)·R[m, n] = (m + n - 1 - r²)·R[m - 1, n - 1] - √((m - 1)(n - 1))·R[m - 2, n - 2].

The kernels work on a tile of shots at once, with one shot in each lane of a SIMD vector. Lanes cannot branch, so
`below(a, b)` is 1 or 0 in each lane, and a choice is a product with it.
"""

import math

import numpy as np
from numpy.typing import NDArray

from gbsmps.gaussian.states import Indices, Real
from gbsmps.runtime.jit import inline, kernel
from gbsmps.runtime.simd import LANES, Vector, any_set, below, like, read, sqrt, write
from gbsmps.runtime.tiles import Tiles, add_product, load, nothing, prefetch, scaled, store

#: The count of a shot whose kept state has no kept successor.
DEAD_END = -1
#: A shot is at such a dead end when Tr ρ is below this.
LEAST_TRACE = 1e-10
#: A walk gives up when √m is so far beyond r + √d, where no weight is left. Only rounding lets it get there.
WALK_MARGIN = 10

_STRIP = 32  # right states at a time, so that all their photon numbers stay in the first-level cache
_UNDERFLOW = 1000.0  # the r² past which e^{-r²/2} leaves double precision


@kernel
def measure(
    t: Tiles, widths: Indices, beta: Tiles, threshold: Real, vector: Tiles, counts: NDArray[np.int32], chances: Real
) -> None:
    """For one tile, turn a site's product `t` into `counts`, their `chances`, and the next bond's unit `vector`.

    Eqs. 12–15 of the paper.
    """
    d = len(widths)
    phases, density = np.empty((d, 2, LANES)), np.empty((d, d, LANES))
    rows, chosen, scratch = np.empty((3, d, LANES)), np.empty((d, LANES)), np.empty((2, LANES))
    radius = _polar(beta, phases)
    trace = _rotated_density(t, widths, phases, density)
    count, probability = _walk(radius, density, trace, read(threshold, 0), rows, chosen, scratch)
    write(scratch, 0, count)
    write(chances, 0, probability / trace)
    for lane in range(LANES):
        counts[lane] = scratch[0, lane]
    _collapse(t, widths, phases, chosen, vector)


@inline
def _polar(beta: Tiles, phases: Real) -> Vector:
    """Return the r of β = r·e^{iφ}, and set phases[n] = e^{-iφn}."""
    x, y = like(phases, read(beta, 0)), like(phases, read(beta, 1))
    radius = sqrt(x * x + y * y)
    zero = below(radius, 1e-100)  # 1 where β = 0, which then gets φ = 0
    cosine, minus_sine = (x + zero) / (radius + zero), (0 - y) / (radius + zero)
    phase = like(phases, 1), like(phases, 0)
    for n in range(len(phases)):
        store(phases, n, phase)
        phase = add_product(nothing(phases), cosine, minus_sine, phase)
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
                xx, yy = nothing(t)
                xy, yx = nothing(t)
                for b in range(first, min(first + _STRIP, widths[n])):
                    prefetch(t, start_n + b + _STRIP)
                    (x, y), (u, v) = load(t, start_n + b), load(t, start_k + b)
                    xx, yy, xy, yx = xx + x * u, yy + y * v, xy + x * v, yx + y * u
                cosine, sine = load(phases, n - k)
                part = cosine * (xx + yy) - sine * (yx - xy)
                write(density, n * d + k, read(density, n * d + k) + part * (1 if k == n else 2))
                start_k += widths[k]
            start_n += widths[n]
    trace = like(density, 0)
    for n in range(d):
        trace = trace + read(density, n * d + n)
    return trace


@inline
def _walk(
    radius: Vector, density: Real, trace: Vector, threshold: Vector, rows: Real, chosen: Real, scratch: Real
) -> tuple[Vector, Vector]:
    """Walk through m = 0, 1, … until each lane's cumulative probability passes its threshold.

    Return each lane's count m and its weight R_m·ρ·R_m, and set chosen[n] to R[m, n] over the root of that weight.
    `rows` holds the last three rows of R in rotation, and `edge` is R[m, 0].
    """
    d = len(chosen)
    square = radius * radius
    bright = any_set(below(_UNDERFLOW, square))
    write(scratch, 0, square)
    for n in range(d):
        write(chosen, n, 0)
        write(rows, 2 * d + n, 0)

    target = threshold * trace
    walking = below(LEAST_TRACE, trace)
    count, total, probability = like(density, DEAD_END), like(density, 0), like(density, 1e-300)
    m, edge = 0, _coherent(scratch, 0)
    while any_set(walking):
        now, before, earlier = m % 3 * d, (m + 2) % 3 * d, (m + 1) % 3 * d
        if m:
            edge = _coherent(scratch, m) if bright else edge * radius * (1 / math.sqrt(m))
        entry, p = edge, like(density, 0)
        for n in range(d):
            if n and m:
                entry = (m + n - 1 - square) * read(rows, before + n - 1)
                if n > 1:
                    entry = entry - read(rows, earlier + n - 2) * math.sqrt((m - 1) * (n - 1))
                entry = entry * (1 / math.sqrt(m * n))
            elif n:
                entry = entry * radius * (-1 / math.sqrt(n))
            write(rows, now + n, entry)
            partial = like(density, 0)
            for k in range(n + 1):
                partial = partial + read(density, n * d + k) * read(rows, now + k)
            p = p + partial * entry
        total = total + p
        stopping = walking * below(target, total)
        count, probability = count + stopping * (m - DEAD_END), probability + stopping * p
        for n in range(d):
            write(chosen, n, read(chosen, n) + stopping * read(rows, now + n))
        m += 1
        # Should rounding leave the total short, the lane gives up far beyond any weight, as a dead end.
        walking = (walking - stopping) * below(math.sqrt(m) - math.sqrt(d) - WALK_MARGIN, radius)
    norm = 1 / sqrt(probability)
    for n in range(d):
        write(chosen, n, read(chosen, n) * norm)
    return count, probability


@inline
def _coherent(scratch: Real, m: int) -> Vector:
    """R[m, 0] = e^{-r²/2}·r^m/√m!, for the r² in scratch[0]."""
    for lane in range(LANES):
        square = scratch[0, lane]
        power = m * math.log(square) - math.lgamma(m + 1.0) if m else 0.0
        scratch[1, lane] = math.exp((power - square) / 2)
    return read(scratch, 1)


@inline
def _collapse(t: Tiles, widths: Indices, phases: Real, chosen: Real, vector: Tiles) -> None:
    """Set vector[b] = Σ_n e^{-iφn}·chosen[n]·t[n, b], from the last strip back, since ρ has left that in the cache."""
    vacuum = like(t, read(chosen, 0))
    for first in range((widths[0] - 1) // _STRIP * _STRIP, -1, -_STRIP):
        for b in range(first, min(first + _STRIP, widths[0])):
            prefetch(t, b - _STRIP)
            prefetch(vector, b - _STRIP)
            store(vector, b, scaled(load(t, b), vacuum))
        start_n = widths[0]
        for n in range(1, len(widths)):
            real, imaginary = scaled(load(phases, n), read(chosen, n))
            factor = like(t, real), like(t, imaginary)
            for b in range(first, min(first + _STRIP, widths[n])):
                prefetch(t, start_n + b - _STRIP)
                store(vector, b, add_product(load(vector, b), factor[0], factor[1], load(t, start_n + b)))
            start_n += widths[n]
