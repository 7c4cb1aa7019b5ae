"""The state of one mode, given the counts before it and the heterodyne outcomes after it:

    f(z) = exp(c·z + ½ Bₖₖ·z²) · Πᵢ (1 + tᵢ·(z - z₀))^mᵢ,        tᵢ = Bᵢₖ/Sᵢ,

with the fields taken at z₀, the centre of the mode's own outcomes. The many *weak* factors join the Gaussian, to second
order. The few *strong* ones act on its Fock amplitudes, exactly.
"""

import math
from typing import NamedTuple

import numpy as np

from gbsmps.gaussian.states import Complex, Indices, Real
from gbsmps.runtime.jit import inline, lean
from gbsmps.runtime.simd import (
    LANES,
    below,
    entry,
    load,
    lowest_bit,
    norm,
    nothing,
    over,
    pair_sum,
    plus,
    read,
    scaled,
    set_lanes,
    times,
)
from gbsmps.truth.loop_hafnians.messages import Graph, ratio, row_width, square

_STRONG = 0.14  # ∛(m·|t|³), the size of the first term that a weak factor loses
_CANCELLATION = 25  # the logarithm of how much the strong factors may cancel in double precision
_SMALL, _TAIL = 1e-7, 1e-6  # of the norm: where the Gaussian's amplitudes stop, and what the last of f's may hold
_HUGE = 1e200


class Fock(NamedTuple):
    """A thread's workspace."""

    amplitudes: Complex
    roots: Real  #: √n
    inverse_roots: Real
    strong: Complex  #: t of each strong factor
    powers: Indices


class Factors(NamedTuple):
    """f, up to a constant: exp(linear·z + ½ quadratic·z²) times the first `strong` factors in the workspace."""

    linear: complex
    quadratic: complex
    strong: int
    centre: complex


class Norm(NamedTuple):
    """‖f‖² = total·exp(log_scale), of which the workspace's first `size` amplitudes hold `total`."""

    total: float
    log_scale: float
    size: int


@inline
def fock_workspace(photons: int, modes: int) -> Fock:
    roots = np.sqrt(np.arange(photons + 1.0))
    return Fock(
        np.empty(photons, np.complex128), roots, 1 / roots, np.empty(modes, np.complex128), np.empty(modes, np.int64)
    )


@lean
def factors(graph: Graph, nodes: int, loop: complex, own_link: complex, centre: complex, fock: Fock) -> Factors:
    """Those of the mode whose links are in the graph's column."""
    first, second, strong, cancellation = nothing(graph.fields), nothing(graph.fields), 0, 0.0
    for vector in range(row_width(nodes)):
        t, counts = over(load(graph.column, vector), load(graph.fields, vector)), read(graph.counts, vector)
        size = norm(t) + 1e-6
        weak = below(size * size * size * counts * counts, _STRONG**6)
        term = scaled(t, counts * weak)
        first, second = plus(first, term), plus(second, times(term, t))
        lanes = set_lanes(1 - weak)
        while lanes:
            fock.powers[strong] = vector * LANES + lowest_bit(lanes)
            strong, lanes = strong + 1, lanes & (lanes - 1)
    p1, p2, kept = pair_sum(first), pair_sum(second), 0
    for candidate in range(strong):
        node = fock.powers[candidate]
        z, count = ratio(entry(graph.column, node), entry(graph.fields, node)), float(graph.counts[node])
        growth = 2 * count * math.sqrt(min(square(z), 1.0) * square(centre))
        if cancellation + growth > _CANCELLATION and square(z) < 0.25:
            p1, p2 = p1 + count * z, p2 + count * z * z
        else:
            fock.strong[kept], fock.powers[kept], kept, cancellation = z, int(count), kept + 1, cancellation + growth
    if 4 * square(own_link - p2) > 2 + 2 * square(own_link):  # which would squeeze more than any state can
        p2 = 0j
    return Factors(loop + p1 + p2 * centre, own_link - p2, kept, centre)


@lean
def fill_amplitudes(f: Factors, fock: Fock) -> Norm:
    """⟨n|f⟩ as far as they matter. The size is the workspace's if that is too small for them."""
    least = 3 + min(f.strong, 2)
    while True:
        size, log_scale = _gaussian(f, fock, least)
        for factor in range(f.strong):
            t = fock.strong[factor]
            constant = 1 - t * f.centre
            for _ in range(fock.powers[factor]):
                for n in range(size - 1, 0, -1):
                    raised = _stretched(t, fock.roots[np.uint64(n)]) * fock.amplitudes[np.uint64(n - 1)]
                    fock.amplitudes[np.uint64(n)] = constant * fock.amplitudes[np.uint64(n)] + raised
                fock.amplitudes[0] *= constant
        total = 0.0
        for n in range(size):
            total += square(fock.amplitudes[n])
        tail = square(fock.amplitudes[size - 1]) + square(fock.amplitudes[size - 2])
        if not tail > _TAIL * total or size == len(fock.amplitudes):
            return Norm(total, log_scale, size)
        least = size + 2 + size // 4


@lean
def strong_product(f: Factors, fock: Fock, z: complex) -> float:
    """The squared modulus of the strong factors at z."""
    product = 1.0
    for factor in range(f.strong):
        size = square(1 + fock.strong[factor] * (z - f.centre))
        for _ in range(fock.powers[factor]):
            product *= size
    return product


@lean
def _gaussian(f: Factors, fock: Fock, least: int) -> tuple[int, float]:
    """At least so many amplitudes of the Gaussian factor: their number, and the log of the square taken out of them."""
    before, last, weight, total, log_scale = 0j, 1 + 0j, 1.0, 1.0, 0.0
    fock.amplitudes[0] = 1
    for n in range(1, len(fock.amplitudes)):
        inverse = fock.inverse_roots[n]
        paired = _stretched(f.quadratic, fock.roots[np.uint64(n - 1)] * inverse) * before
        before, last = last, _stretched(f.linear, inverse) * last + paired
        fock.amplitudes[n], recent, weight = last, weight, square(last)
        total += weight
        if n >= least and not recent + weight > _SMALL * total:
            return n + 1, log_scale
        if total > _HUGE:
            for earlier in range(n + 1):
                fock.amplitudes[earlier] = _stretched(fock.amplitudes[earlier], _HUGE**-0.5)
            before, last = fock.amplitudes[n - 1], fock.amplitudes[n]
            weight, total, log_scale = weight / _HUGE, total / _HUGE, log_scale + math.log(_HUGE)
    return len(fock.amplitudes), log_scale


@lean
def _stretched(z: complex, factor: float) -> complex:
    """z·factor, which Numba would take for a product of two complex numbers."""
    return complex(z.real * factor, z.imag * factor)
