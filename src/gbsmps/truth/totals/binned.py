"""Distributions of the totals of thousands of modes, in bins, from their characteristic function in phase space.

At a point of the positive-P representation the detectors are independent, so with u = e^{iθ} - 1

    log E e^{iθN} = Σ_detectors log(1 + p·u) = Σ_r -(-u)^r/r · Σ_detectors p^r,        p = 1 - e^{-n/k}.

For photon numbers it is just u·Σn. A large total is smooth, so only small θ matter, and there the series is short.
"""

import math
from collections.abc import Sequence

import numpy as np

from gbsmps.circuits.model import Model
from gbsmps.gaussian.states import Complex
from gbsmps.runtime.progress import progress
from gbsmps.truth.totals.clicks import average_batches
from gbsmps.truth.totals.distributions import Distribution
from gbsmps.truth.totals.positive_p import positive_p_photons, positive_p_roots

_SEED, _BATCHES, _POINTS, _TERMS = 8176, 32, 512, 16
_REACH = 5  # the largest θ, times the total's deviation at one point
_BINS_TO_DEVIATION = {1: 3.0, 2: 1.2}
_LAST_TERM = 1e-3


def binned_totals(circuit: Model, cut: int) -> tuple[Distribution | None, Distribution | None]:
    """The distributions of the total, and of the totals before and from the mode `cut`, where the estimate holds."""
    with np.errstate(all="ignore"):  # with little loss it diverges
        first, second = sums = _power_sums(circuit, cut)
        return (
            (_distribution([first + second]), _distribution([first, second]))
            if np.isfinite(sums).all()
            else (None, None)
        )


def _power_sums(circuit: Model, cut: int) -> Complex:
    """halves × batches × points × r: Σp^r."""
    roots, rng, detector = positive_p_roots(circuit), np.random.default_rng(_SEED), circuit.detector
    sums, members = np.zeros((2, _BATCHES, _POINTS, _TERMS), complex), np.zeros((2, circuit.modes), np.float32)
    members[0, :cut] = members[1, cut:] = detector.fanout
    with progress("totals", _BATCHES) as advance:
        for batch in range(_BATCHES):
            real, imaginary = positive_p_photons(roots, circuit.means, _POINTS, rng)
            if detector.clicks:
                dark, phase = np.exp(real / -detector.fanout), imaginary / detector.fanout
                real, imaginary = 1 - dark * np.cos(phase), dark * np.sin(phase)
            chance = real + 1j * imaginary
            power = chance.copy()
            for term in range(_TERMS if detector.clicks else 1):
                sums[:, batch, :, term] = (members @ power.view(np.float32)).view(np.complex64)
                power *= chance
                power[abs(power.real) < 1e-12] = 0  # subnormal numbers are slow
            advance(1)
    return sums


def _distribution(totals: Sequence[Complex]) -> Distribution | None:
    deviations = [math.sqrt(max(np.var(each[..., 0].real) + _variance(each), 0)) for each in totals]
    width = max(1, round(max(deviations) / _BINS_TO_DEVIATION[len(totals)]))
    chances = []
    for sums, deviation in zip(totals, deviations, strict=True):
        bins = math.ceil((sums[..., 0].real.mean() + 12 * deviation + 20) / width)
        most = min(math.pi, _REACH / math.sqrt(max(_variance(sums), 1e-9)))
        theta = 2 * np.pi * np.fft.fftfreq(bins * width)
        theta = theta[abs(theta) <= most]
        orders = np.arange(1, _TERMS + 1)[:, None]
        series = -((1 - np.exp(1j * theta)) ** orders) / orders
        if abs(sums[..., -1]).mean() * abs(series[-1]).max() > _LAST_TERM:
            return None
        to_bins = np.exp(-1j * np.outer(theta, np.arange(bins * width))).reshape(len(theta), bins, width).mean(axis=2)
        chances.append(np.array([np.exp(batch @ series) @ to_bins / bins for batch in sums]))
    batches = chances[0].mean(axis=1) if len(totals) == 1 else chances[0].swapaxes(1, 2) @ chances[1] / _POINTS
    return average_batches(batches.real, 0.0, width)


def _variance(sums: Complex) -> float:
    """Of the total at one point, on average."""
    return float((sums[..., 0] - sums[..., 1]).real.mean())
