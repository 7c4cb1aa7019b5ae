import numpy as np
import pytest

from gbsmps.circuits.load import load_circuit
from gbsmps.circuits.measured import load_measured
from gbsmps.circuits.published import PUBLISHED
from gbsmps.circuits.shape import circuit_shape
from gbsmps.circuits.spec import circuit_detector
from gbsmps.gaussian.states import mean_photons, reduced
from gbsmps.runtime.errors import InputError

#: Photons put in, photons that come out, and the mean total that the experiment counted.
PHOTONS = {
    "B-M16": (16.248, 5.9825, 5.792),
    "B-M72": (72.771, 23.0563, 22.4163),
    "B-M288": (407.635, 147.6487, 143.2069),
    "B-M216-l": (67.381, 21.6221, 21.1202),
    "B-M216-h": (388.568, 125.8522, 124.3486),
    "J1": (277.644, 78.6155, 42.5291),
    "J2-P125-1": (14.593, 7.8686, 7.3295),
    "J2-P125-2": (43.093, 23.1893, 19.336),
    "J2-P65-1": (13.415, 6.3859, 5.9893),
    "J2-P65-2": (28.267, 13.4544, 11.974),
    "J2-P65-3": (65.856, 31.3403, 24.7434),
    "J2-P65-4": (133.75, 63.6349, 42.3716),
    "J2-P65-5": (295.153, 140.3795, 68.2236),
}


def test_every_downloadable_circuit_is_listed_here():
    assert PHOTONS.keys() == {name for name in PUBLISHED if not name.startswith("J3")}


@pytest.mark.parametrize("name", PHOTONS)
def test_photon_numbers(name, mirror):
    spec = {"published": name}
    circuit = load_circuit(spec, mirror)
    found = np.sum(np.sinh(circuit.sources.squeezing) ** 2), mean_photons(circuit.covs[0]).sum()
    np.testing.assert_allclose(found, PHOTONS[name][:2], rtol=0, atol=0.002)
    assert circuit_shape(spec) == (1, circuit.modes)
    assert circuit_detector(spec).kind == ("pnr" if name.startswith("B") else "threshold")
    assert len(circuit.checksums) == 3


@pytest.mark.parametrize("name", PHOTONS)
def test_measured_statistics_agree_with_each_other(name, mirror):
    measured, modes = load_measured(name, mirror), PUBLISHED[name].modes
    assert measured.means.sum() == pytest.approx(PHOTONS[name][2], abs=1e-3)
    assert measured.totals @ np.arange(len(measured.totals)) == pytest.approx(measured.means.sum(), abs=1e-3)
    first_half = measured.halves.sum(axis=1) @ np.arange(len(measured.halves))
    assert first_half == pytest.approx(measured.means[: modes // 2].sum(), abs=1e-3)
    assert {key for key, value in vars(measured).items() if isinstance(value, np.ndarray)} == PUBLISHED[name].measured


def test_jiuzhang_sources_are_two_mode_squeezers(mirror):
    """Single-mode squeezers give the same photon number, but a Pearson coefficient of 0.76."""
    cov, measured = load_circuit({"published": "J2-P65-5"}, mirror).covs[0], load_measured("J2-P65-5", mirror)

    def dark(*modes):
        return np.linalg.det((reduced(cov, modes) + np.eye(2 * len(modes))) / 2) ** -0.5

    first, second = np.triu_indices(144, 1)
    alone = np.array([dark(mode) for mode in range(144)])
    exact = np.array(list(map(dark, first, second))) - alone[first] * alone[second]
    seen = measured.pairs - measured.means[first] * measured.means[second]
    assert np.corrcoef(exact, seen)[0, 1] == pytest.approx(0.991, abs=0.001)


def test_a_mirror_beats_the_environment(mirror, tmp_path):
    assert load_circuit({"published": "B-M16"}, "").modes == 16
    with pytest.raises(InputError, match="no such file"):
        load_circuit({"published": "B-M16"}, tmp_path)
