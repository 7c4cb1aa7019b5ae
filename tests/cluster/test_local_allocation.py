import pytest
from hypothesis import given
from hypothesis import strategies as st

from gbsmps.simulation.cost.machine import Machine
from gbsmps.workflow.cluster.allocation import LocalAllocator, even_ranges
from gbsmps.workflow.config.configuration import load_config


def settings(**given):
    return load_config(overrides=given).dataset("B-M72")


@given(st.integers(1, 10**7), st.integers(1, 50), st.sampled_from([1, 1000]))
def test_ranges_tile_the_work_evenly(total, count, step):
    starts, stops = zip(*even_ranges(total, count, step), strict=True)
    assert (*starts, total) == (0, *stops)
    assert len(starts) <= count
    assert not any(start % step for start in starts)
    lengths = [stop - start for start, stop in zip(starts, stops, strict=True)]
    assert 0 < min(lengths) > max(lengths) - 2 * step


@pytest.mark.parametrize(("modes_per_job", "jobs", "threads"), [(72, 1, 8), (36, 2, 4), (25, 3, 8), (9, 8, 1)])
def test_local_jobs_leave_no_core_idle(modes_per_job, jobs, threads):
    allocator, chosen = LocalAllocator(Machine(8, 1e10)), settings(modes_per_job=modes_per_job)
    assert len(allocator.ranges("build", chosen)) == jobs
    assert allocator.threads("build", chosen) == threads
