"""Each mode's distribution and each pair's covariance, with their derivatives by every effect's parameters.

Over ξ = (a₁ … a_M, a₁† … a_M†) a part's normally ordered covariance is Q = [[N, M], [M*, N*]], where N = T·⟨a†a⟩·T†
and M = T·⟨aa⟩·Tᵀ. With K = (I + tQ)⁻¹ and d dark counts, the generating function of some modes is

    G(t) = E[∏ (1 - t)^n] = exp(-td) · ∏ over the parts of √det K · exp(-t·ξ†Kξ/2).

A statistic depends on one or two modes. Its gradient by their block of Q is analytic, and Q is linear in the inputs.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gbsmps.calibration.effects import EFFECTS, Settings, with_effects
from gbsmps.calibration.light import Light
from gbsmps.gaussian.states import Complex, Indices, Real, quadratures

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


class Prediction:
    """The moments of `light` under the effects' `settings`, with histograms of so many `bins`."""

    def __init__(self, light: Light, settings: Settings, bins: int) -> None:
        self._before, self._settings, self._bins = light, settings, bins
        self._light = light = with_effects(light, settings)
        optics, modes = light.optics, light.nominal.modes
        normal = optics * light.photons[:, None] @ optics.conj().T
        anomalous = optics * light.pairing[:, None] @ optics.T
        self._state = np.block([[normal, anomalous], [anomalous.conj(), normal.conj()]])
        self._mean = np.hstack([light.amplitudes, light.amplitudes.conj()])
        self._pairs = np.transpose(np.triu_indices(modes, 1))
        self._of_modes, self._of_pairs = self._single_modes(), self._covariances()
        by_mode = self._of_modes.value.reshape(modes, -1)
        means, squares = by_mode[:, -2], by_mode[:, -1]
        self.moments = Moments(by_mode[:, :-2].ravel(), means, squares - means**2, self._of_pairs.value)

    def derivatives(self) -> Moments:
        """By all the parameters, in the order of the settings."""
        modes = self._light.nominal.modes
        members = np.arange(modes).repeat(self._bins + 2)[:, None]
        by_mode = self._chain(self._of_modes, members).reshape(modes, self._bins + 2, -1)
        means, squares = by_mode[:, -2], by_mode[:, -1]
        variances = squares - 2 * self.moments.means[:, None].astype(np.float32) * means
        histograms = by_mode[:, :-2].reshape(-1, means.shape[1])
        return Moments(histograms, means, variances, self._chain(self._of_pairs, self._pairs))

    def _marginals(self, subsets: Indices) -> tuple[Complex, Complex]:
        """Q and ξ, subsets × parts × …."""
        rows = quadratures(subsets, self._light.nominal.modes)
        return self._state[:, rows[:, :, None], rows[:, None]].swapaxes(0, 1), self._mean[:, rows].swapaxes(0, 1)

    def _single_modes(self) -> _Statistic:
        """Each mode's bins, ⟨n⟩ and ⟨n²⟩. The distribution of its photons is the Fourier transform of G(1 - z)."""
        circuit, dark_counts = self._light.nominal, self._light.dark_counts
        state, mean = self._marginals(np.arange(circuit.modes)[:, None])
        widest = abs(state).sum(axis=(1, 3)).max()  # the tail falls by a factor of e within 1 + this many photons
        length = int(28 * (1 + widest) + 2 * ((abs(mean) ** 2).sum(axis=(1, 2)) + dark_counts).max())
        t = 1 - np.exp(2j * np.pi * np.arange(length) / length)
        generating = _generating(state[:, None], mean[:, None], dark_counts[:, None], t)

        response = circuit.detector.response(length - 1)
        counts = np.arange(response.shape[1])
        in_bin = bin_of(counts).clip(max=self._bins - 1)[:, None] == np.arange(self._bins)
        weights = np.fft.fft(response @ np.column_stack([in_bin, counts, counts**2]), axis=0) / length
        value, by_state, by_efficiency, by_dark_counts = (
            (weights.T @ own.reshape(circuit.modes, length, -1)).reshape(-1, *own.shape[2:]) for own in generating
        )
        return _Statistic(value.real, by_state, by_efficiency.real, by_dark_counts.real)

    def _covariances(self) -> _Statistic:
        detector, (state, mean) = self._light.nominal.detector, self._marginals(self._pairs)
        if detector.clicks:
            # k detectors each see 1/k of a mode's light, so the covariance is k²·(G_ij - G_i·G_j) at t = 1/k.
            t, dark_counts = np.array(1 / detector.fanout), self._light.dark_counts[self._pairs].sum(axis=1)
            joint, apart = (_generating(own, mean, dark_counts, t) for own in (state, state * _SAME_MODE))
            apart = apart._replace(by_state=apart.by_state * _SAME_MODE)
            value, by_state, by_efficiency, by_dark_counts = ((a - b) / t**2 for a, b in zip(joint, apart, strict=True))
            return _Statistic(value.real, by_state, by_efficiency.real, by_dark_counts.real)
        # With X for the blocks of Q between the two modes, the covariance is tr(X²)/4 + ξ†Xξ/2.
        between, outer = state * (1 - _SAME_MODE), mean[..., None] * mean[..., None, :].conj() * (1 - _SAME_MODE)
        value = ((between / 4 + outer / 2) * between.conj()).real.sum(axis=(1, 2, 3))
        return _Statistic(value, (between + outer) / 2, np.column_stack([value, value]), np.zeros((len(value), 2)))

    def _chain(self, statistic: _Statistic, subsets: Indices) -> NDArray[np.float32]:
        """The chain rule, from a statistic's gradients to its derivatives: subsets × parameters."""
        light, k = self._light, subsets.shape[1]
        edges = np.cumsum([len(values) for values in self._settings.values()])
        derivatives = np.zeros((len(subsets), edges[-1]), np.float32)
        per_output, of_sources = {effect.name for effect in EFFECTS if effect.per == "output"}, []
        for (name, values), columns in zip(self._settings.items(), np.hsplit(derivatives, edges[:-1]), strict=True):
            moved = with_effects(self._before, {**self._settings, name: values + _STEP})
            if name in per_output:
                change = statistic.by_efficiency * (moved.efficiency / light.efficiency - 1)[subsets]
                change += statistic.by_dark_counts * (moved.dark_counts - light.dark_counts)[subsets]
                np.put_along_axis(columns, subsets, change / _STEP, axis=1)
            else:
                pairing = moved.pairing * np.exp(2j * (moved.phases - light.phases)) - light.pairing
                change = np.concatenate([moved.photons - light.photons, pairing.real, -pairing.imag]) / _STEP
                of_sources.append((columns, change.astype(np.float32)))

        optics = light.optics.astype(np.complex64)
        for start in range(0, len(subsets), _ROWS_AT_ONCE):
            batch = slice(start, start + _ROWS_AT_ONCE)
            rows, gradient = optics[subsets[batch]][:, None], 2 * statistic.by_state[batch].astype(np.complex64)
            by_photons = (rows.conj() * (gradient[..., :k, :k] @ rows)).sum(axis=2).real
            by_pairing = (rows * (gradient[..., k:, :k] @ rows)).sum(axis=2)
            by_inputs = np.concatenate([by_photons, by_pairing.real, by_pairing.imag], axis=1)
            for columns, change in of_sources:
                each_input = np.einsum("rmi,mi->ri", by_inputs, change)
                columns[batch] = each_input.reshape(len(each_input), columns.shape[1], -1).sum(axis=2)
        return derivatives


def bin_of(counts: NDArray[np.integer]) -> Indices:
    return np.searchsorted(BIN_EDGES, counts, "right") - 1


def _generating(state: Complex, mean: Complex, dark_counts: Real, t: NDArray[Any]) -> _Statistic:
    """G(t) and its gradients. `state` and `mean` end with the parts and the rows of Q, and all else is broadcast."""
    t_of_part, size = t[..., None, None, None], state.shape[-1]
    widened = np.eye(size) + t_of_part * state
    inverse = np.linalg.inv(widened)
    column, row = inverse @ mean[..., None], mean[..., None, :].conj() @ inverse  # Kξ and ξ†K
    exponent = np.log(np.linalg.det(widened)) + (t_of_part * row @ mean[..., None])[..., 0, 0]
    value = np.exp(-exponent.sum(axis=-1) / 2 - t * dark_counts)

    outer = t_of_part * column * row
    by_state = t_of_part * (outer - inverse) / 2
    by_row = (np.diagonal(inverse - outer, axis1=-2, axis2=-1) - 1).sum(axis=-2) / 2
    by_efficiency = value[..., None] * (by_row[..., : size // 2] + by_row[..., size // 2 :])
    by_dark_counts = (-t * value)[..., None].repeat(size // 2, axis=-1)
    return _Statistic(value, value[..., None, None, None] * by_state, by_efficiency, by_dark_counts)
