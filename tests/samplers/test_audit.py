"""The audit's bound against the distance that shots really have, and the pilot that relies on it."""

import numpy as np
import pytest
from enumerated import photon_table, random_circuit
from reference_states import measured_tvd, state

import gbsmps
from gbsmps.samplers.audit import weights
from gbsmps.samplers.cavity import sampler as cavity
from gbsmps.simulation import pilot

pytestmark = pytest.mark.filterwarnings("ignore::gbsmps.AccuracyWarning")

LOSSY = state(np.linspace(0.6, 1, 10), 0.35)


def small(transmission, shift, **options):
    circuit = random_circuit(4, transmission=transmission, shift=shift)
    built = gbsmps.build(circuit.covs[0], mean=circuit.means[0], threads=1, **options)
    return built, photon_table(4, 14, transmission=transmission, shift=shift)


def exceeds(built, table, limit, shots=300_000):
    distance, error = measured_tvd(built.sample(shots, seed=1), table)
    return distance - 3 * error > limit


@pytest.mark.parametrize("options", [{"method": "cavity"}, {"chi": 2}, {"tvd": 0.01}], ids=str)
@pytest.mark.parametrize(("transmission", "shift"), [(0.3, 0.0), (0.7, 0.6), (0.95, 0.0), (1.0, 0.0), (1.0, 0.6)])
def test_the_real_distance_is_within_the_bound(transmission, shift, options):
    built, table = small(transmission, shift, **options)
    audit = built.audit(4000, seed=2)
    assert not exceeds(built, table, min(audit.bound + 3 * audit.bound_error, options.get("tvd", 1)))
    assert audit.bound <= options.get("tvd", 1)


def test_a_spoiled_sampler_exceeds_the_sound_ones_bound_but_not_its_own(monkeypatch):
    built, table = small(0.5, 0.6, method="cavity")
    sound, honest = built.audit(4000, seed=2), cavity.count_photons

    def deaf_to_pairs(chain, *rest):
        return honest(chain._replace(pairs=-chain.pairs), *rest)

    monkeypatch.setattr(cavity, "count_photons", deaf_to_pairs)
    spoiled = built.audit(4000, seed=2)
    assert exceeds(built, table, sound.bound + 3 * sound.bound_error)
    assert not exceeds(built, table, spoiled.bound + 3 * spoiled.bound_error)


def test_an_exact_mps_has_no_distance():
    audit = gbsmps.build(state([0.4, 0.3, 0.5], 0.7), error=1e-9, mean=np.arange(6) / 5).audit(1000, seed=0)
    assert audit.bound < 1e-3
    assert (audit.exact_share, audit.unsettled_share, audit.acceptance, audit.estimate) == (1, 0, 1, False)


def test_estimated_probabilities_are_flagged_and_allowed_for():
    audit = gbsmps.build(state([1.4] * 40, 0.4), method="cavity").audit(200, seed=0)
    assert audit.exact_share < 0.5
    assert audit.estimate
    assert 0 < audit.allowance < audit.bound
    assert "an estimate" in str(audit)


def test_unsettled_shots_count_against_the_bound():
    audit = gbsmps.build(state([1.0] * 48), method="cavity").audit(20, seed=0)
    assert audit.bound >= audit.unsettled_share > 0.3


def test_the_acceptance_is_the_share_kept():
    built = gbsmps.build(LOSSY, tvd=0.01, method="cavity")
    assert built.audit(2000, seed=0).acceptance == pytest.approx(1 / built._choice.target.cap, rel=0.02)
    assert isinstance(built._sampler, weights.Proposer)


def test_the_pilot_picks_by_loss_and_whatever_the_threads():
    assert gbsmps.build(state([0.5] * 4), tvd=0.01).method == "mps"
    one, two = (gbsmps.build(state([1.0] * 24, 0.25), tvd=0.02, threads=threads) for threads in (1, 2))
    assert one.method == "cavity"
    np.testing.assert_array_equal(one.sample(300, seed=1), two.sample(300, seed=1))


def test_a_cheap_mps_spares_the_search_for_a_cap(monkeypatch):
    monkeypatch.delattr(pilot._CavityTrial, "search")
    assert small(1.0, 0.0, tvd=0.01)[0].method == "mps"


def test_no_mps_is_audited_twice(monkeypatch):
    errors, honest = [], pilot.MpsProposer

    def recorded(chain, *rest):
        errors.append(chain.truncation_error)
        return honest(chain, *rest)

    monkeypatch.setattr(pilot, "MpsProposer", recorded)
    assert small(1.0, 0.0, tvd=0.02, cutoff=2)[0].method == "cavity"
    assert len(errors) == len(set(errors)) > 0


def test_a_target_out_of_reach_says_what_can_be_reached(monkeypatch):
    monkeypatch.setattr(pilot, "_MPS_BYTES", 0)
    cov = state([0.6] * 10)
    with pytest.raises(ValueError, match=r"nearest is the cavity.*1,000 shots.*would need chi.*Ask for"):
        gbsmps.build(cov, tvd=0.005)
    assert "No affordable sampler" in gbsmps.plan(cov, tvd=0.005).refusal


def test_plan_gives_the_pilots_choice():
    plan = gbsmps.plan(LOSSY, tvd=0.02, method="cavity")
    assert (plan.method, plan.chi, plan.refusal) == ("cavity", None, None)
    assert plan.bound + 3 * plan.bound_error <= 0.02
    assert plan.sample_seconds > 0
    assert gbsmps.plan(pure := state([0.5] * 4), tvd=0.01).chi == gbsmps.build(pure, tvd=0.01).chi


def test_other_methods_have_their_known_bounds():
    assert gbsmps.build(LOSSY, method="exact").audit().bound == 0
    assert gbsmps.build(LOSSY, method="thermal-approximation").audit().bound == 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"tvd": 0}, "tvd must be at least"),
        ({"tvd": "0.01"}, "tvd must be at least"),
        ({"tvd": float("nan")}, "tvd must be at least"),
        ({"tvd": 0.01, "chi": 5}, "Give one of"),
        ({"method": "cavity", "chi": 5}, "chi is for an MPS"),
        ({"method": "cavty"}, "method must be mps or cavity"),
        ({"method": "exact", "tvd": 0.1}, "tvd is for method"),
        ({"method": "thermal"}, "needs the circuit's squeezers"),
    ],
)
def test_bad_requests(options, message):
    with pytest.raises(ValueError, match=message):
        gbsmps.build(LOSSY, **options)
