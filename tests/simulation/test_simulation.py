"""`build` and `sample` with an MPS: seeds, dead ends, memory and bad arguments."""

import threading
import time
from dataclasses import replace

import numpy as np
import pytest
from chains import chain_of
from reference_states import largest_moment_deviation, side_by_side, state

import gbsmps
from gbsmps.commands import main
from gbsmps.gaussian.states import reduced
from gbsmps.results.mps import StoredSites
from gbsmps.samplers.mps.sampling.measure import DEAD_END
from gbsmps.samplers.mps.sampling.sampler import MpsSampler
from gbsmps.samplers.mps.tensors.dense import build_dense
from gbsmps.samplers.mps.tensors.sites import build_site
from gbsmps.samplers.protocol import stream
from gbsmps.simulation import state as state_module
from gbsmps.simulation.cost.machine import Machine

COV = state([0.9, 0.7, 0.8, 0.5, 0.6], 0.5)


def sampler_of(chain, engine="auto"):
    return MpsSampler(chain, [build_site(recipe, engine)[0] for recipe in chain.recipes])


def test_a_state_shows_only_its_documented_members():
    shown = {name for name in dir(gbsmps.build(COV, 20)) if not name.startswith("_")}
    of_mps = {"chi", "truncation_error", "centre_truncation_error"}
    assert shown == {"sample", "audit", "method", "modes", "success_rate", *of_mps}


def test_every_public_name_exists():
    assert all(getattr(gbsmps, name) is not None for name in gbsmps.__all__)
    with pytest.raises(AttributeError):
        _ = gbsmps.nothing


@pytest.mark.parametrize("engine", ["dense", "factored"])
def test_a_seed_gives_the_same_shots_however_they_are_split(engine):
    whole = gbsmps.sample(COV, 3500, chi=20, seed=7, engine=engine, threads=1)
    np.testing.assert_array_equal(whole[:1234], gbsmps.sample(COV, 1234, chi=20, seed=7, engine=engine, threads=3))
    sampler = sampler_of(chain_of(COV, 20), engine)
    sampler.batch = 333
    pieces = stream(sampler, 7, [range(5, 1700), range(1700, 3500)])
    np.testing.assert_array_equal(whole[5:], np.concatenate([piece.counts for piece in pieces]))
    assert not np.array_equal(whole[:1000], whole[1000:2000])
    assert not np.array_equal(whole, gbsmps.sample(COV, 3500, chi=20, seed=8, engine=engine))


def test_without_a_seed_the_shots_differ():
    built = gbsmps.build(COV, chi=20)
    assert not np.array_equal(built.sample(100), built.sample(100))
    assert built.sample(0).shape == (0, 5)


def test_shots_come_back_in_the_users_order():
    pairs = [state([r, 0.3], [0.9, 0.4], seed=seed) for seed, r in enumerate([0.5, 0.8, 1.1])]
    cov = reduced(side_by_side(*pairs), [0, 2, 4, 1, 3, 5])
    assert chain_of(cov, 10).order == "auto"
    assert largest_moment_deviation(gbsmps.sample(cov, 20_000, chi=10, seed=0), cov) < 5


def test_dead_ends_are_redrawn_from_their_own_streams():
    chain = chain_of(state([0.8, -0.8, 0.5, 0.7]), 2, "given", cutoff=4)
    *others, last = (build_dense(recipe)[0] for recipe in chain.recipes)
    sampler = MpsSampler(chain, [*others, replace(last, odd=np.zeros_like(last.odd))])
    (whole,) = stream(sampler, 0, [range(1000)])
    assert 0.02 < np.mean(whole.redrawn > 0) < 0.5
    assert whole.counts.min() == 0
    assert not np.any(whole.counts[:, -1] % 2)
    sampler.batch = 70
    pieces = stream(sampler, 0, [range(1000)])
    np.testing.assert_array_equal(whole.counts, np.concatenate([piece.counts for piece in pieces]))


@pytest.mark.parametrize("attempt", [0, 1])
def test_a_batch_in_flight_is_abandoned_when_another_fails(attempt, monkeypatch):
    length, started, visited = 100_000, threading.Event(), []

    class Carrier:
        def __init__(self, draws, bond):
            if draws.shots[0] == 0:
                started.wait()
                raise KeyboardInterrupt
            self.draws = draws

        def advance(self, index, site):
            if self.draws.attempt == attempt:
                started.set()
                visited.append(index)
                time.sleep(1e-4)

        def photons(self):
            return np.full((16, 5), DEAD_END if self.draws.attempt < attempt else 0)

    monkeypatch.setattr("gbsmps.samplers.mps.sampling.sampler.Batch", Carrier)
    sampler = MpsSampler(chain_of(COV, 5), [])
    sampler.sites = range(length)
    with pytest.raises(KeyboardInterrupt):
        list(stream(sampler, 0, [range(32)], threads=2))
    assert 0 < len(visited) < length


def test_an_mps_larger_than_memory_is_streamed(monkeypatch):
    expected = gbsmps.sample(COV, 2500, chi=80, seed=1)
    monkeypatch.setattr(state_module, "RESIDENT_SHARE", 0)
    built = gbsmps.build(COV, chi=80)
    np.testing.assert_array_equal(built.sample(2500, seed=1), expected)
    assert isinstance(built._sampler.sites._sites, StoredSites)
    assert not built._sampler.sites._kept


def test_a_run_that_cannot_fit_is_refused_with_the_figures(monkeypatch):
    monkeypatch.setattr(state_module, "this_machine", lambda folder=None: Machine(2, 1e9))
    with pytest.raises(ValueError, match=r"chi = 8,000 needs about .* GB of memory to build, but there is only 1"):
        gbsmps.build(state([1.2] * 12, 0.8), chi=8000, engine="dense")


def test_sites_that_must_be_dense_are_costed_as_dense(monkeypatch):
    monkeypatch.setattr(state_module, "this_machine", lambda folder=None: Machine(1, 8e9))
    with pytest.raises(ValueError, match="memory to build"):
        gbsmps.build(state([1.0] * 24, 0.5), chi=4000, cutoff=50)
    with pytest.raises(ValueError, match="has to be built dense"):
        build_site(chain_of(COV, 80, cutoff=50).recipes[2], "factored", memory=1e3)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"shots": -1}, "shots must be a whole number"),
        ({"shots": 2.5}, "shots must be a whole number"),
        ({"shots": 10**10}, "stream them to disk"),
        ({"chi": 0}, "chi must be a whole number"),
        ({"chi": 10**9}, "chi must be a whole number"),
        ({"chi": "5"}, "chi must be a whole number"),
        ({"chi": 5, "error": 0.1}, "not both"),
        ({"error": 0}, "error must be"),
        ({"error": float("nan")}, "error must be"),
        ({"seed": -1}, "seed must be"),
        ({"cutoff": 0}, "cutoff must be"),
        ({"order": "best"}, "order must be auto or given"),
        ({"engine": "fast"}, "engine must be"),
        ({"device": "tpu"}, "device must be"),
        ({"decomposition": "svd"}, "decomposition must be"),
        ({"detector": "camera"}, "detector"),
        ({"mean": [1, 2]}, "mean"),
        ({"cov": np.eye(4) / 3}, "cov"),
    ],
)
def test_bad_arguments_raise_value_errors(arguments, message):
    with pytest.raises(ValueError, match=message):
        gbsmps.sample(**{"cov": COV, "shots": 10} | arguments)


def test_the_command_gives_the_librarys_shots(tmp_path):
    np.save(tmp_path / "cov.npy", COV)
    out = tmp_path / "new folder" / "shots.npy"
    main(["sample", f"--covariance={tmp_path}/cov.npy", "--chi=20", "--shots=2.5e3", "--seed=3", f"--out={out}"])
    np.testing.assert_array_equal(np.load(out), gbsmps.sample(COV, 2500, chi=20, seed=3))


def test_a_failed_command_prints_one_line_and_keeps_the_old_file(tmp_path, capsys):
    np.save(tmp_path / "cov.npy", COV)
    out = tmp_path / "shots.npy"
    out.write_text("earlier")
    with pytest.raises(SystemExit):
        main(["sample", f"--covariance={tmp_path}/cov.npy", "--chi=0", "--shots=10", f"--out={out}"])
    assert capsys.readouterr().err == "error: chi must be a whole number from 1 to 10,000,000, not 0.\n"
    assert sorted(path.name for path in tmp_path.iterdir()) == ["cov.npy", "shots.npy"]
    assert out.read_text() == "earlier"
