"""The audit's bound against the distance that shots really have, and the pilot that relies on it."""

from functools import partial

import hard_states
import numpy as np
import pytest
from drawing import draw
from enumerated import detected_table, photon_table, random_circuit
from numpy.lib.stride_tricks import sliding_window_view
from reference_states import measured_tvd, side_by_side, state
from run_steps import decomposed

import gbsmps
from gbsmps.circuits.from_arrays import circuit_from_arrays
from gbsmps.circuits.load import load_circuit
from gbsmps.decomposition.split import decompose_circuit
from gbsmps.gaussian.detectors import Detector
from gbsmps.results.records import read_record
from gbsmps.samplers.audit import bound
from gbsmps.samplers.audit.bound import audit
from gbsmps.samplers.audit.evidence import Auditor, Extent
from gbsmps.samplers.audit.posterior import Posterior
from gbsmps.samplers.audit.target import Target
from gbsmps.samplers.audit.witnesses import strongest_witness
from gbsmps.samplers.cavity import passes
from gbsmps.samplers.cavity.sampler import CavitySampler
from gbsmps.simulation.pilot import mps
from gbsmps.workflow.steps.sampling import audit_run, choose_sampler, gather_evidence

pytestmark = pytest.mark.filterwarnings("ignore::gbsmps.AccuracyWarning")

LOSSY = state(np.linspace(0.6, 1, 10), 0.35)


def small(transmission, shift, **options):
    circuit = random_circuit(4, transmission=transmission, shift=shift)
    built = gbsmps.build(circuit.covs[0], mean=circuit.means[0], threads=1, **options)
    return built, photon_table(4, 14, transmission=transmission, shift=shift)


def exceeds(built, table, limit, shots=300_000):
    distance, error = measured_tvd(built.sample(shots, seed=1), table)
    return distance - 3 * error > limit


@pytest.mark.parametrize("options", [{"method": "cavity"}, {"chi": 2}, {"tvd": 0.01, "method": "mps"}], ids=str)
@pytest.mark.parametrize(("transmission", "shift"), [(0.3, 0.0), (0.7, 0.6), (0.95, 0.0), (1.0, 0.0), (1.0, 0.6)])
def test_the_real_distance_is_within_the_bound(transmission, shift, options):
    built, table = small(transmission, shift, **options)
    found = built.audit(4000, seed=2)
    assert not exceeds(built, table, min(found.bound + 3 * found.bound_error, options.get("tvd", 1)))
    assert found.bound <= options.get("tvd", 1)


def cavity_on(transmission, shift, cap=None):
    circuit, target = random_circuit(4, transmission=transmission, shift=shift), Target(0.01, cap, None, 400)
    sampler = CavitySampler(circuit, lambda: decompose_circuit(circuit), target)
    return sampler, photon_table(4, 14, transmission=transmission, shift=shift)


@pytest.mark.parametrize(("transmission", "shift", "cap"), [(0.7, 0.6, None), (0.9, 0.0, 1.25), (1.0, 0.6, None)])
def test_a_long_chain_brings_the_bound_down_to_the_real_distance(transmission, shift, cap):
    sampler, table = cavity_on(transmission, shift, cap)
    distance, error = measured_tvd(draw(sampler, 400_000, 1), table)
    short, long = (audit(sampler, sampler.target, 4096, 2, points=points) for points in (1, 128))
    noise = 3 * np.hypot(error, long.bound_error)
    assert distance - noise < long.bound < distance + max(distance / 3, 0.002) + noise
    assert long.bound < short.bound
    assert (short.points, long.points) == (1, 128)


def test_a_few_lucky_proposals_do_not_hide_a_distance():
    """At a high cap E g is nearly 1. An estimate above that would leave no Λ under 1, and so no bound and no error."""
    circuit = circuit_from_arrays(state([0.8] * 8, 0.7))
    sampler = CavitySampler(circuit, lambda: decompose_circuit(circuit), Target(0.01, cap=8.0))
    careful = audit(sampler, sampler.target._replace(proposals_per_chain=200), 4096, seed=0, points=8)
    brief = [audit(sampler, sampler.target, 128, seed, points=8) for seed in range(1, 101)]
    assert min(found.reach for found in brief) > careful.bound - careful.bound_error


def test_one_heavy_chain_does_not_hide_the_error_of_the_kept_share():
    """It makes the chains' mean too noisy to deny an E g of 1.02. But with exact probabilities E g is at most 1."""
    sampler, _ = cavity_on(0.7, 0.0, cap=8.0)
    (evidence,) = Auditor(sampler, sampler.target).gather(Extent(chains=16, points=2, proposals=512), 0, threads=1)
    chain_weights = np.ones((16, 2))
    chain_weights[0, 1] = 24
    lucky = evidence._replace(
        weighed=evidence.weighed._replace(weights=np.resize([0.82, 1.22], 512)),
        chains=evidence.chains._replace(weights=chain_weights, corrections=np.ones((16, 2))),
    )
    terms = bound.Findings.checked(sampler, [lucky], 0).terms(sampler.target)
    assert terms.kept_error == pytest.approx(15 / 16 * 0.2 / np.sqrt(511))


def test_a_spoiled_sampler_exceeds_the_sound_ones_bound_but_not_its_own(monkeypatch):
    built, table = small(0.5, 0.6, method="cavity")
    sound, honest = built.audit(2000, seed=2), passes.way_forward

    def deaf_to_pairs(jobs, group, schedule, *rest):
        return honest(jobs, group, schedule._replace(pairs=-schedule.pairs), *rest)

    monkeypatch.setattr(passes, "way_forward", deaf_to_pairs)
    spoiled = built.audit(2000, seed=2)
    assert exceeds(built, table, sound.reach)
    assert not exceeds(built, table, spoiled.reach)


def test_the_bound_fails_if_the_shot_is_not_placed_at_random(monkeypatch):
    """16 points with the shot at a random place bound the distance. The kindest 16 of a chain around it do not."""
    sampler, table = cavity_on(0.9, 0.0)
    distance, error = measured_tvd(draw(sampler, 300_000, 1), table)
    assert audit(sampler, Target(), 4096, seed=3, points=16).bound > distance

    monkeypatch.setattr(Posterior, "places", staticmethod(lambda rng, shots, points: np.full(shots, 47)))
    (evidence,) = Auditor(sampler, Target()).gather(Extent(chains=512, points=95), seed=3, threads=1)
    own, before, after = np.split(evidence.chains.weights, [1, 48], axis=1)
    windows = sliding_window_view(np.hstack([before[:, ::-1], own, after]), 16, axis=1)
    kindest = windows[np.arange(512), (1 / windows).sum(axis=2).argmin(axis=1)]
    cheat = evidence._replace(chains=evidence.chains._replace(weights=kindest))
    assert bound.Findings.checked(sampler, [cheat], 3).terms().chains < distance - 3 * error


def test_the_bound_does_not_depend_on_the_threads_or_the_jobs(tmp_path):
    run = decomposed(tmp_path, LOSSY).run("cavity")
    choose_sampler(run=run)
    audit_run(run=run, shots=2500, seed=3, threads=2)
    alone = read_record(run.audit)
    for job in 1, 2:
        gather_evidence(run=run, shots=2500, seed=3, job=job, jobs=2)
    audit_run(run=run, shots=2500, seed=3, jobs=2)
    assert read_record(run.audit) == alone
    assert 0 < alone["bound"] < 0.1
    with pytest.raises(ValueError, match=r"evidence-1-of-2\.npz: it belongs to another"):
        audit_run(run=run, shots=2500, seed=4, jobs=2)


def test_a_rare_bad_shot_is_seen(monkeypatch):
    """One proposal in 500 gets a pattern that is all but forbidden. 256 chains picked at random would often miss it."""
    built, honest = small(0.3, 0.0, method="cavity")[0], CavitySampler.propose
    sound = built.audit(2048, seed=5)

    def now_and_then_wrong(self, seed, index, wanted):
        (shots,) = honest(self, seed, index, wanted)
        shots.implied[::500] += 30
        return [shots]

    monkeypatch.setattr(CavitySampler, "propose", now_and_then_wrong)
    for seed in range(3):
        assert built.audit(2048, seed=seed).bound - sound.bound == pytest.approx(1 / 500, abs=6e-4)


HARD = {
    "one squeezer": hard_states.one_squeezer,
    "beside a laser": hard_states.beside_a_laser,
    "two real squeezers": lambda: hard_states.few_squeezers(real=True),
    "little loss": lambda: hard_states.one_squeezer(2.5, 1.5, transmission=0.995),
}


@pytest.mark.parametrize("name", HARD)
def test_no_witness_beats_the_bound_where_one_saddle_is_not_enough(name):
    circuit = HARD[name]()
    sampler = CavitySampler(circuit, lambda: decompose_circuit(circuit))
    witness = strongest_witness(circuit, draw(sampler, 30_000, 1))
    found = audit(sampler, Target(), 128, seed=1, points=8)
    assert found.reach > witness.tvd > 0.01


def test_a_lossless_squeezer_over_forty_modes_is_not_vouched_for():
    """Its shots' parity is far from exp(-2), so they are a TVD of at least 0.04 from the truth."""
    circuit = hard_states.one_squeezer()
    with pytest.raises(ValueError, match="No affordable sampler"):
        gbsmps.build(circuit.covs[0], mean=circuit.means[0], tvd=0.04, method="cavity", pilot_minutes=0.05)


def test_a_bound_that_a_witness_beats_is_withdrawn(monkeypatch):
    built, honest = small(0.5, 0.0, method="cavity")[0], CavitySampler.propose

    def with_a_photon_too_many(self, *arguments):
        (shots,) = honest(self, *arguments)
        shots.counts[::5, 0] += 1
        return [shots]

    monkeypatch.setattr(CavitySampler, "propose", with_a_photon_too_many)
    monkeypatch.setattr(bound, "_likelihood_ratios", lambda chains, cap: np.ones(len(chains.shares)))
    with pytest.warns(gbsmps.AccuracyWarning, match="cannot vouch.*where it should be"):
        found = built.audit(seed=1)
    assert found.bound == 1
    assert str(found).startswith("no bound on the TVD: the ")


def test_a_lossless_two_mode_squeezer_has_a_small_bound():
    found = gbsmps.build(gbsmps.Circuit.from_sources(np.eye(2), 1.0, sources="two-mode"), method="cavity").audit(
        seed=1, points=512
    )
    assert found.bound < 0.07  # where chains of one point give a third


def test_distinguishable_parts_and_clicks_are_within_their_bound():
    settings, detector = {"transmission": 0.8, "shift": 0.5, "parts": 2}, Detector("ppnrd", 3)
    circuit = random_circuit(3, detector, **settings)
    sampler = CavitySampler(circuit, lambda: decompose_circuit(circuit))
    distance, error = measured_tvd(draw(sampler, 300_000, 1), detected_table(photon_table(3, 16, **settings), detector))
    assert 3 * error < distance < audit(sampler, Target(), 2000, seed=1).reach < 0.1


def test_a_state_on_its_span_gets_the_same_bound():
    circuit = load_circuit({"random": {"modes": 30, "squeezers": 6, "squeezing": 1.2, "transmission": 0.6}})
    samplers = (CavitySampler(circuit, partial(decompose_circuit, circuit, on_span=span)) for span in (False, True))
    dense, span = (audit(sampler, Target(0.03, 1.25, None, 100), 1024, seed=1) for sampler in samplers)
    assert abs(dense.bound - span.bound) < 4 * np.hypot(dense.bound_error, span.bound_error) < dense.bound


def test_an_exact_mps_has_no_distance():
    found = gbsmps.build(state([0.4, 0.3, 0.5], 0.7), error=1e-9, mean=np.arange(6) / 5).audit(1000, seed=0)
    assert found.bound < 1e-3
    assert (found.exact_share, found.unsettled_share, found.acceptance, found.estimate) == (1, 0, 1, False)


def test_estimated_probabilities_are_flagged_and_allowed_for():
    found = gbsmps.build(state([1.4] * 40, 0.4), method="cavity").audit(200, seed=0)
    assert found.exact_share < 0.5
    assert found.estimate
    assert 0 < found.allowance < found.bound
    assert "an estimate" in str(found)


def test_unsettled_shots_count_against_the_bound():
    circuit = circuit_from_arrays(state([1.0] * 48))
    found = audit(CavitySampler(circuit, lambda: decompose_circuit(circuit)), Target(), 20, seed=0, points=1)
    assert found.bound >= found.unsettled_share > 0.3


def test_the_acceptance_is_the_share_kept():
    built = gbsmps.build(state([0.8] * 6, 0.7), tvd=0.04, method="cavity", pilot_minutes=0.03)
    assert built.audit(500, seed=0).acceptance == pytest.approx(1 / built._choice.load.cap, rel=0.03)


def test_the_pilot_picks_by_loss_and_whatever_the_threads():
    assert gbsmps.build(state([0.5] * 4), tvd=0.01).method == "exact"
    assert gbsmps.build(side_by_side(*[state([0.5] * 2)] * 20), tvd=0.1).method == "mps"
    one, two = (
        gbsmps.build(state([1.0] * 24, 0.25), tvd=0.03, pilot_minutes=0.05, threads=threads) for threads in (1, 2)
    )
    assert one.method == "cavity"
    np.testing.assert_array_equal(one.sample(300, seed=1), two.sample(300, seed=1))


def test_no_mps_is_audited_twice(monkeypatch):
    errors, honest = [], mps.MpsProposer

    def recorded(circuit, sampler, *rest):
        errors.append(sampler.chain.truncation_error)
        return honest(circuit, sampler, *rest)

    monkeypatch.setattr(mps, "MpsProposer", recorded)
    with pytest.raises(ValueError, match="nearest is an MPS"):
        small(0.9, 0.0, tvd=0.03, cutoff=2, method="mps")
    assert len(errors) == len(set(errors)) > 0


def test_a_target_out_of_reach_says_what_can_be_reached():
    with pytest.raises(ValueError, match=r"nearest is the cavity.*1,000 shots.*would need chi.*Ask for"):
        gbsmps.build(state([1.0] * 30, 0.7), tvd=0.005, pilot_minutes=0.05)


def test_plan_gives_the_pilots_choice():
    plan = gbsmps.plan(LOSSY, tvd=0.02, method="cavity")
    assert (plan.method, plan.chi, plan.refusal) == ("cavity", None, None)
    assert plan.bound + 3 * plan.bound_error <= 0.02
    assert plan.sample_seconds > 0
    assert gbsmps.plan(pure := state([0.5] * 4), method="mps").chi == gbsmps.build(pure, method="mps").chi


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
