import numpy as np
import pytest
from reference_states import haar, side_by_side, state
from thewalrus import quantum, symplectic

import gbsmps
from gbsmps.circuits.load import load_circuit
from gbsmps.decomposition import dual, sdp
from gbsmps.decomposition.parameters import parameters
from gbsmps.decomposition.split import decompose_circuit
from gbsmps.gaussian.symplectic import williamson


def photons(cov):
    return np.trace(cov - np.eye(len(cov))) / 4


def assert_valid(parts, cov, tolerance=2e-6):
    assert quantum.is_pure_cov(parts.pure)
    assert np.linalg.eigvalsh(parts.noise)[0] > -1e-10
    np.testing.assert_allclose(parts.pure + parts.noise, cov, atol=tolerance)


def uneven_state(seed):
    """Two layers of optics with transmissions from 0.001 to 0.999 between and after them."""
    rng = np.random.default_rng(seed)
    modes = int(rng.integers(2, 7))
    inner = state(rng.uniform(0, 1.5, modes), rng.choice([0.001, 0.05, 0.5, 0.95, 0.999], modes), seed)
    optics = symplectic.interferometer(np.sqrt(rng.choice([0.01, 0.6, 0.99], modes))[:, None] * haar(modes, seed + 1))
    return np.eye(2 * modes) + optics @ (inner - np.eye(2 * modes)) @ optics.T


@pytest.mark.parametrize(("r", "eta"), [(0.3, 0.9), (1.5, 0.3), (3.0, 0.99)])
def test_one_mode_has_the_closed_form(r, eta):
    parts = gbsmps.decompose(state([r], eta))
    squeezed = eta * np.exp(-2 * r) + 1 - eta
    np.testing.assert_allclose(np.linalg.eigvalsh(parts.pure), [squeezed, 1 / squeezed], rtol=1e-5)


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize("seed", range(20))
def test_the_dual_alone_matches_cvxpy_with_very_uneven_loss(seed, monkeypatch):
    cov = uneven_state(seed)
    reference = gbsmps.decompose(cov, method="cvxpy")
    monkeypatch.delattr(sdp, "solve_sdp")
    parts = gbsmps.decompose(cov)
    assert_valid(parts, cov)
    assert photons(parts.pure) == pytest.approx(photons(reference.pure), abs=2e-5)


def test_cvxpy_takes_over_when_the_dual_is_not_certified(monkeypatch):
    cov = uneven_state(3)
    expected = photons(gbsmps.decompose(cov).pure)
    monkeypatch.setattr(dual, "_ascend", lambda cov, costs, start: start / 2)
    parts = gbsmps.decompose(cov)
    assert_valid(parts, cov, 1e-5)
    assert photons(parts.pure) == pytest.approx(expected, abs=2e-5)


def test_the_williamson_split_is_valid_but_keeps_more_photons():
    cov = state([1.2, 1.0, 0.8], 0.4)
    parts = gbsmps.decompose(cov, method="williamson")
    assert_valid(parts, cov)
    assert photons(parts.pure) > 1.5 * photons(gbsmps.decompose(cov).pure)


def test_a_lossless_block_beside_a_lossy_one_is_kept_whole():
    lossless, lossy = state([0.9, 0.4]), state([1.0, 0.7], 0.5, seed=1)
    cov = side_by_side(lossless, lossy)
    parts = gbsmps.decompose(cov)
    assert_valid(parts, cov)
    assert photons(parts.pure) == pytest.approx(photons(lossless) + photons(gbsmps.decompose(lossy).pure), abs=1e-6)


@pytest.mark.parametrize("cov", [np.eye(4), 3 * np.eye(4), np.diag([5.0, 2, 1, 1])])
def test_a_classical_state_has_no_quantum_part(cov):
    np.testing.assert_allclose(gbsmps.decompose(cov).pure, np.eye(4), atol=1e-9)


def test_the_parts_come_back_in_the_callers_convention():
    cov = state([0.9, 0.2, 0.5], [0.3, 0.8, 0.6])
    theirs = symplectic.xxpp_to_xpxp(cov) / 4
    parts = gbsmps.decompose(theirs, hbar=0.5, quadratures="xpxp")
    np.testing.assert_allclose(parts.pure + parts.noise, theirs, atol=1e-6)
    np.testing.assert_allclose(4 * symplectic.xpxp_to_xxpp(parts.pure), gbsmps.decompose(cov).pure, atol=1e-6)


@pytest.mark.parametrize("spread", [0, 1e-13, 1e-8, 0.3])
def test_williamson_survives_degenerate_spectra(spread):
    cov = state(0.8 + spread * np.arange(5), 0.5)
    nu, s = williamson(cov)
    assert symplectic.is_symplectic(s, atol=1e-12)
    np.testing.assert_allclose(s * np.tile(nu, 2) @ s.T, cov, atol=1e-12)


@pytest.mark.parametrize(
    ("name", "output", "squeezed"),
    [
        ("B-M16", 5.9825, 0.5487),
        ("B-M72", 23.0563, 1.74),
        ("B-M216-l", 21.6221, 3.0928),
        ("B-M216-h", 125.8522, 6.5411),
        ("B-M288", 147.6487, 10.6871),
        ("J1", 78.6155, 1.5002),
        ("J2-P125-1", 7.8686, 2.3367),
        ("J2-P125-2", 23.1893, 4.2807),
        ("J2-P65-1", 6.3859, 1.6278),
        ("J2-P65-2", 13.4544, 2.5257),
        ("J2-P65-3", 31.3403, 3.6195),
        ("J2-P65-4", 63.6349, 4.385),
        ("J2-P65-5", 140.3795, 4.9646),
    ],
)
def test_table_one(name, output, squeezed, mirror):
    circuit = load_circuit({"published": name}, mirror)
    row = parameters(circuit, decompose_circuit(circuit))
    assert row["output_photons"] == pytest.approx(output, abs=0.002)
    assert row["squeezed_photons"] == pytest.approx(squeezed, abs=0.002)
