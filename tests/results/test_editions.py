"""A run never mixes the shots of two editions of a sampler, and finished shots outlive theirs."""

import numpy as np
import pytest
from reference_states import state
from run_steps import Run, decomposed, swept
from stand_in_gpu import StandInGpu

from gbsmps.results import runs
from gbsmps.results.samples import SampleStore
from gbsmps.runtime.errors import InputError
from gbsmps.samplers.registry import SAMPLERS
from gbsmps.simulation import devices
from gbsmps.workflow.steps.sampling import choose_sampler


def test_a_later_cavity_sampler_keeps_finished_shots_and_adds_none(tmp_path, monkeypatch):
    run = Run(decomposed(tmp_path, state([0.5, 0.4, 0.3], 0.3)).run("cavity").folder)
    choose_sampler(run=run.files)
    shots, work = run.draw(100).gather(100), run.finished_work()

    monkeypatch.setattr(runs, "CAVITY_VERSION", runs.CAVITY_VERSION + 1)
    np.testing.assert_array_equal(run.draw(100).gather(100), shots)
    with pytest.raises(InputError, match="another version of the cavity sampler"):
        run.draw(200)
    assert run.finished_work() == work

    choose_sampler(run=run.files)
    (new,) = run.draw(200).finished_work().keys() - work.keys()
    assert new.name == "00000000000-00000000200.npz"
    assert new.parent not in {file.parent for file in work}


@pytest.mark.parametrize("change", ["version", "device"])
def test_another_edition_keeps_a_finished_run_and_draws_a_longer_one_afresh(tmp_path, monkeypatch, change):
    run, options = swept(tmp_path, state([0.5, 0.4, 0.3], 0.3)).build(), {}
    run.draw(100).gather(100)
    work, edition = run.finished_work(), SampleStore(run.files.samples).about["edition"]
    if change == "version":
        monkeypatch.setitem(SAMPLERS, "mps", SAMPLERS["mps"]._replace(version=99))
    else:
        monkeypatch.setattr(devices, "_own_gpu", StandInGpu)
        options = {"device": "gpu"}

    run.draw(50, shots=100, **options).draw(100, start=50, shots=100, **options).gather(100)
    assert (run.finished_work(), SampleStore(run.files.samples).about["edition"]) == (work, edition)

    run.draw(100, shots=200, **options).draw(200, start=100, shots=200, **options).gather(200)
    assert SampleStore(run.files.samples).about["edition"] != edition
    assert work.items() < run.finished_work().items()
    assert {file.stem for file in run.finished_work().keys() - work.keys()} == {
        "00000000000-00000000100",
        "00000000100-00000000200",
    }
