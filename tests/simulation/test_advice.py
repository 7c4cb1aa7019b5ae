"""A bias is never silent, and doing what a warning or a refusal says makes it go away."""

import re
import warnings

import numpy as np
import pytest
from reference_states import state
from run_steps import swept
from thewalrus import symplectic

import gbsmps
from gbsmps.circuits.from_arrays import circuit_from_arrays
from gbsmps.runtime.limits import LEAST_TVD
from gbsmps.simulation.warnings import ExactMeans, MeanWatch

COV = state([0.8, 0.6, -0.7], 0.7)


def tmsv(r):
    optics = symplectic.two_mode_squeezing(r, 0)
    return optics @ optics.T


def advised(message):
    """The last setting that a message spells out."""
    *_, (name, value) = re.findall(r"(?:Set|sk for|with) (\w+) = ([\w.+-]*\w)", str(message))
    return {name: value if name == "method" else float(value)}


def warned(pattern, call, *arguments, **options):
    with pytest.warns(gbsmps.AccuracyWarning) as caught:
        call(*arguments, **options)
    (message,) = (str(each.message) for each in caught if re.search(pattern, str(each.message)))
    return message


def quietly(call, *arguments, **options):
    with warnings.catch_warnings(action="error"):
        return call(*arguments, **options)


def test_a_small_error_that_hides_many_photons():
    message = warned(r"error is 0\.0179, .* lack about 7\.5% of their photons", gbsmps.build, tmsv(2.3), 100)
    kept = np.arange(quietly(gbsmps.build, tmsv(2.3), **advised(message)).chi)
    assert np.average(kept, weights=np.tanh(2.3) ** (2 * kept)) == pytest.approx(np.sinh(2.3) ** 2, rel=0.005)


def test_a_state_too_bright_for_the_automatic_cutoff():
    message = warned("local cutoff", gbsmps.build, tmsv(2.9), error=1e-3)
    quietly(gbsmps.build, tmsv(2.9), error=1e-3, **advised(message))
    assert "Lower the squeezing" in warned("too bright", gbsmps.build, np.diag(np.exp([7.0, -7.0])), 100, cutoff=1024)


def test_a_cutoff_of_the_users_own():
    message = warned("local cutoff", gbsmps.build, tmsv(1), 100, cutoff=8)
    shots = quietly(gbsmps.sample, tmsv(1), 20_000, 100, seed=1, **advised(message))
    assert shots.mean() == pytest.approx(np.sinh(1) ** 2, rel=0.03)


@pytest.mark.parametrize(
    "options",
    [
        {"chi": 5},
        {"chi": 3, "detector": "threshold"},
        {"chi": 4, "detector": "ppnrd", "fanout": 4},
        {"method": "cavity"},
    ],
)
def test_biased_shots_are_noticed_whatever_drew_them(options):
    cov = tmsv(1.2 if "chi" in options else 1.6)
    message = warned("too few .* exact mean", gbsmps.sample, cov, 5000, seed=1, **options)
    detector = {key: options[key] for key in options.keys() - {"chi", "method"}}
    quietly(gbsmps.sample, cov, 5000, seed=1, **detector, **advised(message))


def test_a_baseline_and_the_workflow_say_so_too(tmp_path):
    assert "Leave method out" in warned("too few", gbsmps.sample, COV, 2000, method="thermal-approximation", seed=1)
    with warnings.catch_warnings(action="ignore"):
        run = swept(tmp_path, tmsv(1.2), "chi5").build().draw(3000)
    warned("too few photons in all", run.gather, 3000)


def test_right_shots_raise_no_alarm_and_one_wrong_mode_does():
    """Thermal modes from very dim to bright, whose counts are geometric."""
    photons, rng = np.geomspace(1e-5, 30, 200), np.random.default_rng(0)
    exact = ExactMeans(circuit_from_arrays(np.diag(np.tile(1 + 2 * photons, 2))))

    def bias(shots, means):
        watch = MeanWatch(exact)
        watch.add(rng.geometric(1 / (1 + means), (shots, 200)) - 1)
        return watch.bias()

    assert [bias(shots, photons) for shots in [100] * 100 + [3000] * 5] == [None] * 105
    assert "too many photons in mode 150" in bias(3000, photons * np.where(np.arange(200) == 150, 1.4, 1)).finding


def test_a_selection_that_magnifies_the_truncation_error():
    message = warned("among them the truncation error", gbsmps.build, COV, 2, total=3)
    quietly(gbsmps.sample, COV, 100, total=3, seed=1, **advised(message))


@pytest.mark.parametrize("question", [{"total": 6}, {"herald": {0: (3, 4), 1: (3, None)}}])
def test_an_outcome_that_the_truncation_lost(question):
    with warnings.catch_warnings(action="ignore"), pytest.raises(ValueError, match="though its probability") as refusal:
        gbsmps.build(tmsv(0.8), 3, max_hours=0.01, **question)
    assert quietly(gbsmps.sample, tmsv(0.8), 10, seed=1, **question, **advised(refusal.value)).min() == 3


def test_refusals_of_a_selection():
    with pytest.raises(ValueError, match="would take about") as refusal:
        gbsmps.sample(COV, 2000, total=4, max_hours=1e-9, threads=1)
    assert len(gbsmps.sample(COV, 2000, total=4, threads=1, **advised(refusal.value))) == 2000
    with pytest.raises(ValueError, match="must be within") as refusal:
        gbsmps.build(tmsv(0.1), tvd=2e-4, total=2, method="mps")
    assert 0.25 * advised(refusal.value)["tvd"] > LEAST_TVD  # a quarter of the tilted state's shots have one pair


def test_a_cavity_sampler_that_is_far_off():
    assert "Ask for a tvd" in warned("may be off", gbsmps.build, tmsv(1.6), method="cavity")
    shots = quietly(gbsmps.sample, tmsv(1.2), 2000, tvd=0.03, seed=1)
    assert shots.mean() == pytest.approx(np.sinh(1.2) ** 2, rel=0.1)
