"""The state of one mode, given the counts before it and the heterodyne outcomes after it:

    f(z) = exp(c·z + ½ Bₖₖ·z²) · Πᵢ (1 + tᵢ·(z - z₀))^mᵢ,        tᵢ = Bᵢₖ/Sᵢ,

with the fields taken at z₀, the centre of the mode's own outcomes. The many *weak* factors join the Gaussian, to second
order. The few *strong* ones act on its Fock amplitudes, exactly.

A group of shots goes together here, one in each lane, in double precision. No lane's result depends on another's.
"""

import math
from typing import NamedTuple

from gbsmps.gaussian.states import Real
from gbsmps.runtime.jit import lean
from gbsmps.runtime.simd import any_set, below, like, load, read, store, where
from gbsmps.runtime.tiles import Tiles, abs2, add_product, over
from gbsmps.runtime.vectors import ComplexVector, Vector

_SMALL = 1e-7  # of the norm: where the Gaussian's amplitudes stop
_TAIL = 1e-6  # of the norm: what the last two of f's amplitudes may hold
_RAISED_TAIL = 30  # about how much each strong factor raises that tail
_HUGE = 1e200  # a norm from which the amplitudes are scaled down
_BEYOND_NOTICE = 1e-40  # a norm that adds nothing to a total of at least 1, whether it is scaled down or not


class Mode(NamedTuple):
    """What is known of the mode in hand before any shot's graph is asked, in single precision."""

    loop: ComplexVector  #: c
    own_link: complex  #: Bₖₖ
    centre: ComplexVector  #: z₀


class Factors(NamedTuple):
    """The product in f."""

    first: ComplexVector  #: Σ m·t over the weak factors
    second: ComplexVector  #: Σ m·t²
    strong: Vector  #: the number of strong ones
    photons: Vector  #: Σ m over those


class Fock(NamedTuple):
    """Where f's amplitudes are worked out, by `addresses`."""

    strong: Tiles  #: t of each strong factor
    powers: Tiles  #: its m
    amplitudes: Tiles  #: ⟨n|f⟩, for n below a shot's size
    roots: Real  #: √n
    inverse_roots: Real
    room: int  #: the most amplitudes


class ModeState(NamedTuple):
    """f of each lane: exp(linear·z + ½ quadratic·z²) times the strong factors."""

    linear: ComplexVector
    quadratic: ComplexVector
    strong: Vector  #: their number
    total: Vector  #: of the amplitudes' squares
    rescalings: Vector  #: ‖f‖² = total·_HUGE^rescalings
    size: Vector  #: the number of amplitudes that matter
    largest: int  #: size in any lane


class Counted(NamedTuple):
    """What follows from each lane's count m."""

    chance: Vector  #: q(m)
    field: ComplexVector  #: S = √m·⟨m|f⟩/⟨m - 1|f⟩, which the mode has as a node


@lean
def mode_state(fock: Fock, mode: Mode, factors: Factors) -> ModeState:
    """Work out ⟨n|f⟩ as far as they matter.

    Where the factors give no proper state, the mode is left to its own loop weight and squeezing.
    """
    amplitudes = fock.amplitudes
    loop, own_link, centre = like(amplitudes, mode.loop), like(amplitudes, mode.own_link), like(amplitudes, mode.centre)
    strong, photons = like(amplitudes, factors.strong), like(amplitudes, factors.photons)
    # Σ m·log(1 + t·u) ≈ first·u - ½ second·u², where u = z - centre.
    # A second-order term that squeezes more than any state can is dropped.
    second = like(amplitudes, factors.second)
    second = where(below(4 * abs2(own_link - second), 2 + 2 * abs2(own_link)), second, 0)
    linear, quadratic, has_factors = loop + factors.first + second * centre, own_link - second, like(amplitudes, 1)
    least, small = 3 + where(below(photons, 2), photons, 2), _SMALL / (1 + _RAISED_TAIL * photons)
    while True:
        size, rescalings, largest = _gaussian_amplitudes(fock, linear, quadratic, least, small)
        _apply_strong_factors(fock, strong, centre, largest)
        total = tail = like(amplitudes, 0)
        for n in range(largest):
            weight = where(below(n, size), abs2(load(amplitudes, n)), 0)
            total, tail = total + weight, tail + where(below(n + 2, size), 0, weight)
        proper = where(below(size, fock.room), below(0, total) * below(total, math.inf), 0)
        failed, too_short = where(proper, 0, has_factors), where(proper, below(_TAIL * total, tail), 0)
        if not any_set(failed + too_short):
            return ModeState(linear, quadratic, strong, total, rescalings, size, largest)
        least = where(too_short, 1.25 * size + 2, least)
        linear, quadratic = where(failed, loop, linear), where(failed, own_link, quadratic)
        has_factors, strong = has_factors - failed, where(failed, 0, strong)


@lean
def count_at_quantiles(fock: Fock, f: ModeState, quantiles: Vector) -> Vector:
    """Each shot's count: the least n at which the amplitudes' weight passes its quantile."""
    left, count = quantiles * f.total, like(f.total, 0)
    for n in range(f.largest):
        left -= abs2(load(fock.amplitudes, n))
        more = where(below(left, 0), 0, below(n + 1, f.size))
        if not any_set(more):
            break
        count += more
    return count


@lean
def after_counting(fock: Fock, f: ModeState, counts: Vector) -> Counted:
    """A count past the amplitudes that matter has no chance."""
    amplitude, lower, root = load(fock.amplitudes, 0), like(f.total, 0j), like(f.total, 1)
    for n in range(1, f.largest):
        reached = below(n - 1, counts)
        if not any_set(reached):
            break
        lower, amplitude = where(reached, amplitude, lower), where(reached, load(fock.amplitudes, n), amplitude)
        root = where(reached, fock.roots[n], root)
    return Counted(where(below(counts, f.size), abs2(amplitude) / f.total, 0), over(root * amplitude, lower))


@lean
def density_at(fock: Fock, f: ModeState, mode: Mode, z: ComplexVector) -> tuple[Vector, Vector]:
    """|f(z)|²/‖f‖² over |exp(c·z + ½ Bₖₖ·z²)|², as a factor and an exponent."""
    z = like(f.total, z)
    exponent = ((2 * (f.linear - mode.loop) + (f.quadratic - mode.own_link) * z) * z).real
    density, factor = 1 / f.total, 0
    while any_set(below(factor, f.strong)):
        power = where(below(factor, f.strong), like(density, read(fock.powers, factor)), 0)
        size, factor = abs2(1 + (z - mode.centre) * load(fock.strong, factor)), factor + 1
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
    amplitudes, one = fock.amplitudes, like(linear, 1)
    before, last = like(one, 0j), like(one, 1 + 0j)
    weight, total, size, going, rescalings, n = one, one, one, one, like(one, 0), 1
    store(amplitudes, 0, last)
    while n < fock.room and any_set(going):
        before, last = last, (linear * last + fock.roots[n - 1] * (quadratic * before)) * fock.inverse_roots[n]
        store(amplitudes, n, last)
        recent, weight, size, n = weight, abs2(last), size + going, n + 1
        total += weight
        huge = where(going, below(_HUGE, total), 0)
        going = where(below(least, n), where(below(small * total, recent + weight), going, 0), going)
        if any_set(huge):
            factor, later = where(huge, _HUGE**-0.5, 1), one
            for earlier in range(n - 1, -1, -1):
                amplitude = load(amplitudes, earlier)
                if not any_set(where(huge, below(_BEYOND_NOTICE, abs2(amplitude) + later), 0)):
                    break  # earlier rescalings have left nothing of the rest
                store(amplitudes, earlier, factor * amplitude)
                later = abs2(amplitude)
            before, last, rescalings = factor * before, factor * last, rescalings + huge
            weight, total = weight * factor * factor, total * factor * factor
    return size, rescalings, n


@lean
def _apply_strong_factors(fock: Fock, strong: Vector, centre: ComplexVector, largest: int) -> None:
    """Multiply by each 1 + t·(z - z₀), in which z is a creation operator."""
    amplitudes, factor = fock.amplitudes, 0
    while any_set(below(factor, strong)):
        power = where(below(factor, strong), like(strong, read(fock.powers, factor)), 0)
        while any_set(below(0, power)):
            t = where(below(0, power), like(strong, load(fock.strong, factor)), 0)
            constant, lower = 1 - t * centre, like(strong, 0j)
            for n in range(largest):
                amplitude = load(amplitudes, n)
                store(amplitudes, n, add_product(constant * amplitude, t, fock.roots[n] * lower))
                lower = amplitude
            power -= 1
        factor += 1
