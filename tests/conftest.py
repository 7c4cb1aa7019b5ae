import gc
import os

import pytest

pytest_plugins = ["slow_tests"]

# Tests run side by side, and their matrices are small.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# Numba fills the heap with objects, which each collection of garbage walks through.
gc.set_threshold(50_000)


@pytest.fixture(scope="session")
def mirror():
    """Where the published data is. Tests that take this fixture skip without it."""
    if not os.environ.get("GBSMPS_MIRROR"):
        pytest.skip("needs the published data: set GBSMPS_MIRROR to a copy of the xqsim repository")
    return os.environ["GBSMPS_MIRROR"]
