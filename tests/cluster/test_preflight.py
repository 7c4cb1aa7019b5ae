import sys
from dataclasses import replace
from pathlib import Path

import pytest
from stand_in_gpu import StandInGpu

from gbsmps.runtime.errors import InputError
from gbsmps.samplers.cavity.sampler import CavitySampler
from gbsmps.workflow.cluster import preflight
from gbsmps.workflow.cluster.description import Cluster
from gbsmps.workflow.cluster.node_checks import attempt, check_gpu, check_ranks


def test_a_missing_package_is_named(monkeypatch):
    for package in ("mpi4py", "cupy"):
        monkeypatch.setitem(sys.modules, package, None)
    with pytest.raises(InputError, match="mpi4py is not installed"):
        preflight.require_mpi("mpiexec -n 2", None)
    with pytest.raises(InputError, match="CuPy or numba-cuda is not installed"):
        preflight.require_gpu(None)


def test_this_machines_gpu_is_tried_before_any_job(monkeypatch, tmp_path):
    (tmp_path / "cupy.py").write_text("raise ImportError")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    monkeypatch.setattr(preflight, "find_spec", lambda name: True)
    preflight.require_gpu(Cluster())  # a login node need have none
    with pytest.raises(InputError, match=r"^device is gpu, but CuPy cannot be loaded"):
        preflight.require_gpu(None)


@pytest.mark.skipif(not Path(sys.executable).with_name("mpiexec").exists(), reason="needs the mpich wheel")
@pytest.mark.parametrize(
    ("site", "message"),
    [
        (Cluster(setup=["export MPI4PY_LIBMPI=/no/libmpi.so"]), "mpi4py cannot be loaded"),
        (Cluster(system_mpi=True), "hides this site's own mpiexec"),
    ],
)
def test_an_mpi_that_a_job_could_not_use_is_refused(monkeypatch, tmp_path, site, message):
    monkeypatch.setenv("HOME", str(tmp_path))
    with pytest.raises(InputError, match=message):
        preflight.require_mpi("mpiexec -n 2", site)
    preflight.require_mpi("mpiexec -n 2", replace(site, setup=["false"]))  # only a job can tell


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_self_test_tries_a_gpu_by_a_product(monkeypatch):
    gpu = StandInGpu()
    check = attempt("GPU", check_gpu, gpu, 64, 10)
    assert check.works and min(check.rates[name] for name in ("gpu", "gpu_products", "gpu_elements")) > 0
    honest = CavitySampler.block
    monkeypatch.setattr(CavitySampler, "block", lambda *arguments: honest(*arguments).clip(max=3))
    assert str(attempt("GPU", check_gpu, gpu, 64, 10)) == "FAIL  GPU: the kernels' shots came out wrong."
    monkeypatch.setattr(type(gpu), "get", lambda self, values: 0)
    assert str(attempt("GPU", check_gpu, gpu, 64, 10)) == "FAIL  GPU: a matrix product came out wrong."


def test_the_self_test_reports_a_launcher_that_fails(tmp_path):
    (check,) = check_ranks("echo 'error: no slots' >&2; exit 3;", 2, 1, False, tmp_path)
    assert not check.works and "status 3: error: no slots" in check.detail
