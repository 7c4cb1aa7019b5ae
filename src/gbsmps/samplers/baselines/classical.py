"""Classical baselines: states with V ≥ I, which are mixtures of coherent states and need no MPS."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gbsmps.circuits.model import Model, Sources
from gbsmps.decomposition.split import Decomposed, OnSpan
from gbsmps.gaussian.detectors import Counts
from gbsmps.gaussian.states import Real, noise_root, passive, transmit
from gbsmps.runtime.errors import InputError
from gbsmps.runtime.threads import serial_blas
from gbsmps.samplers.protocol import Advance, BlockSampler

# Each baseline has its own random stream, so that two of them with one seed give independent shots.
_STREAMS = {"approximation": 0, "thermal": 1, "squashed": 2}

_ROUNDING = 1e-6  # how far below zero an eigenvalue of V - I may lie, relative to the largest
_NOISELESS = 1e-10  # a direction with less variance than this is left out


def thermal_approximation(circuit: Model, noises: Sequence[Real]) -> Model:
    """The paper's baseline: V = Vp + W with Vp replaced by the vacuum, in each part."""
    return replace(circuit, given=np.eye(2 * circuit.modes) + np.array(noises), sources=None)


def classical_inputs(circuit: Model, kind: str) -> Model:
    """Replace each squeezer by `thermal` or `squashed` light of the same n = sinh²r photons.

    Thermal light has both variances 1 + 2n. Squashed light has 1 + 4n where the squeezer is wide and 1 where
    it is narrow. A two-mode source is squeezers (-r, r) before a beam splitter, so it becomes two independent
    thermal beams, or the two-mode squashed state.
    """
    if circuit.sources is None:
        raise InputError(f"the {kind} baseline needs the circuit's squeezers, which a covariance does not tell.")
    covs = [transmit(circuit.sources.transfer, xx, pp) for xx, pp in _classical_variances(circuit.sources, kind)]
    return replace(circuit, given=np.array(covs), sources=None)


def _classical_variances(sources: Sources, kind: str) -> Real:
    """parts × 2 × sources: the variances of x and p that stand in for each squeezer's."""
    photons = sources.photons
    # This is 1 where all the noise is in x, -1 where it is all in p, and 0 where the two share it.
    tilt = np.sign(sources.squeezing) if kind == "squashed" else np.zeros_like(sources.squeezing)
    return np.stack([1 + 2 * photons * (1 + tilt), 1 + 2 * photons * (1 - tilt)], axis=1)


class ClassicalSampler(BlockSampler):
    """Exact shots of a circuit with V ≥ I: a coherent state from N(μ, V - I) in each part, and independent detectors.

    `stream` keeps the shots of two baselines with one seed apart. `roots` may give each part's R, with RᵀR = V - I.
    """

    block_size = 1024

    def __init__(self, circuit: Model, stream: int, roots: Sequence[Real] | None = None) -> None:
        self.modes, self._detector, self._stream = circuit.modes, circuit.detector, stream
        with serial_blas():
            roots = roots or [_square_root(cov - np.eye(len(cov))) for cov in circuit.covs]
        self._roots = [root.astype(np.float32) for root in roots]
        self._means = circuit.means.astype(np.float32)

    def block(self, seed: int, index: int, wanted: int, advance: Advance) -> Counts:
        rng = np.random.default_rng(np.random.SeedSequence([seed, self._stream], spawn_key=[index]))
        photons = np.zeros((self.block_size, self.modes), np.float32)
        for root, mean in zip(self._roots, self._means, strict=True):
            quadratures = rng.standard_normal((self.block_size, len(root)), np.float32) @ root + mean
            squares = quadratures**2
            photons += (squares[:, : self.modes] + squares[:, self.modes :]) / 4  # |α|² = (x² + p²)/4
        return self._detector.count_coherent(photons, rng).astype(np.int32)


def approximation(circuit: Model, decomposed: Decomposed) -> ClassicalSampler:
    """The sampler of `thermal_approximation`. For a circuit that is held by its sources, W is never formed."""
    parts, stream = decomposed(), _STREAMS["approximation"]
    if roots := [_square_root(part.core.noise) @ passive(part.frame).T for part in parts if isinstance(part, OnSpan)]:
        return ClassicalSampler(circuit, stream, roots)
    return ClassicalSampler(thermal_approximation(circuit, [part.noise for part in parts]), stream)


def thermal(circuit: Model, _: Decomposed) -> ClassicalSampler:
    """The sampler with thermal light in place of each squeezer."""
    return _with_classical_inputs(circuit, "thermal")


def squashed(circuit: Model, _: Decomposed) -> ClassicalSampler:
    """The sampler with squashed light in place of each squeezer."""
    return _with_classical_inputs(circuit, "squashed")


def _with_classical_inputs(circuit: Model, kind: str) -> ClassicalSampler:
    if not (circuit.by_sources and circuit.sources):
        return ClassicalSampler(classical_inputs(circuit, kind), _STREAMS[kind])
    # The covariance would be too large to form. A row of R is the path of one noisy quadrature of an input.
    paths = passive(circuit.sources.transfer).T
    roots = []
    for variances in _classical_variances(circuit.sources, kind):
        deviations = np.sqrt(variances - 1).ravel()
        noisy = deviations > 0
        roots.append(deviations[noisy, None] * paths[noisy])
    return ClassicalSampler(circuit, _STREAMS[kind], roots)


def _square_root(excess: Real) -> Real:
    """R with RᵀR = `excess`, and with no more rows than the rank of `excess`."""
    values = np.linalg.eigvalsh(excess)
    if values[0] < -_ROUNDING * max(1.0, values[-1]):
        raise InputError(f"the state is not classical: its least variance is {1 + values[0]:.6g}, below 1.")
    return noise_root(excess, _NOISELESS).T
