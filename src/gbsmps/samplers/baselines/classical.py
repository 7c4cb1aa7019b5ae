"""Classical baselines: states with V ≥ I, which are mixtures of coherent states and need no MPS."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gbsmps.circuits.model import Model, Sources
from gbsmps.decomposition.split import Decomposed, OnSpan
from gbsmps.gaussian.detectors import Counts
from gbsmps.gaussian.states import Real, passive, transmit
from gbsmps.runtime.errors import InputError
from gbsmps.runtime.threads import serial_blas
from gbsmps.samplers.protocol import Advance, BlockSampler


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
    photons, tilt = sources.photons, np.sign(sources.squeezing) * (kind == "squashed")
    return 1 + 2 * photons[:, None] * (1 + tilt[:, None] * [[1], [-1]])


class ClassicalSampler(BlockSampler):
    """Exact shots of a circuit with V ≥ I: a coherent state from N(μ, V - I) in each part, and independent detectors.

    `stream` keeps the shots of two baselines with one seed apart. `roots` may give each part's R, with RᵀR = V - I.
    """

    block_size = 1024

    def __init__(self, circuit: Model, stream: int, roots: Sequence[Real] | None = None) -> None:
        self.modes, self._detector, self._stream = circuit.modes, circuit.detector, stream
        with serial_blas():
            roots = roots or [_square_root(cov - np.eye(len(cov))) for cov in circuit.covs]
        self._roots, self._means = [root.astype(np.float32) for root in roots], circuit.means.astype(np.float32)

    def block(self, seed: int, index: int, wanted: int, advance: Advance) -> Counts:
        rng = np.random.default_rng(np.random.SeedSequence([seed, self._stream], spawn_key=[index]))
        photons = np.zeros((self.block_size, self.modes), np.float32)
        for root, mean in zip(self._roots, self._means, strict=True):
            squares = (rng.standard_normal((self.block_size, len(root)), np.float32) @ root + mean) ** 2
            photons += (squares[:, : self.modes] + squares[:, self.modes :]) / 4
        return self._detector.count_coherent(photons, rng).astype(np.int32)


def approximation(circuit: Model, decomposed: Decomposed) -> ClassicalSampler:
    parts = decomposed()
    if roots := [_square_root(part.core.noise) @ passive(part.frame).T for part in parts if isinstance(part, OnSpan)]:
        return ClassicalSampler(circuit, 0, roots)
    return ClassicalSampler(thermal_approximation(circuit, [part.noise for part in parts]), 0)


def thermal(circuit: Model, _: Decomposed) -> ClassicalSampler:
    return _of_inputs(circuit, "thermal", 1)


def squashed(circuit: Model, _: Decomposed) -> ClassicalSampler:
    return _of_inputs(circuit, "squashed", 2)


def _of_inputs(circuit: Model, kind: str, stream: int) -> ClassicalSampler:
    if not (circuit.by_sources and circuit.sources):
        return ClassicalSampler(classical_inputs(circuit, kind), stream)
    optics, spreads = passive(circuit.sources.transfer).T, np.sqrt(_classical_variances(circuit.sources, kind) - 1)
    return ClassicalSampler(
        circuit, stream, [part.reshape(-1, 1)[part.ravel() > 0] * optics[part.ravel() > 0] for part in spreads]
    )


def _square_root(excess: Real) -> Real:
    """R with RᵀR = `excess`, and as few rows as may be."""
    values, vectors = np.linalg.eigh(excess)
    if values[0] < -1e-6 * max(1.0, values[-1]):
        raise InputError(f"the state is not classical: its least variance is {1 + values[0]:.6g}, below 1.")
    kept = values > 1e-10
    return (vectors[:, kept] * np.sqrt(values[kept])).T
