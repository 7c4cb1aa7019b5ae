import itertools
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import gbsmps
from gbsmps.gaussian.detectors import DETECTORS, Detector


@pytest.mark.parametrize("detector", [Detector(), Detector("threshold"), Detector("ppnrd", 3)], ids=str)
def test_the_response_is_that_of_photons_that_each_pick_a_detector(detector):
    response = detector.response(5)
    for photons, row in enumerate(response):
        picks = itertools.product(range(detector.fanout), repeat=photons)
        counts = [len(set(pick)) if detector.clicks else photons for pick in picks]
        assert np.allclose(row, np.bincount(counts, minlength=len(row)) / len(counts))


def test_no_module_branches_on_the_name_of_a_click_detector():
    source, names = Path(gbsmps.__file__).parent, "|".join(set(DETECTORS) - {"pnr"})
    naming = {path.name for path in source.rglob("*.py") if re.search(f'[=!]= "({names})"', path.read_text())}
    assert not naming


def test_a_dry_run_can_read_the_detectors_without_numpy():
    code = "import sys, gbsmps.gaussian.detectors; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
