import warnings

import numpy as np
import pytest
from scipy.stats import unitary_group
from thewalrus.quantum import is_valid_cov
from thewalrus.symplectic import xxpp_to_xpxp

from gbsmps.circuits.from_arrays import circuit_from_arrays
from gbsmps.gaussian.checks import checked_covariance, checked_transfer
from gbsmps.gaussian.states import omega, squeezed_output
from gbsmps.runtime.errors import InputError


def state(modes, squeezing, transmission=1.0):
    unitary = unitary_group.rvs(modes, random_state=modes)
    return squeezed_output(np.sqrt(transmission) * unitary, np.full(modes, squeezing))


def written(values, form):
    return np.char.mod(form, values).astype(float)


def test_conventions_give_one_state():
    cov, mean = state(3, 0.7, 0.8), np.arange(6.0)
    circuit = circuit_from_arrays(xxpp_to_xpxp(cov) / 4, mean=xxpp_to_xpxp(mean) / 2, hbar=0.5, quadratures="xpxp")
    np.testing.assert_allclose(circuit.covs[0], cov, atol=1e-14)
    np.testing.assert_allclose(circuit.means[0], mean)


@pytest.mark.parametrize("squeezing", [0, 0.5, 3, 6])
def test_an_exact_pure_state_is_left_as_it_is(squeezing):
    cov = state(5, squeezing)
    np.testing.assert_array_equal(checked_covariance(cov), (cov + cov.T) / 2)


@pytest.mark.parametrize("form", ["%.6g", "%.5g", "%.4f", "%.8e", "float32"])
@pytest.mark.parametrize(("modes", "squeezing"), [(2, 0.1), (6, 1), (40, 1), (6, 2.5), (3, 5)])
def test_a_rounded_state_is_accepted_and_made_physical(form, modes, squeezing):
    cov = state(modes, squeezing)
    rounded = cov.astype(np.float32) if form == "float32" else written(cov, form)
    with warnings.catch_warnings(action="ignore"):
        mended = checked_covariance(rounded)
    assert np.linalg.eigvalsh(mended + 1j * omega(modes))[0] > -1e-14 * cov.max()
    assert np.abs(mended - cov).max() < 1e-3 * cov.max()


def test_a_noticeable_repair_is_reported():
    with pytest.warns(UserWarning, match="too few digits"):
        checked_covariance(written(state(3, 5), "%.6g"))


@pytest.mark.parametrize(
    ("cov", "advice"),
    [
        (np.eye(4) / 2, "hbar = 1 and quadratures = xxpp"),
        (state(4, 1) / 2, "hbar = 1 and quadratures = xxpp"),
        (state(3, 5) / 2, "hbar = 1 and quadratures = xxpp"),
        (written(state(4, 1, 0.5) / 4, "%.6g"), "hbar = 0.5 and quadratures = xxpp"),
        (xxpp_to_xpxp(state(4, 1)), "hbar = 2 and quadratures = xpxp"),
        (xxpp_to_xpxp(state(4, 2)) / 2, "hbar = 1 and quadratures = xpxp"),
    ],
)
def test_the_convention_that_would_be_physical_is_named(cov, advice):
    assert not is_valid_cov(cov, atol=1e-9)
    with pytest.raises(InputError, match=f"unphysical.* It is physical with {advice}"):
        checked_covariance(cov)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"cov": np.eye(3)}, "cov: it is 3 × 3"),
        ({"cov": np.ones(4)}, "a list of 4"),
        ({"cov": [[1, 0], [0]]}, "differ in length"),
        ({"cov": "cov.npy"}, "array of numbers"),
        ({"cov": np.zeros((0, 0))}, "no numbers"),
        ({"cov": [[1, np.nan], [0, 1]]}, "row 1, column 2 is NaN"),
        ({"cov": [[2, 0.01], [0, 2]]}, "not symmetric"),
        ({"cov": [[2, 1j], [-1j, 2]]}, "must be real"),
        ({"cov": -np.eye(2)}, r"unphysical.*variance\.$"),
        ({"cov": 0.999 * np.eye(200)}, "unphysical"),
        ({"cov": np.diag([100, 0.009])}, "unphysical"),
        ({"cov": 1e300 * np.eye(2)}, "past the limit"),
        ({"cov": np.broadcast_to(0.0, (10**6, 10**6))}, "past the limit of 10,000 modes"),
        ({"mean": [0, 0, 0]}, "mean: it is a list of 3, but 1 modes need 2"),
        ({"mean": [1e200, 0]}, "past the limit"),
        ({"hbar": 0}, "hbar must be"),
        ({"quadratures": "qqpp"}, "xxpp or xpxp"),
        ({"detector": "treshold"}, "Did you mean threshold"),
        ({"detector": "ppnrd"}, "needs fanout"),
        ({"fanout": 4}, "detector is pnr"),
    ],
)
def test_bad_arrays(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        circuit_from_arrays(**{"cov": np.eye(2)} | arguments)


def test_rounding_is_not_gain():
    unitary = unitary_group.rvs(30, random_state=0)
    rounded = written(unitary.real, "%.4f") + 1j * written(unitary.imag, "%.4f")
    assert np.linalg.norm(rounded, 2) > 1 + 1e-4
    assert np.linalg.norm(checked_transfer(rounded), 2) < 1 + 1e-12
    for gain in (1.0001 * unitary, 1.01 * rounded):
        with pytest.raises(InputError, match="singular value"):
            checked_transfer(gain)
