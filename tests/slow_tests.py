"""A pytest plugin that marks as `slow` the tests named in slow_tests.txt. `make quick-test` leaves them out.

`make retime-tests` runs all tests and rewrites the list, so that the rest fit in QUICK_SECONDS. A test that is not
listed counts as quick, so a new one is never left out unseen.
"""

import time
from collections import Counter, defaultdict
from pathlib import Path
from statistics import mean

import pytest

LIST = Path(__file__).with_suffix(".txt")
HEADING = "# Written by `make retime-tests`. See slow_tests.py."

#: For all quick tests together. On two cores that is a minute, with each worker's imports and loading of kernels.
QUICK_SECONDS = 70


def listed():
    """Functions are listed by their name alone, so that they may move between files."""
    return {line for line in LIST.read_text().splitlines() if not line.startswith("#")}


def beyond_budget(seconds, budget):
    """The functions that are left when the quickest have filled the `budget`. `seconds` has the time of each case."""
    slow = set()
    for name in sorted(seconds, key=lambda name: mean(seconds[name])):
        budget -= sum(seconds[name])
        if budget < 0:
            slow.add(name)
    return slow


class Timer:
    """Times each test. A fixture's time is shared among its users, or the first of them would take all the blame."""

    def __init__(self):
        self.fixture_seconds = {}
        self.fixture_users = Counter()
        self.seconds = defaultdict(list)

    def pytest_collection_finish(self, session):
        self.fixture_users.update((item.path, name) for item in session.items for name in item.fixturenames)

    @pytest.hookimpl(wrapper=True)
    def pytest_fixture_setup(self, fixturedef):
        start = time.perf_counter()
        value = yield
        self.fixture_seconds[fixturedef.argname] = (time.perf_counter() - start, fixturedef.scope)
        return value

    @pytest.hookimpl(wrapper=True)
    def pytest_runtest_makereport(self, item):
        report = yield
        report.function, report.fixture_seconds = item.originalname, 0  # these reach the main process with the report
        for name in self.fixture_seconds.keys() & item.fixturenames:
            seconds, scope = self.fixture_seconds[name]
            report.fixture_seconds += seconds if scope == "function" else seconds / self.fixture_users[item.path, name]
        return report

    def pytest_runtest_logreport(self, report):
        if report.when == "call" and not report.skipped:
            self.seconds[report.function].append(report.duration + report.fixture_seconds)

    def pytest_sessionfinish(self, session, exitstatus):
        if exitstatus == pytest.ExitCode.OK and not hasattr(session.config, "workerinput"):
            defined = "".join(path.read_text("utf-8") for path in LIST.parent.rglob("test_*.py"))
            not_timed = {name for name in listed() - self.seconds.keys() if f"def {name}(" in defined}
            LIST.write_text("\n".join([HEADING, *sorted(beyond_budget(self.seconds, QUICK_SECONDS) | not_timed), ""]))


def pytest_addoption(parser):
    parser.addoption("--retime", action="store_true", help=f"rewrite {LIST.name} from this run, if it passes")


def pytest_configure(config):
    if config.getoption("retime"):
        config.pluginmanager.register(Timer())


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    slow = listed()
    for item in items:
        if item.originalname in slow:
            item.add_marker(pytest.mark.slow)
