"""A GPU's shots against exact probabilities, and its audits against the CPU's."""

import numpy as np
import pytest
from drawing import draw
from enumerated import detected_table, photon_table, random_circuit
from reference_states import LEAST_P, p_value

import gbsmps
from gbsmps.circuits.model import ModelHolder
from gbsmps.decomposition.split import decompose_circuit
from gbsmps.gaussian.detectors import Detector
from gbsmps.samplers.audit.target import Target
from gbsmps.samplers.cavity.sampler import CavitySampler

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

#: The modes, the cutoff of the exact table, and the settings of `random_circuit`.
STATES = {
    "bright": (2, 60, {"squeezing": 1.2, "transmission": 0.4, "shift": 2.0}),
    "displaced": (3, 16, {"transmission": 0.4, "shift": 0.8}),
    "nearly lossless": (3, 18, {"transmission": 0.98}),
    "one mode": (1, 80, {"squeezing": 1.3, "transmission": 0.9}),
    "distinguishable": (3, 16, {"transmission": 0.4, "shift": 0.5, "parts": 2}),
}


def shots_of(circuit, method, gpu, shots=20_000):
    if method == "mps":
        return gbsmps.sample(ModelHolder(circuit), shots, error=1e-6, device="gpu", seed=1)
    return draw(CavitySampler(circuit, lambda: decompose_circuit(circuit), Target(0.01, 8.0), gpu), shots, 1)


@pytest.mark.parametrize("method", ["mps", "cavity"])
@pytest.mark.parametrize("name", STATES)
def test_shots_have_the_exact_distribution(gpu, name, method):
    modes, cutoff, settings = STATES[name]
    shots = shots_of(random_circuit(modes, **settings), method, gpu)
    assert p_value(shots, photon_table(modes, cutoff, **settings)) > LEAST_P
    dimmer = settings | {"transmission": 0.8 * settings["transmission"]}
    assert p_value(shots, photon_table(modes, cutoff, **dimmer)) < LEAST_P


@pytest.mark.parametrize("method", ["mps", "cavity"])
@pytest.mark.parametrize("detector", [Detector("threshold"), Detector("ppnrd", 3)], ids=str)
def test_every_detector(gpu, detector, method):
    modes, cutoff, settings = STATES["distinguishable"]
    shots = shots_of(random_circuit(modes, detector, **settings), method, gpu)
    assert p_value(shots, detected_table(photon_table(modes, cutoff, **settings), detector)) > LEAST_P


@pytest.mark.parametrize("options", [{"chi": 2}, {"method": "cavity"}], ids=str)
def test_no_light(gpu, options):
    assert not gbsmps.sample(np.eye(8), 100, device="gpu", **options).any()


@pytest.mark.parametrize("options", [{"error": 1e-6}, {"tvd": 0.02, "method": "cavity"}], ids=str)
def test_selected_shots(gpu, options):
    modes, cutoff, settings = STATES["displaced"]
    table = photon_table(modes, cutoff, **settings)
    table = table * (np.indices(table.shape).sum(axis=0) == 6)
    circuit = ModelHolder(random_circuit(modes, **settings))
    shots = gbsmps.sample(circuit, 3000, total=6, device="gpu", seed=1, **options)
    assert (shots.sum(axis=1) == 6).all()
    assert p_value(shots, table / table.sum()) > LEAST_P


@pytest.mark.parametrize("options", [{"chi": 3}, {"method": "cavity"}], ids=str)
@pytest.mark.parametrize("name", ["bright", "nearly lossless", "one mode", "distinguishable"])
def test_its_audit_agrees_with_the_cpus(gpu, name, options):
    modes, _, settings = STATES[name]
    circuit = ModelHolder(random_circuit(modes, **settings))
    ours, theirs = (
        gbsmps.build(circuit, device=name, **options).audit(2000, seed=1, points=8) for name in ("gpu", "cpu")
    )
    assert abs(ours.bound - theirs.bound) < 4 * np.hypot(ours.bound_error, theirs.bound_error) < 0.2


def test_a_plan_is_for_the_gpu(gpu):
    circuit = gbsmps.Circuit.random("haar", 12, transmission=0.3)
    for options in {"chi": 10}, {"method": "cavity"}:
        plan = gbsmps.plan(circuit, device="gpu", **options)
        assert (plan.device, plan.refusal) == ("gpu", None)
        assert min(plan.sample_seconds, plan.rates["gpu"]) > 0
