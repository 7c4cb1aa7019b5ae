"""The workflow and the library give the same scores and verdicts."""

import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from enumerated import draw, photon_table, random_circuit

import gbsmps
from gbsmps.results.layout import Dataset
from gbsmps.results.records import read_record
from gbsmps.results.verdicts import read_verdicts


@pytest.mark.slow
def test_a_rival_with_more_shots_than_the_setting_gets_the_librarys_sectors(tmp_path):
    cov = random_circuit(3).covs[0]
    np.save(tmp_path / "cov.npy", cov)
    np.save(tmp_path / "theirs{1}.npy", draw(photon_table(3, 28), 200_000, 0))
    settings = {"covariance": "cov.npy", "chi": [], "baselines": [], "shots": 1000, "sector_jobs": 1}
    settings["rivals"] = {"theirs": {"file": "theirs{1}.npy"}}
    (tmp_path / "config").mkdir()
    (tmp_path / "config" / "config.yaml").write_text(json.dumps({"datasets": {"own": settings}}))
    command = [sys.executable, "-m", "gbsmps", "run", "--cores", "2", "results/own/verdicts.csv"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr

    dataset, shots = Dataset(tmp_path / "results" / "own"), {"rival-theirs": tmp_path / "theirs{1}.npy"}
    pd.testing.assert_frame_equal(read_verdicts(dataset.verdicts), gbsmps.judge(cov, shots), rtol=1e-5)
    totals = [sector["total"] for sector in read_record(dataset.sector_scores)["sectors"]]
    assert totals == [sector["total"] for sector in gbsmps.score_sectors(cov, shots)["sectors"]]
    assert len(totals) > len(gbsmps.score_sectors(cov, draw(photon_table(3, 28), 1000, 0))["sectors"])
