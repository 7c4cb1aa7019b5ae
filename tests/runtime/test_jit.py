"""The cache of compiled code."""

import os
import subprocess
import sys

import pytest

from gbsmps.runtime import jit
from gbsmps.samplers.mps.sampling import batch

KERNEL = """
from gbsmps.runtime.jit import kernel

@kernel
def scale(x):
    return {factor} * x

print(scale(21), sum(scale.stats.cache_hits.values()))
"""


@pytest.fixture
def start(tmp_path):
    def start(factor=2, cache=tmp_path / "cache"):
        script = tmp_path / "kernels" / "example.py"
        if not script.exists() or script.read_text() != KERNEL.format(factor=factor):
            script.parent.mkdir(exist_ok=True)
            script.write_text(KERNEL.format(factor=factor))
        environment = os.environ | {"GBSMPS_CACHE": str(cache)}
        return subprocess.Popen([sys.executable, script], env=environment, stdout=subprocess.PIPE, text=True)

    return start


def answer(process):
    return process.communicate()[0].strip()


def test_of_simultaneous_jobs_one_compiles_and_nothing_goes_beside_the_source(start, tmp_path):
    assert sorted(map(answer, [start() for _ in range(3)])) == ["42 0", "42 1", "42 1"]
    assert [path.name for path in (tmp_path / "kernels").iterdir()] == ["example.py"]
    assert answer(start(factor=3)) == "63 0"


def test_a_kernels_folder_depends_on_the_kernels_that_it_calls():
    called = {
        f"gbsmps.{name}"
        for name in (
            "runtime.simd",
            "samplers.mps.sampling.measure",
            "samplers.mps.tensors.tile_operations",
            "samplers.mps.tensors.dense",
        )
    }
    assert called <= jit._imported_by(batch.__name__)


def test_a_damaged_entry_is_compiled_again(start, tmp_path):
    answer(start())
    (entry,) = (tmp_path / "cache").rglob("*.nbc")
    entry.write_bytes(entry.read_bytes()[:100])
    assert [answer(start()) for _ in range(3)] == ["42 0", "42 0", "42 1"]


def test_no_writable_folder_is_needed(start, tmp_path):
    (tmp_path / "file").touch()
    assert answer(start(cache=tmp_path / "file" / "cache")) == "42 0"
