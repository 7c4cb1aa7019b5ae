"""Each mode's distribution and each pair's covariance, with their derivatives by every effect's parameters.

Over ξ = (a₁ … a_M, a₁† … a_M†) a part's normally ordered covariance is Q = [[N, M], [M*, N*]], where N = T·⟨a†a⟩·T†
and M = T·⟨aa⟩·Tᵀ. With K = (I + tQ)⁻¹ and d dark counts, the generating function of some modes is

    G(t) = E[∏ (1 - t)^n] = exp(-td) · ∏ over the parts of √det K · exp(-t·ξ†Kξ/2).

A statistic depends on one or two modes. Its gradient by their block of Q is analytic, and Q is linear in the inputs.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gbsmps.calibration.effects import EFFECTS, Settings, with_effects
from gbsmps.calibration.light import Light
from gbsmps.gaussian.states import Complex, Indices, Real, quadratures
from gbsmps.runtime.jit import inline, kernel

#: The least count in each bin of a mode's histogram. The last bin in use takes all larger counts.
BIN_EDGES = np.concatenate([np.arange(16), np.geomspace(16, 512, 16).round()]).astype(np.int64)

_STEP = 1e-8  #: of the difference quotient that tells how an effect moves its own source or output
_ROWS_AT_ONCE = 512
_SAME_MODE = np.tile(np.eye(2), (2, 2))  #: the entries of a pair's Q that belong to one mode


class Moments(NamedTuple):
    """Statistics of the counts. Derivatives and deviations have one more axis, at the end."""

    histograms: NDArray[Any]  #: the chance of each bin, for one mode after another
    means: NDArray[Any]
    variances: NDArray[Any]
    pairs: NDArray[Any]  #: the covariances, in `triu_indices` order


class _Statistic(NamedTuple):
    """Values on many subsets of k modes, with their gradients. The leading axes are the values'."""

    value: NDArray[Any]
    by_state: Complex  #: Γ, … × parts × 2k × 2k, such that the value changes by tr(Γ·dQ)
    by_efficiency: NDArray[Any]  #: by the logarithm of each member's, … × k
    by_dark_counts: NDArray[Any]  #: … × k


class Gradient(NamedTuple):
    """That of one function of the light."""

    by_state: Complex  #: Γ, parts × 2M × 2M, such that it changes by tr(Γ·dQ)
    by_efficiency: Real  #: by the logarithm of each output's
    by_dark_counts: Real


class _Change(NamedTuple):
    """How an effect's parameters move their own outputs or inputs."""

    of_outputs: Real | None  #: the logarithm of the efficiency, and the dark counts: 2 × outputs
    of_inputs: Real | None  #: each part's ⟨a†a⟩, then its Re ⟨aa⟩, and then its −Im ⟨aa⟩: 3·parts × inputs


class Prediction:
    """The moments of `light` under the effects' `settings`, with histograms of so many `bins`.

    With `ceilings`, each output's counts stop at its own. Only the histograms are then of counts, and the other
    moments are of clicks, which no saturation changes.
    """

    def __init__(self, light: Light, settings: Settings, bins: int, ceilings: Indices | None = None) -> None:
        self._before, self._bins, self._ceilings = light, bins, ceilings
        self._settings = {effect.name: settings[effect.name] for effect in EFFECTS if effect.name in settings}
        self.light = light = with_effects(light, settings)
        optics, modes = light.optics, light.nominal.modes
        normal = optics * light.photons[:, None] @ optics.conj().mT
        anomalous = optics * light.pairing[:, None] @ optics.mT
        self.state = np.block([[normal, anomalous], [anomalous.conj(), normal.conj()]])
        self._mean = np.hstack([light.amplitudes, light.amplitudes.conj()])
        self._singles = np.arange(modes).repeat(bins + 2)[:, None]
        self._pairs = np.transpose(np.triu_indices(modes, 1))
        self._of_modes, self._of_pairs = self._single_modes(), self._covariances()
        by_mode = self._of_modes.value.reshape(modes, -1)
        means, squares = by_mode[:, -2], by_mode[:, -1]
        self.moments = Moments(by_mode[:, :-2].ravel(), means, squares - means**2, self._of_pairs.value)

    def derivatives(self, spare: int = 0) -> Moments:
        """By all the parameters, in the order of the effects. There are `spare` more columns, of zeros."""
        by_mode = self._chain(self._of_modes, self._singles, spare).reshape(len(self.moments.means), self._bins + 2, -1)
        means, squares = by_mode[:, -2], by_mode[:, -1]
        variances = squares - 2 * self.moments.means[:, None].astype(np.float32) * means
        histograms = by_mode[:, :-2].reshape(-1, means.shape[1])
        return Moments(histograms, means, variances, self._chain(self._of_pairs, self._pairs, spare))

    def gradient(self, factors: Moments) -> Gradient:
        """That of the sum of the histograms, means and pairs, each times its factor."""
        modes, parts = len(self.moments.means), len(self.state)
        of_modes = np.column_stack([factors.histograms.reshape(modes, -1), factors.means, np.zeros(modes)]).ravel()
        total = Gradient(np.zeros((parts, 2 * modes, 2 * modes), complex), np.zeros(modes), np.zeros(modes))
        _add_gradients(total, self._of_modes, quadratures(self._singles, modes), of_modes)
        _add_gradients(total, self._of_pairs, quadratures(self._pairs, modes), factors.pairs)
        return total

    def pulled_back(self, gradient: Gradient) -> tuple[Real, Complex]:
        """The same gradient by all the parameters, and as G for each part's T: the function changes by Re Σ G*·dT."""
        light, optics = self.light, self.light.optics
        normal, anomalous = (2 * block @ optics for block in np.split(gradient.by_state[..., : optics.shape[1]], 2, 1))
        by_photons, by_pairing = (optics.conj() * normal).sum(axis=1).real, (optics * anomalous).sum(axis=1)
        by_inputs, by_outputs = np.concatenate([by_photons, by_pairing.real, by_pairing.imag]), np.array(gradient[1:])
        by_parameters = [
            (by_outputs * change.of_outputs if change.of_inputs is None else by_inputs * change.of_inputs)
            .sum(axis=0)
            .reshape(len(values), -1)
            .sum(axis=1)
            for values, change in zip(self._settings.values(), self._changes(), strict=True)
        ]
        by_optics = normal * light.photons[:, None] + anomalous.conj() * light.pairing[:, None]
        return np.concatenate(by_parameters), 2 * by_optics * light.gains.conj()

    def by_rows(self, parts: slice) -> tuple[Complex, Complex]:
        """G for each statistic and each row of the T of these `parts` that it depends on.

        Those of single modes are outputs × (bins, ⟨n⟩, ⟨n²⟩) × inputs, and those of pairs are pairs × 2 × inputs.
        """
        light, found = self.light, []
        optics, gains = light.optics[parts].astype(np.complex64), light.gains.astype(np.complex64)
        photons, pairing = (own[parts, None].astype(np.float32) for own in (light.photons, light.pairing))
        for statistic, subsets in (self._of_modes, self._singles), (self._of_pairs, self._pairs):
            k, rows = subsets.shape[1], optics[:, subsets].swapaxes(0, 1)
            gradient = 4 * statistic.by_state[:, parts].astype(np.complex64)
            by_optics = gradient[..., :k, :k] @ rows * photons + (gradient[..., k:, :k] @ rows).conj() * pairing
            found.append(by_optics.sum(axis=1) * gains[subsets].conj())
        return found[0].reshape(len(gains), self._bins + 2, -1), found[1]

    def _marginals(self, subsets: Indices) -> tuple[Complex, Complex]:
        """Q and ξ, subsets × parts × …."""
        rows = quadratures(subsets, self.light.nominal.modes)
        return self.state[:, rows[:, :, None], rows[:, None]].swapaxes(0, 1), self._mean[:, rows].swapaxes(0, 1)

    def _single_modes(self) -> _Statistic:
        """Each mode's bins, ⟨n⟩ and ⟨n²⟩. The distribution of its photons is the Fourier transform of G(1 - z)."""
        circuit, dark_counts = self.light.nominal, self.light.dark_counts
        state, mean = self._marginals(np.arange(circuit.modes)[:, None])
        widest = abs(state).sum(axis=(1, 3)).max()  # the tail falls by a factor of e within 1 + this many photons
        length = int(28 * (1 + widest) + 2 * ((abs(mean) ** 2).sum(axis=(1, 2)) + dark_counts).max())
        t = 1 - np.exp(2j * np.pi * np.arange(length) / length)
        generating = _generating(state, mean, dark_counts, t)

        response = circuit.detector.response(length - 1)
        counts, ceilings = np.arange(response.shape[1]), self._ceilings
        moment = counts if ceilings is None else counts.clip(max=1)
        levels, level_of = np.unique(
            [counts[-1]] * circuit.modes if ceilings is None else ceilings, return_inverse=True
        )
        weights = []
        for level in levels:
            in_bin = bin_of(counts.clip(max=level)).clip(max=self._bins - 1)[:, None] == np.arange(self._bins)
            weights.append(np.fft.fft(response @ np.column_stack([in_bin, moment, moment**2]), axis=0).T / length)
        of_modes = np.array(weights)[level_of]
        value, by_state, by_efficiency, by_dark_counts = (
            (of_modes @ own.reshape(circuit.modes, length, -1)).reshape(-1, *own.shape[2:]) for own in generating
        )
        return _Statistic(value.real, by_state, by_efficiency.real.copy(), by_dark_counts.real.copy())

    def _covariances(self) -> _Statistic:
        detector, (state, mean) = self.light.nominal.detector, self._marginals(self._pairs)
        if detector.clicks or self._ceilings is not None:
            # k detectors each see 1/k of a mode's light, so the covariance is k²·(G_ij - G_i·G_j) at t = 1/k.
            k, dark_counts = detector.fanout if self._ceilings is None else 1, self.light.dark_counts[self._pairs]
            joint, apart = (
                _generating(own, mean, dark_counts.sum(axis=1), np.array([1 / k], complex))
                for own in (state, state * _SAME_MODE)
            )
            apart = apart._replace(by_state=apart.by_state * _SAME_MODE)
            value, by_state, *of_outputs = ((a - b)[:, 0] * k**2 for a, b in zip(joint, apart, strict=True))
            return _Statistic(value.real, by_state, *(own.real.copy() for own in of_outputs))
        # With X for the blocks of Q between the two modes, the covariance is tr(X²)/4 + ξ†Xξ/2.
        between, outer = state * (1 - _SAME_MODE), mean[..., None] * mean[..., None, :].conj() * (1 - _SAME_MODE)
        value = ((between / 4 + outer / 2) * between.conj()).real.sum(axis=(1, 2, 3))
        return _Statistic(value, (between + outer) / 2, np.column_stack([value, value]), np.zeros((len(value), 2)))

    def _changes(self) -> Iterator[_Change]:
        light, per_output = self.light, {effect.name for effect in EFFECTS if effect.per == "output"}
        for name, values in self._settings.items():
            moved = with_effects(self._before, {**self._settings, name: values + _STEP})
            if name in per_output:
                change = np.array([moved.efficiency / light.efficiency - 1, moved.dark_counts - light.dark_counts])
                yield _Change(change / _STEP, None)
            else:
                pairing = moved.pairing * np.exp(2j * (moved.phases - light.phases)) - light.pairing
                yield _Change(
                    None, np.concatenate([moved.photons - light.photons, pairing.real, -pairing.imag]) / _STEP
                )

    def _chain(self, statistic: _Statistic, subsets: Indices, spare: int) -> NDArray[np.float32]:
        """The chain rule, from a statistic's gradients to its derivatives: subsets × parameters."""
        edges, k = np.cumsum([len(values) for values in self._settings.values()]), subsets.shape[1]
        derivatives, of_sources = np.zeros((len(subsets), edges[-1] + spare), np.float32), []
        for (of_outputs, of_inputs), columns in zip(self._changes(), np.hsplit(derivatives, edges), strict=False):
            if of_outputs is not None:
                efficiency, dark_counts = of_outputs[:, subsets]
                change = statistic.by_efficiency * efficiency + statistic.by_dark_counts * dark_counts
                np.put_along_axis(columns, subsets, change, axis=1)
            if of_inputs is not None:
                of_sources.append((columns, of_inputs.astype(np.float32)))

        optics = self.light.optics.astype(np.complex64)
        for start in range(0, len(subsets), _ROWS_AT_ONCE):
            batch = slice(start, start + _ROWS_AT_ONCE)
            rows, gradient = (
                optics[:, subsets[batch]].swapaxes(0, 1),
                2 * statistic.by_state[batch].astype(np.complex64),
            )
            by_photons = (rows.conj() * (gradient[..., :k, :k] @ rows)).sum(axis=2).real
            by_pairing = (rows * (gradient[..., k:, :k] @ rows)).sum(axis=2)
            by_inputs = np.concatenate([by_photons, by_pairing.real, by_pairing.imag], axis=1)
            for columns, change in of_sources:
                each_input = np.einsum("rmi,mi->ri", by_inputs, change)
                columns[batch] = each_input.reshape(len(each_input), columns.shape[1], -1).sum(axis=2)
        return derivatives


def bin_of(counts: NDArray[np.integer]) -> Indices:
    return np.searchsorted(BIN_EDGES, counts, "right") - 1


def _generating(state: Complex, mean: Complex, dark_counts: Real, t: Complex) -> _Statistic:
    """G(t) and its gradients, subsets × values of t × …. `state` and `mean` are subsets × parts × …."""
    value, by_state, by_efficiency = _generating_kernel(np.ascontiguousarray(state), mean.copy(), dark_counts.copy(), t)
    return _Statistic(value, by_state, by_efficiency, (-t * value)[..., None].repeat(state.shape[-1] // 2, axis=-1))


@kernel
def _generating_kernel(
    state: Complex, mean: Complex, dark_counts: Real, ts: Complex
) -> tuple[Complex, Complex, Complex]:
    subsets, parts, size = mean.shape
    values = np.empty((subsets, len(ts)), np.complex128)
    by_state = np.empty((subsets, len(ts), parts, size, size), np.complex128)
    by_efficiency = np.zeros((subsets, len(ts), size // 2), np.complex128)
    inverse = np.empty((size, size), np.complex128)
    column, row = np.empty(size, np.complex128), np.empty(size, np.complex128)  # Kξ and ξ†K
    for subset in range(subsets):
        for place, t in enumerate(ts):
            value, exponent = 1 + 0j, -t * dark_counts[subset]
            for part in range(parts):
                for a in range(size):
                    for b in range(size):
                        inverse[a, b] = (a == b) + t * state[subset, part, a, b]
                value /= np.sqrt(_invert(inverse))
                for a in range(size):
                    column[a] = row[a] = 0
                    for b in range(size):
                        column[a] += inverse[a, b] * mean[subset, part, b]
                        row[a] += mean[subset, part, b].conjugate() * inverse[b, a]
                    exponent -= t * row[a] * mean[subset, part, a] / 2
                for a in range(size):
                    by_efficiency[subset, place, a % (size // 2)] += 0.5 * (inverse[a, a] - t * column[a] * row[a] - 1)
                    for b in range(size):
                        by_state[subset, place, part, a, b] = 0.5 * t * (t * column[a] * row[b] - inverse[a, b])
            value *= np.exp(exponent)
            values[subset, place] = value
            for a in range(size // 2):
                by_efficiency[subset, place, a] *= value
            for part in range(parts):
                for a in range(size):
                    for b in range(size):
                        by_state[subset, place, part, a, b] *= value
    return values, by_state, by_efficiency


@inline
def _invert(matrix: Complex) -> complex:
    """In place, by Gauss-Jordan elimination. It returns the determinant that the matrix had."""
    determinant = 1 + 0j
    for pivot in range(len(matrix)):
        determinant *= matrix[pivot, pivot]
        scale, matrix[pivot, pivot] = 1 / matrix[pivot, pivot], 1
        for b in range(len(matrix)):
            matrix[pivot, b] *= scale
        for a in range(len(matrix)):
            if a != pivot:
                factor, matrix[a, pivot] = matrix[a, pivot], 0
                for b in range(len(matrix)):
                    matrix[a, b] -= factor * matrix[pivot, b]
    return determinant


@kernel
def _add_gradients(total: Gradient, statistic: _Statistic, rows: Indices, factors: Real) -> None:
    """Add each subset's gradients, times its factor. `rows` has its rows of Q, whose first half are its modes."""
    for subset, factor in enumerate(factors):
        for a in range(rows.shape[1] // 2):
            total.by_efficiency[rows[subset, a]] += factor * statistic.by_efficiency[subset, a]
            total.by_dark_counts[rows[subset, a]] += factor * statistic.by_dark_counts[subset, a]
        for part in range(len(total.by_state)):
            for a in range(rows.shape[1]):
                for b in range(rows.shape[1]):
                    change = factor * statistic.by_state[subset, part, a, b]
                    total.by_state[part, rows[subset, a], rows[subset, b]] += change
