import subprocess
import sys

import pytest

from gbsmps.runtime.resources import ROOT
from gbsmps.simulation.cost.machine import Machine
from gbsmps.workflow.cluster.durations import StepFacts, step_seconds
from gbsmps.workflow.config.configuration import load_config

STEPS = [
    ("choose_sampler", "cavity"),
    ("choose_sampler", "tvd0.01"),
    ("audit_run", "tvd0.01"),
    ("audit_run", "chi8"),
    ("sample_exact", ""),
    ("compute_probabilities", ""),
    ("a_new_rule", ""),
]


def seconds(rule, run, dataset, user_bytes=0):
    settings = load_config([ROOT / "config" / "tiny.yaml"], {"shots": 10**6} if "M" in dataset else {}).dataset(dataset)
    inputs = {"workload": "not-yet-written.json"} if rule == "audit_run" else {}
    return step_seconds(rule, StepFacts({"run": run}, inputs, settings, 1, user_bytes, Machine(1, 1e10)))


@pytest.mark.parametrize(("rule", "run"), STEPS)
def test_a_tiny_step_takes_a_minute_or_two_and_a_published_one_longer(rule, run):
    tiny, large = (seconds(rule, run, dataset) for dataset in ("tiny-threshold", "B-M288"))
    assert tiny < 120
    assert large > 2 * tiny


def test_heavy_scoring_is_too_long_for_the_login_node():
    assert seconds("score_sampler", "", "tiny-pnr") < 60 < seconds("score_sampler", "", "B-M72")
    assert seconds("score_sampler", "", "tiny-pnr", user_bytes=10**9) > 60


def test_a_dry_run_sizes_its_steps_without_a_heavy_library():
    code = "import sys, gbsmps.workflow.cluster.session; print({'numpy', 'scipy', 'numba'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
