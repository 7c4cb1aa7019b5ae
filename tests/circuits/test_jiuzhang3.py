from pathlib import Path

import numpy as np
import openpyxl
import pytest
import scipy.io
from scipy.stats import unitary_group

from gbsmps.circuits.from_arrays import circuit_from_sources
from gbsmps.circuits.jiuzhang3 import merge_detectors
from gbsmps.circuits.load import load_circuit
from gbsmps.circuits.shape import circuit_shape
from gbsmps.circuits.spec import circuit_files
from gbsmps.gaussian.detectors import Detector
from gbsmps.gaussian.states import mean_photons
from gbsmps.results.shots import open_shots
from gbsmps.runtime.errors import InputError
from gbsmps.workflow.config.configuration import load_config

RNG = np.random.default_rng(0)
TRANSFER = 0.65 * unitary_group.rvs(144, random_state=0)[:, :50]
SPLITTERS = unitary_group.rvs(8, size=144, random_state=1)[:, 0]
DETECTORS = (SPLITTERS[:, :, None] * TRANSFER[:, None]).reshape(1152, 50)
SQUEEZING = np.c_[RNG.uniform(1.4, 1.6, 25), RNG.uniform(0.2, 0.4, 25)]
SPEC = {"published": "J3-high"}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def release():
    for name in ("matrix", "sq_parameter"):
        Path("data/jiuzhang3", name).mkdir(parents=True)
    scipy.io.mmwrite("data/jiuzhang3/matrix/high power.mtx", DETECTORS)
    book = openpyxl.Workbook()
    for row in SQUEEZING.tolist():
        book.active.append(row)
    book.save("data/jiuzhang3/sq_parameter/high_power.xlsx")


def test_without_its_files_it_has_a_shape_and_says_what_it_needs():
    assert (circuit_files(SPEC), circuit_shape(SPEC)) == ([], (1, 144))
    with pytest.raises(InputError, match=r"high power.mtx.*sqz parameter/high power.xlsx.*quantum.ustc.edu.cn"):
        load_circuit(SPEC)


def test_the_reduction_keeps_the_state_up_to_a_phase_at_each_output(release):
    merged, kept = load_circuit(SPEC), load_circuit(SPEC | {"distinguishable": True, "detector": "ppnrd"})
    assert (merged.detector, kept.detector) == (Detector("threshold"), Detector("ppnrd", 8))
    assert (len(merged.covs), len(kept.covs), len(circuit_files(SPEC))) == (1, 2, 2)

    expected = circuit_from_sources(TRANSFER, SQUEEZING.T, paired=True)
    phases = kept.sources.transfer / expected.sources.transfer
    np.testing.assert_allclose(phases, np.exp(1j * np.angle(phases[:, :1])) * np.ones(50), atol=1e-9)
    np.testing.assert_allclose(kept.sources.squeezing, expected.sources.squeezing)

    photons = np.abs(DETECTORS) ** 2 @ np.repeat(np.sum(np.sinh(SQUEEZING) ** 2, axis=1), 2)
    np.testing.assert_allclose(mean_photons(merged.covs[0]), photons.reshape(144, 8).sum(axis=1))


def test_rows_that_are_not_proportional():
    stray = DETECTORS.copy()
    stray[17] += 0.03 * TRANSFER[5]
    with pytest.warns(UserWarning, match="rows 17 to 24"):
        merge_detectors(stray, 8)
    stray[17] += 0.3 * TRANSFER[5]
    with pytest.raises(InputError, match="output 3, are not proportional"):
        merge_detectors(stray, 8)


def test_files_of_another_shape(release):
    np.save("T.npy", TRANSFER)
    with pytest.raises(InputError, match=r"T.npy: it is 144 × 50, but .* 1152 × 50"):
        load_circuit(SPEC | {"transfer": "T.npy"})
    with pytest.raises(InputError, match="25 × 2"):
        load_circuit(SPEC | {"squeezing": "T.npy"})


@pytest.mark.parametrize("top", ["jiuzhang3", "jiuzhang3/jiuzhang3", "Jiuzhang 3.0 [raw]/jiuzhang3", "."])
def test_unpacking_the_archive_is_enough(top):
    root = Path("data", top)
    for name in ("matrix", "sqz parameter", "data/low power"):
        (root / name).mkdir(parents=True)
    scipy.io.mmwrite(root / "matrix/low power.mtx", DETECTORS)
    book = openpyxl.Workbook()
    for row in SQUEEZING.tolist():
        book.active.append(row)
    book.save(root / "sqz parameter/low power.xlsx")
    bits = np.random.default_rng(1).random((11, 3, 144, 8)) < 0.2
    for number, shots in enumerate(bits, 1):
        np.packbits(shots, axis=-1).tofile(root / f"data/low power/low power ({number}).bin")

    def settings(**keys):
        return load_config([], {"datasets": {"J3-low": keys}}).dataset("J3-low")

    def shots(**keys):
        source = settings(**keys)["experiment"]
        return np.vstack(list(open_shots(source["file"], source["layout"], 144).chunks()))

    photons = np.abs(TRANSFER) ** 2 @ np.repeat(np.sum(np.sinh(SQUEEZING) ** 2, axis=1), 2)
    np.testing.assert_allclose(load_circuit(settings()["circuit"]).photons()[0], photons)
    np.testing.assert_array_equal(shots(), bits.any(axis=-1).reshape(33, 144))
    np.testing.assert_array_equal(shots(detector="ppnrd"), bits.sum(axis=-1).reshape(33, 144))
    for keys in {"experiment": None}, {"marginal": [0, 1]}, {"detector": "pnr"}:
        assert settings(**keys)["experiment"] is None


def test_two_copies_of_the_release_are_not_chosen_between():
    for top in "ab":
        Path("data", top, "matrix").mkdir(parents=True)
        Path("data", top, "matrix/high power.mtx").touch()
    with pytest.raises(InputError, match=r"both data/a/.* and data/b/.* Keep one"):
        load_circuit(SPEC)
