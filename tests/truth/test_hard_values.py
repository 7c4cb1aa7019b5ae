"""Exact values where plain formulas cancel, overflow or underflow: against closed forms and mpmath."""

import itertools
import math
from functools import cache

import mpmath as mp
import numpy as np
import pytest
from enumerated import cumulant, random_circuit
from hypothesis import given, settings
from hypothesis import strategies as st
from reference_states import side_by_side, state
from scipy.stats import poisson

import gbsmps
from gbsmps.gaussian.detectors import Detector
from gbsmps.referee.sectors import probabilities as sector_probabilities
from gbsmps.runtime.errors import InputError
from gbsmps.truth.accuracy import Values
from gbsmps.truth.cumulants import exact_cumulants
from gbsmps.truth.probabilities import exact
from gbsmps.truth.probabilities.patterns import to_patterns
from gbsmps.truth.totals import clicks

SQUEEZED = np.diag(np.exp([-0.6, 0.6]))


def two_mode(r, transmission):
    return state([-r, r], transmission, unitary=np.array([[1, 1], [-1, 1]]) / np.sqrt(2))


def graph(nodes, weight):
    b = weight * (1 - np.eye(nodes))
    wide = np.linalg.solve(np.eye(nodes) - b, np.eye(nodes) + b)
    return np.block([[wide, 0 * b], [0 * b, np.linalg.inv(wide)]])


@pytest.mark.parametrize(
    ("cov", "mean", "shot", "right"),
    [
        (SQUEEZED, [14, 0], [55], 0.0406112601),
        (two_mode(1.3, 1), None, [28, 28], 6.18385633e-5),
        (np.eye(2), [26, 0], [180], 0.0209347589),
        (np.eye(2), [80, 0], [1600], poisson.pmf(1600, 1600)),
        (401 * np.eye(2), None, [700], (200 / 201) ** 700 / 201),
    ],
)
def test_many_photons_in_a_mode(cov, mean, shot, right):
    (value,), (error,) = gbsmps.exact_probabilities(cov, [shot], mean=mean, errors=True)
    assert value == pytest.approx(right, rel=1e-8) and error < 1e-6 * value


def test_clicks_of_light_so_bright_that_darkness_underflows():
    found = gbsmps.exact_probabilities(np.eye(4), [[1, 1], [1, 0]], mean=[600, 2, 0, 0], detector="threshold")
    assert found == pytest.approx([1 - math.exp(-1), math.exp(-1)], rel=1e-7)


def test_right_shots_of_a_bright_sector_are_at_the_floor():
    x, p = np.sqrt(2) * 7, np.arange(120)  # the squeezed mode's amplitudes, from its wave function
    grid = np.linspace(x - 8, x + 8, 4001)
    waves = [np.pi**-0.25 * np.exp(-(grid**2) / 2), np.pi**-0.25 * np.sqrt(2) * grid * np.exp(-(grid**2) / 2)]
    for n in p[2:]:
        waves.append(np.sqrt(2 / n) * grid * waves[-1] - np.sqrt(1 - 1 / n) * waves[-2])
    chances = (np.array(waves) @ np.exp(-((grid - x) ** 2) * np.exp(0.6) / 2)) ** 2
    rng = np.random.default_rng(0)
    shots = np.transpose([rng.choice(p, 200_000, p=chances / chances.sum()), rng.poisson(4, 200_000)])
    (sector,) = gbsmps.score_sectors(side_by_side(SQUEEZED, np.eye(2)), shots, [58], mean=[14, 4, 0, 0])["sectors"]
    right = chances[:59] / chances.sum() * poisson.pmf(58 - p[:59], 4)
    seen = np.bincount(shots[shots.sum(axis=1) == 58, 0], minlength=59)
    assert sector["probability"] == pytest.approx(right.sum(), rel=1e-8)
    assert sector["scores"]["samples"]["tvd"] == pytest.approx(abs(seen / seen.sum() - right / right.sum()).sum() / 2)
    assert sector["scores"]["samples"]["tvd"] < 2 * sector["tvd_floor"] < 0.03


def test_a_sector_that_does_not_add_up_is_refused(monkeypatch):
    def wrong(*given):
        values, errors = exact.pattern_probabilities(*given)
        return Values(values * 1.001, errors)

    monkeypatch.setattr(sector_probabilities, "pattern_probabilities", wrong)
    with pytest.raises(InputError, match=r"sector 2 add up to \S+, but Pr\(N\) is"):
        gbsmps.score_sectors(two_mode(0.8, 0.7), [[1, 1]] * 50, [2])


def test_a_sector_of_many_clicks_with_a_large_fanout_is_scored():
    options = {"detector": "ppnrd", "fanout": 16}
    (sector,) = gbsmps.score_sectors(two_mode(1.5, 0.8), [[6, 6]] * 50, [12], **options)["sectors"]
    assert math.exp(sector["scores"]["samples"]["xeb"]) * sector["probability"] / 13 == pytest.approx(0.01379288, 1e-6)


def test_heavy_tails_in_phase_space_are_noticed(monkeypatch):
    monkeypatch.setattr(clicks, "_MOST_POINTS", 2**15)
    totals = gbsmps.exact_totals(graph(22, 0.0445), detector="threshold")
    assert totals.probabilities[:5] == pytest.approx([0.348631, 0, 0.159793, 0.012741, 0.093522], abs=1e-6)
    totals = gbsmps.exact_totals(graph(22, 0.043), detector="threshold")
    monkeypatch.setattr(clicks, "_MOST_ENUMERATED", 20)
    with pytest.warns(UserWarning, match="heavy tails"):
        estimate = gbsmps.exact_totals(graph(22, 0.043), detector="threshold")
    assert 0.01 < abs(estimate.probabilities - totals.probabilities).sum() / 2 < estimate.error
    with pytest.raises(InputError, match="out of reach"):
        gbsmps.exact_totals(graph(22, 0.0445), detector="threshold")


def test_a_value_is_refused_or_flagged_where_more_digits_cost_too_much(monkeypatch):
    with pytest.warns(UserWarning, match="cannot be told from 0"):
        assert gbsmps.exact_probabilities(two_mode(1.3, 1), [[3, 2]]) < 1e-14
    options = {"detector": "ppnrd", "fanout": 64}
    response = Detector("ppnrd", 64).response(400)[:, 30]
    assert gbsmps.exact_probabilities(np.eye(2), [[30]], mean=[12, 0], **options) == pytest.approx(
        poisson.pmf(np.arange(401), 36) @ response, rel=1e-9
    )
    monkeypatch.setattr(exact, "seconds_for", lambda *_, precise=False: 1e9 * precise)
    with pytest.raises(InputError, match="shot 2 is lost in rounding"):
        gbsmps.exact_probabilities(41 * np.eye(2), [[1], [30]], **options)


def generating(circuit, z):
    """⟨Π zᵢ^nᵢ⟩ = det(I + tN)^(-1/2)·exp(-μᵀ(I + tN)⁻¹tμ/4), with t = 1 - z."""
    value, t = 1, mp.diag([1 - each for each in (*z, *z)])
    for cov, mean in zip(circuit.covs, circuit.means, strict=True):
        matrix, mean = mp.eye(len(cov)) + t * (mp.matrix(cov.tolist()) - mp.eye(len(cov))) / 2, mp.matrix(mean.tolist())
        value *= mp.exp(-(mean.T * mp.lu_solve(matrix, t * mean))[0] / 4) / mp.sqrt(mp.det(matrix))
    return value


def precise_probability(circuit, shot):
    """Both are differences of G: on the fractions j/k for clicks, and on a tiny grid for a derivative at 0."""
    k, clicks, total = circuit.detector.fanout, circuit.detector.clicks, 0
    step = mp.mpf(1) / k if clicks else mp.mpf(10) ** -25
    for corner in itertools.product(*(range(count + 1) for count in shot)):
        ways = math.prod((-1) ** (count - j) * math.comb(count, j) for count, j in zip(shot, corner, strict=True))
        total += ways * generating(circuit, [j * step for j in corner])
    return total * mp.fprod(
        math.comb(k, count) if clicks else 1 / (step**count * math.factorial(count)) for count in shot
    )


@settings(max_examples=40, deadline=None, derandomize=True, database=None)
@given(
    st.sampled_from([Detector(), Detector(), Detector("threshold"), Detector("ppnrd", 16), Detector("ppnrd", 200)]),
    st.sampled_from([(40,), (75,), (1, 14), (6, 5), (0, 30), (2, 1, 3)]),
    st.fixed_dictionaries(
        {
            "squeezing": st.sampled_from([1e-3, 0.5, 2, 4]),
            "transmission": st.sampled_from([0.01, 0.6, 0.999, 1]),
            "shift": st.sampled_from([0, 0.01, 3, 12]),
            "parts": st.integers(1, 2),
            "seed": st.integers(0, 1000),
        }
    ),
)
def test_errors_hold_on_random_hard_states(detector, shot, options):
    circuit, shot = random_circuit(len(shot), detector, **options), np.minimum(shot, detector.most).tolist()
    with mp.workdps(450 if detector.clicks else 200 + 30 * sum(shot)):
        right = float(precise_probability(circuit, shot))
    for seconds in (0, 20):
        (value,), (error,) = exact.pattern_probabilities(
            circuit, to_patterns(np.array([shot]), sum(shot)), seconds=seconds
        )
        assert abs(value - right) <= error
    assert error < 1e-6 * right + 1e-12


@pytest.mark.parametrize("fanout", [8, 20, 1024])
def test_cumulants_of_a_large_fanout_keep_their_digits(fanout):
    circuit = random_circuit(5, Detector("ppnrd", fanout), squeezing=1.2, shift=0.5)

    @cache
    def moment(block):
        return generating(circuit, [1 - mp.mpf(mode in block) / fanout for mode in range(5)])

    with mp.workdps(60):
        right = float((-fanout) ** 5 * cumulant(moment, range(5)))
    assert exact_cumulants(circuit, np.arange(5)[None]) == pytest.approx(right, abs=1e-7)
