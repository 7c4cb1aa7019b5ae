"""A run never mixes the shots of two versions of the cavity sampler."""

import numpy as np
import pytest
from reference_states import state
from run_steps import Run, decomposed

from gbsmps.results import runs
from gbsmps.runtime.errors import InputError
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
