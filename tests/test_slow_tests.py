"""The plugin that chooses the quick tests, on a small suite of its own."""

import re
import subprocess
import sys
from pathlib import Path

import slow_tests

SUITE = """
import time
import pytest

@pytest.fixture(scope="module")
def costly():
    time.sleep(2.5)

def test_first_user(costly): pass
def test_second_user(costly): pass
def test_quick(): pass

@pytest.mark.skip
def test_skipped(): pass
"""


def test_the_quickest_cases_fill_the_budget():
    seconds = {"many": 30 * [0.1], "medium": [1.0], "long": [2.0], "instant": [0.0]}
    assert slow_tests.beyond_budget(seconds, 4.5) == {"long"}
    assert slow_tests.beyond_budget(seconds, 3.5) == {"long", "medium"}


def test_retiming_lists_every_user_of_a_costly_fixture(tmp_path):
    plugin = Path(slow_tests.__file__).read_text()
    (tmp_path / "conftest.py").write_text(re.sub(r"QUICK_SECONDS = \d+", "QUICK_SECONDS = 1", plugin))
    (tmp_path / "conftest.txt").write_text("test_quick\ntest_skipped\ntest_deleted\n")
    (tmp_path / "test_suite.py").write_text(SUITE)

    def run(*words):
        command = [sys.executable, "-m", "pytest", *words]
        return subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True).stdout

    run("--retime", "--numprocesses", "1")
    _, *names = (tmp_path / "conftest.txt").read_text().splitlines()
    assert names == ["test_first_user", "test_second_user", "test_skipped"]
    assert "1 passed, 3 deselected" in run("-m", "not slow")
