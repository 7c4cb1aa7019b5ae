"""Whether errors in the entries of T are worth a fit.

With many outputs they show in what the other effects leave of the pairs. With few, those effects can stand in for most
of them. So the two explanations are then weighed against each other, by their evidence in the linear model.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr

from gbsmps.calibration.data import variances_of
from gbsmps.calibration.effects import CAUSES
from gbsmps.calibration.entries import Entries, Prior
from gbsmps.calibration.fit import Solution, chi2_test, coarse_groups
from gbsmps.calibration.search import Term
from gbsmps.gaussian.states import Real

_LEAST_P = 1e-300
_FEW_OUTPUTS = 24  #: up to so many, the groups of shots measure the whole covariance of the statistics


class Suspicion(NamedTuple):
    log_p: float  #: of a sound T
    terms: list[Term]  #: those of the other effects that would still be needed
    is_rival: bool = False  #: whether errors in T explain the data at least as well as the other terms do


def unexplained_log_p(solution: Solution) -> float:
    """Of the pairs, if only shot noise were left in them."""
    expected, (weights, residuals) = solution.expected, _weighted(solution)
    pairs = slice(-len(expected.moments.pairs), None)
    _, p_value = chi2_test(residuals[pairs], weights[pairs, None] * coarse_groups(expected.deviations[pairs]))
    return float(np.log(max(p_value, _LEAST_P)))


def suspicion(solution: Solution, prior: Prior) -> Suspicion:
    if prior.circuit.modes > _FEW_OUTPUTS:
        return Suspicion(unexplained_log_p(solution), solution.terms)
    model, terms = _RandomEntries(solution, prior), solution.terms
    while terms:
        fewer = max(([own for own in terms if own != term] for term in terms), key=model.best_evidence)
        if model.best_evidence(fewer) < model.best_evidence(terms):
            break
        terms = fewer
    # A term that the evidence would drop even beside a sound T does not count for the errors.
    lead = model.best_evidence(terms) - max(model.evidence(own, 0) for own in (solution.terms, terms))
    return Suspicion(max(float(log_ndtr(-np.sqrt(2 * max(lead, 0)))), model.log_p(terms)), terms, lead > 0)


class _RandomEntries:
    """The linear model, along axes in which both the noise and the errors of T are independent."""

    def __init__(self, solution: Solution, prior: Prior) -> None:
        device, observed, (weights, residuals) = solution.device, solution.device.observed, _weighted(solution)
        by_effects = weights[:, None] * observed.select(solution.expected.derivatives())
        by_entries = Entries(device.predict(solution.shifts), observed, weights, prior).matrix()
        # The ridge offsets the bias of an inverse that is measured from few groups, and covers the rare bins.
        deviations = weights[:, None] * solution.expected.deviations
        variances, (statistics, groups) = variances_of(deviations), deviations.shape
        ridge = variances.clip(min=1) * statistics / groups + (1 - 2 * variances).clip(min=0)
        whitening = np.linalg.inv(np.linalg.cholesky(deviations @ deviations.T + np.diag(ridge)))
        powers, axes = np.linalg.eigh((whitened := whitening @ by_entries) @ whitened.T)
        turn = axes.T @ whitening

        # A bright shot would lower its own weight. So each group is weighed by the noise that the others measured.
        deviations = turn @ deviations
        factors = 1 / (1 - np.sum(deviations**2, axis=0))
        self._deviations = deviations * factors / factors.mean()
        self._residuals = turn @ (residuals + by_effects @ solution.shifts) + self._deviations.sum(axis=1)
        self._by_effects, self._powers = turn @ by_effects, powers.clip(min=0)
        self._model, self._widths = solution.model, prior.choices
        # The data choose the width of T's prior, and so in fairness that of each effect's too.
        settings = device.settings(solution.shifts)
        self._spreads = {own: abs(settings[own.name] - own.nominal).max() for own in device.sizes}

    def evidence(self, terms: list[Term], width: float) -> float:
        """The logarithm of the data's likelihood, averaged over the priors."""
        scales = (1 + width**2 * self._powers) ** -0.5
        directions, residuals = scales[:, None] * self._directions(terms), scales * self._residuals
        curvature, pull = directions.T @ directions + np.eye(directions.shape[1]), residuals @ directions
        chi2 = residuals @ residuals - pull @ np.linalg.solve(curvature, pull)
        choices = [len(CAUSES)] * len({own.effect.cause for own in terms})
        choices += [self._model.sizes[own.effect] for own in terms if own.shape == "single"]
        return float(np.log(scales).sum() - (chi2 + np.linalg.slogdet(curvature)[1]) / 2 - np.log(choices).sum())

    def best_evidence(self, terms: list[Term]) -> float:
        return max(self.evidence(terms, width) for width in self._widths)

    def log_p(self, terms: list[Term]) -> float:
        """Of what the `terms` leave along the axes that T's errors move. The groups give its law."""
        signal = max(self._widths, key=lambda width: self.evidence(terms, width)) ** 2 * self._powers
        columns, directions = np.column_stack([self._residuals, self._deviations]), self._directions(terms)
        left = np.sqrt(signal / (1 + signal))[:, None] * (
            columns - directions @ np.linalg.lstsq(directions, columns)[0]
        )
        return float(np.log(max(chi2_test(left[:, 0], left[:, 1:])[1], _LEAST_P)))

    def _directions(self, terms: list[Term]) -> Real:
        basis, owners = self._model.basis(terms)
        return self._by_effects @ basis * [self._spreads[effect] for effect in owners]


def _weighted(solution: Solution) -> tuple[Real, Real]:
    """The weights, and the weighted residuals."""
    observed, moments = solution.device.observed, solution.expected.moments
    weights = observed.modelled_noise(moments) ** -0.5
    return weights, weights * (observed.values - observed.select(moments))
