"""Drawing a mode's heterodyne outcome from its state f, with the density e^{-|z|²}·|f(z)|². The audit needs that."""

import math

import numpy as np

from gbsmps.runtime.jit import lean
from gbsmps.runtime.simd import LANES, sqrt
from gbsmps.runtime.tiles import ComplexVector, abs2, entry, plus, scaled, set_entry, times
from gbsmps.samplers.cavity.step import Fock, ModeState
from gbsmps.truth.loop_hafnians.messages import square


@lean
def gaussian_outcomes(f: ModeState, normals: ComplexVector) -> ComplexVector:
    """For the lanes without a strong factor, from complex standard normals ξ. With f = exp(c·z + ½ b·z²),

    z = (c̄ + b̄·c)·v + a·ξ + v·b̄·ξ̄/(2a),        v = 1/(1 - |b|²),        a² = (v + √v)/2.
    """
    variance = 1 / (1 - abs2(f.quadratic))
    along = sqrt((variance + sqrt(variance)) / 2)
    mean = scaled(plus(_conjugate(f.linear), times(_conjugate(f.quadratic), f.linear)), variance)
    across = scaled(_conjugate(times(f.quadratic, normals)), variance / (2 * along))
    return plus(mean, plus(scaled(normals, along), across))


@lean
def outcome_by_rejection(fock: Fock, lane: int, size: int, count: int, rng: np.random.Generator) -> complex:
    """For any f, given a `count` drawn from it. |z|² is Gamma(count + 1), and the angle is drawn by rejection.

    The lane's amplitudes become the terms ⟨n|f⟩·|z|ⁿ/√n!, scaled so that none overflows.
    """
    radius = 0.0
    for _ in range(count + 1):
        radius -= math.log(1 - rng.random())
    radius, power, ceiling = math.sqrt(radius), 1.0, 0.0
    for n in range(count, size):
        ceiling += _scale_amplitude(fock, n * LANES + lane, power)
        power *= radius * fock.inverse_roots[n + 1]
    power = 1.0
    for n in range(count - 1, -1, -1):
        power *= fock.roots[n + 1] / radius
        ceiling += _scale_amplitude(fock, n * LANES + lane, power)
    while True:
        angle = 2 * math.pi * rng.random()
        turn, value = complex(math.cos(angle), math.sin(angle)), 0j
        for n in range(size - 1, -1, -1):
            value = value * turn + entry(fock.amplitudes, n * LANES + lane)
        if not rng.random() * ceiling * ceiling > square(value):
            return complex(radius * turn.real, radius * turn.imag)


@lean
def _scale_amplitude(fock: Fock, index: int, factor: float) -> float:
    """Return its new modulus."""
    old = entry(fock.amplitudes, index)
    new = complex(old.real * factor, old.imag * factor)
    set_entry(fock.amplitudes, index, new)
    return math.sqrt(square(new))


@lean
def _conjugate(z: ComplexVector) -> ComplexVector:
    return z[0], 0 - z[1]
