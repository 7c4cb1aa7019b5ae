import json
import subprocess
import sys
import tracemalloc
from dataclasses import replace

import pytest
from chains import chain_of
from reference_states import state

from gbsmps.circuits.load import load_circuit
from gbsmps.decomposition.split import decompose_circuit
from gbsmps.runtime.units import format_bytes, format_seconds
from gbsmps.samplers.mps.tensors import sites
from gbsmps.simulation.cost.estimate import estimate, require_fit, shortfall
from gbsmps.simulation.cost.machine import Machine, Rates, cgroup_memory_limits, this_machine
from gbsmps.simulation.cost.sites import site_cost
from gbsmps.simulation.cost.timing import measure_core
from gbsmps.simulation.cost.workload import Workload
from gbsmps.simulation.mps import Accuracy, prepare_chain

LAPTOP = Machine(4, 16e9, 500e9)


@pytest.fixture(scope="module")
def chain():
    circuit = load_circuit({"random": {"modes": 30, "squeezing": 1.0, "transmission": 0.4}})
    return prepare_chain(circuit, lambda: decompose_circuit(circuit), Accuracy(chi=300), LAPTOP)


def test_a_site_with_many_photons_in_few_modes_is_built_in_the_predicted_memory():
    chain = chain_of(state([0.9] * 6), 1500, "given", cutoff=8)
    sites.build_site(chain.recipes[1], "factored")  # compiles
    tracemalloc.start()
    site, _ = sites.build_site(chain.recipes[3], "factored")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert site.engine == "factored"
    assert peak < 2 * site_cost(Workload.of(chain).sites[3], 1, "factored", "cpu", Rates()).build_memory


@pytest.mark.parametrize(("engine", "tolerance"), [("dense", 0.1), ("factored", 0.35)])
def test_predicted_size_is_that_of_the_built_sites(chain, engine, tolerance):
    workload = replace(Workload.of(chain), kept=measure_core(chain, engine).kept)
    built = sum(sites.build_site(recipe, engine)[0].nbytes for recipe in chain.recipes)
    assert estimate(workload, LAPTOP, shots=1, engine=engine).mps_memory == pytest.approx(built, rel=tolerance)


def test_counted_bonds_cost_about_as_much_as_listed_ones(chain):
    counted = Workload.of(chain).enlarged(300, [recipe.left.q for recipe in chain.recipes])
    listed, unlisted = (estimate(load, LAPTOP, shots=10**6).sample_seconds for load in (Workload.of(chain), counted))
    assert 0.95 * listed < unlisted < 1.5 * listed  # they keep the light states that a listing trims


def test_workload_survives_json(chain):
    workload = Workload.of(chain)
    assert Workload.from_json(json.loads(json.dumps(workload.to_json()))) == workload


def test_factors_grow_about_linearly_and_dense_tensors_quadratically():
    def growth(engine):
        small, large = (estimate(Workload.guess(216, chi), LAPTOP, shots=1, engine=engine) for chi in (1000, 10_000))
        return large.mps_memory / small.mps_memory

    assert 8 < growth("factored") < 15
    assert growth("dense") == pytest.approx(100)


def test_sites_that_do_not_fit_are_streamed_at_a_price():
    workload = replace(Workload.guess(216, 3000), guessed=False)
    roomy, tight = (estimate(workload, Machine(1, memory), shots=10**4, engine="dense") for memory in (64e9, 4e9))
    assert (roomy.streamed, tight.streamed) == (False, True)
    assert tight.sample_memory < 4e9 < roomy.sample_memory
    assert tight.sample_seconds > roomy.sample_seconds


def test_rates_scale_the_times():
    workload, fast = Workload.guess(72, 500), replace(LAPTOP, rates=Rates(2, 2, 2.2e12))
    slow, quick = (estimate(workload, machine, shots=10**5) for machine in (LAPTOP, fast))
    assert (slow.build_seconds, slow.sample_seconds) == pytest.approx(
        (2 * quick.build_seconds, 2 * quick.sample_seconds)
    )
    slow, quick = (estimate(workload, machine, shots=10**7, device="gpu") for machine in (LAPTOP, fast))
    assert slow.sample_seconds > 1.2 * quick.sample_seconds


@pytest.mark.parametrize(
    ("machine", "message"),
    [
        (Machine(4, 64e9, 200e9), r"chi = 10,000 needs about \d+ GB of disk, but there is only 200 GB"),
        (Machine(1, 8e9), r"needs about [\d.]+ GB of memory to build, but there is only 8 GB"),
    ],
)
def test_refusal_gives_the_figures(machine, message):
    guess = Workload.guess(288, 10_000)
    assert shortfall(estimate(guess, machine, shots=1, engine="dense"), machine) is None
    known = replace(guess, guessed=False)
    assert shortfall(estimate(known, machine, shots=1), machine) is None
    with pytest.raises(ValueError, match=message):
        require_fit(estimate(known, machine, shots=1, engine="dense"), machine)


def test_bonds_that_cannot_be_listed_are_refused_from_a_guess():
    with pytest.raises(ValueError, match="memory to list its bonds"):
        require_fit(estimate(Workload.guess(288, 10**7), LAPTOP, shots=1), LAPTOP)


@pytest.mark.parametrize(
    ("membership", "files"),
    [
        ("0::/batch/job", {"batch/job/memory.max": "max", "batch/memory.max": "4000"}),
        ("5:cpu,cpuacct:/\n4:memory:/job", {"memory/job/memory.limit_in_bytes": "4000"}),
    ],
)
def test_control_groups_limit_the_memory(tmp_path, membership, files):
    assert cgroup_memory_limits(tmp_path) == []
    contents = {"proc/self/cgroup": membership} | {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in contents.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    assert cgroup_memory_limits(tmp_path) == [4000]


def test_free_disk_is_found_for_a_folder_that_does_not_exist_yet(tmp_path):
    assert 0 < this_machine(tmp_path / "not" / "yet").disk < float("inf")


def test_units():
    assert [format_bytes(count) for count in (0, 999_900, 7e17)] == ["0 B", "1 MB", "700 PB"]
    assert [format_seconds(count) for count in (0.25, 90, 7200)] == ["0.25 s", "1.5 min", "2 h"]


def test_model_is_light_to_import():
    code = "import sys, gbsmps.simulation.cost.estimate; print({'numpy', 'scipy', 'numba'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
