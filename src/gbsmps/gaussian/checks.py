"""Whether arrays describe a physical state or circuit, to the digits that they were given with."""

import warnings
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gbsmps.gaussian.states import (
    LADDER_FORMS,
    REAL_FORMS,
    Complex,
    Covariance,
    Real,
    blocks,
    from_ladder,
    omega,
    xxpp_rows,
)
from gbsmps.runtime import limits
from gbsmps.runtime.errors import InputError, require_one_of

_SOLVER_NOISE = 1e-5  #: a fault this small, in units of the vacuum's variance, is always put down to arithmetic
_NOTICEABLE_REPAIR = 1e-3  #: added noise above this, in the same units, is reported
_RELATIVE_NOISE = 1e-12  #: an asymmetry or an imaginary part this small, beside the largest entry, is ignored
_NEGLIGIBLE_GAIN = 1e-13  #: a singular value this little above 1 is left as it is
_MOST_ROUNDED_GAIN = 0.01  #: a greater excess over 1 is never put down to rounding
_FEWEST_DIGITS = 4  #: shorter numbers, such as 0.5, are meant exactly
_ENTRIES_INSPECTED = 500  #: to find how many digits an array was written with
_USUAL_HBARS = (2, 1, 0.5)

#: The largest squeezing parameter r.
MOST_SQUEEZING = 10


def numbers(values: ArrayLike, *, real: bool = False) -> NDArray[Any]:
    """`values` in double precision, if they are all finite numbers."""
    if hasattr(values, "toarray"):  # sparse
        if max(np.shape(values)) > 2 * limits.MODES:
            raise InputError(f"it is past the limit of {limits.MODES:,} modes.")
        values = values.toarray()
    try:
        array = np.asarray(values)
    except ValueError:
        raise InputError("its rows differ in length.") from None
    if array.dtype.kind not in "biufc":
        raise InputError("it must be an array of numbers.")
    if array.size == 0:
        raise InputError("it holds no numbers.")
    if max(array.shape, default=1) > 2 * limits.MODES:
        raise InputError(f"it is {shape_of(array)}, past the limit of {limits.MODES:,} modes.")
    if not np.isfinite(array).all():
        where = np.argwhere(~np.isfinite(np.atleast_1d(array)))[0]
        kind = "NaN" if np.isnan(np.atleast_1d(array)[tuple(where)]) else "infinite"
        raise InputError(f"{_entry_name(where)} is {kind}, but all must be finite.")
    if real and _has_phases(array):
        raise InputError("it has complex entries, but must be real.")
    return array.astype(complex) if np.iscomplexobj(array) and not real else array.real.astype(float)


def shape_of(array: NDArray[Any]) -> str:
    """An array's shape, in the words of an error message."""
    return " × ".join(map(str, array.shape)) if array.ndim > 1 else f"a list of {array.size}"


def rounding(values: NDArray[Any]) -> Real:
    """How far each entry may be from its true value, judging by the digits that the entries have.

    A file may have been written with fixed significant digits or with fixed decimals, so the coarser is assumed.
    """
    if np.iscomplexobj(values):
        return np.hypot(*rounding(np.array([values.real, values.imag])))
    sizes = np.abs(values)
    sample = np.unique(sizes[sizes > 0])
    if not len(sample):
        return sizes
    sample = sample[:: len(sample) // _ENTRIES_INSPECTED + 1]
    written = [f"{size:.14e}".split("e") for size in sample]
    lengths = np.array([len(mantissa.rstrip("0")) - 1 for mantissa, _ in written])
    powers = np.array([int(power) for _, power in written])
    digits = max(lengths.max(), _FEWEST_DIGITS + 1)
    decimals = max((lengths - 1 - powers).max(), _FEWEST_DIGITS)
    with np.errstate(divide="ignore", over="ignore"):
        last_significant_digit = 10 ** (np.floor(np.log10(sizes)) + 1 - digits)
        error = np.maximum(last_significant_digit, 10.0**-decimals) / 2
        was_single_precision = np.array_equal(sample, sample.astype(np.float32))
        if was_single_precision:
            error = np.maximum(error, 4 * np.finfo(np.float32).eps * sizes)
    return np.where(sizes > 0, error, 0)


def check_convention(hbar: float, quadratures: str) -> None:
    """Refuse an ħ that is not a positive number, or an unknown form of the covariance."""
    if isinstance(hbar, bool) or not isinstance(hbar, int | float | np.number) or not 0 < hbar < np.inf:
        raise InputError(f"hbar must be a positive number, not {hbar!r}.")
    require_one_of("quadratures", quadratures, REAL_FORMS + LADDER_FORMS)


def checked_covariance(cov: ArrayLike, hbar: float = 2, quadratures: str = "xxpp") -> Covariance:
    """`cov` in xxpp order with ħ = 2, if it obeys the uncertainty relation V + iΩ ≥ 0.

    If only the rounding of its entries breaks the relation, the least noise that restores it is added.

    Eq. 20 of the paper.
    """
    given = numbers(cov)
    if given.ndim != 2 or given.shape[0] != given.shape[1] or len(given) % 2:
        raise InputError(f"it is {shape_of(given)}, but a covariance of M modes is square, 2M × 2M.")
    check_photons((np.abs(given).max() / float(hbar) - 1) / 2)
    given, error = _real_form(given, hbar, quadratures)
    check_symmetric("covariance", given, error + error.T + _SOLVER_NOISE * hbar / 2)
    given = (given + given.T) / 2
    slack = error.sum(axis=1)  # on the diagonal, this outweighs any rounding of the rows, by Gershgorin's theorem
    state = _in_own_convention(given, hbar, quadratures)
    arithmetic = 8 * np.finfo(float).eps * np.abs(state).sum(axis=1).max()
    if _is_physical(state + arithmetic * np.eye(len(state))):
        _warn_if_doubled(state, hbar)
        return state

    def is_physical_with(hbar: float, quadratures: str) -> bool:
        widened = _in_own_convention(given + np.diag(slack), hbar, quadratures)
        return _is_physical(widened + _SOLVER_NOISE * np.eye(len(given)))

    deficit = -np.linalg.eigvalsh(state + 1j * omega(len(state) // 2))[0]
    if not is_physical_with(hbar, quadratures):
        advice = ""
        for other_hbar, other_form in _likely_conventions(hbar, quadratures):
            if is_physical_with(other_hbar, other_form):
                advice = f" It is physical with hbar = {other_hbar:g} and quadratures = {other_form}."
                break
        raise InputError(
            f"the covariance is unphysical with hbar = {hbar:g} and quadratures = {quadratures}: "
            f"it breaks the uncertainty relation by {deficit:.3g} of the vacuum's variance.{advice}"
        )
    if deficit > _NOTICEABLE_REPAIR:
        warnings.warn(
            f"The covariance has too few digits to be physical, so {deficit:.2g} of the vacuum's variance "
            "was added to each quadrature. Save it with more digits, and check hbar.",
            stacklevel=2,
        )
    return state + max(deficit, 0) * np.eye(len(state))


def checked_mean(mean: ArrayLike, modes: int, hbar: float = 2, quadratures: str = "xxpp") -> Real:
    """The quadratures' means in xxpp order with ħ = 2. With a ladder form, `mean` holds the amplitudes ⟨a⟩."""
    if quadratures in LADDER_FORMS:
        return checked_mean(_from_amplitudes(numbers(mean), modes), modes)
    given = numbers(mean, real=True)
    if np.squeeze(given).shape != (2 * modes,):
        raise InputError(f"it is {shape_of(np.squeeze(given))}, but {modes} modes need {2 * modes} means: x and p.")
    amplitude = min(np.abs(given).max() / np.sqrt(2 * hbar), 1e100)  # capped, so that its square is finite
    check_photons(amplitude**2)
    return given.ravel()[xxpp_rows(modes, quadratures)] * np.sqrt(2 / hbar)


def checked_transfer(transfer: ArrayLike) -> Complex:
    """`transfer`, if it has no gain. Singular values that rounding lifted past 1 are put back."""
    given = numbers(transfer).astype(complex)
    if given.ndim != 2:
        raise InputError(f"it is {shape_of(given)}, but a transfer matrix has rows and columns.")
    if max(given.shape) > limits.MODES:
        raise InputError(f"it is {shape_of(given)}, past the limit of {limits.MODES:,} modes.")
    gain = _largest_singular_value(given)
    if gain <= 1 + _NEGLIGIBLE_GAIN:
        return given
    slack = np.linalg.norm(rounding(given), 2)
    if gain > 1 + _SOLVER_NOISE + min(float(slack), _MOST_ROUNDED_GAIN):
        raise InputError(
            f"the largest singular value is {gain:.6g}, but a passive circuit has no gain, so at most 1. "
            "Check the matrix's normalisation."
        )
    left, values, right = np.linalg.svd(given, full_matrices=False)
    return (left * np.minimum(values, 1)) @ right


def checked_squeezing(squeezing: ArrayLike, *, real: bool = False) -> NDArray[Any]:
    """Squeezing parameters r, for variances e^{±2r}, or r·e^{iφ}. They come back real unless some have a phase."""
    given = numbers(squeezing, real=real)
    given = given if _has_phases(given) else given.real
    if np.abs(given).max() > MOST_SQUEEZING:
        raise InputError(
            f"it holds r = {np.abs(given).max():g}, past the limit of {MOST_SQUEEZING}. "
            "If that is in decibels, r = dB / 8.686."
        )
    return given


def checked_each(values: ArrayLike, count: int, what: str, most: float) -> Real:
    """A number from 0 to `most` for each of `count` things, from a list of them or from one for all."""
    given = np.squeeze(numbers(values, real=True))
    if given.shape not in ((), (count,)):
        raise InputError(f"it is {shape_of(given)}, but must be one number, or one for each of the {count} {what}.")
    if given.min() < 0 or given.max() > most:
        raise InputError(f"it holds {given.min() if given.min() < 0 else given.max():g}, outside 0 to {most:,}.")
    return np.broadcast_to(given, count).copy()


def check_photons(photons: float) -> None:
    """Refuse a mode whose mean photon number is past the limit."""
    if photons > limits.PHOTONS_PER_MODE:
        raise InputError(
            f"a mode holds about {photons:.3g} photons, past the limit of {limits.PHOTONS_PER_MODE:,}. Check the units."
        )


def check_symmetric(name: str, matrix: NDArray[Any], tolerance: Real) -> None:
    """Refuse a matrix that differs from its transpose by more than `tolerance`, and name the worst entry."""
    excess = np.abs(matrix - matrix.T) - tolerance - _RELATIVE_NOISE * np.abs(matrix).max()
    if excess.max() > 0:
        i, j = np.unravel_index(excess.argmax(), excess.shape)
        raise InputError(
            f"the {name} is not symmetric: {_entry_name([i, j])} is {matrix[i, j]:.8g}, "
            f"but {_entry_name([j, i])} is {matrix[j, i]:.8g}."
        )


def _likely_conventions(hbar: float, form: str) -> list[tuple[float, str]]:
    """The pairs of ħ and form that the user may have meant, the nearest to the stated ones first."""
    forms = [form, *(other for other in REAL_FORMS if other != form)] if form in REAL_FORMS else [form]
    smaller_hbars = [] if form == "husimi" else [usual for usual in _USUAL_HBARS if usual < hbar]
    return list(product([hbar, *smaller_hbars], forms))


def _largest_singular_value(matrix: Complex) -> float:
    """From the smaller Gram matrix, which is quicker than an SVD, unless large entries could overflow it."""
    if abs(matrix).max() >= 2:
        return float(np.linalg.norm(matrix, 2))
    tall = matrix if matrix.shape[0] >= matrix.shape[1] else matrix.T
    return float(np.sqrt(np.linalg.eigvalsh(tall.conj().T @ tall)[-1]))


def _is_physical(cov: Covariance) -> bool:
    try:
        np.linalg.cholesky(cov + 1j * omega(len(cov) // 2))
    except np.linalg.LinAlgError:
        return False
    return True


def _has_phases(array: NDArray[Any]) -> bool:
    return np.iscomplexobj(array) and np.abs(array.imag).max() > _RELATIVE_NOISE * max(1, np.abs(array).max())


def _real_form(given: NDArray[Any], hbar: float, form: str) -> tuple[Real, Real]:
    """A real form as it is, and a ladder form in xxpp order, with the rounding of each entry."""
    if form in REAL_FORMS:
        if _has_phases(given):
            raise InputError(
                "it has complex entries, but must be real. For a matrix over a and a†, set quadratures to complex, "
                "or to husimi if it is the Q matrix."
            )
        return given.real, rounding(given.real)
    error = np.tile(np.sum(blocks(rounding(given)), axis=0) / 2, (2, 2)) * (hbar if form == "husimi" else 1)
    converted = from_ladder(given, hbar, form)
    tolerance = 2 * error + _SOLVER_NOISE * hbar / 2 + _RELATIVE_NOISE * np.abs(converted).max()
    not_real, not_symmetric = np.abs(converted.imag), np.abs(converted - converted.T) / 2
    if (np.maximum(not_real, not_symmetric) > tolerance).any():
        raise InputError(
            f"quadratures is {form}, but it is not a Hermitian matrix of blocks [[A, B], [B*, A*]]. "
            "All modes' a must stand together, and so must their a†. A matrix over x and p is xxpp or xpxp."
        )
    return converted.real, error


def _from_amplitudes(given: NDArray[Any], modes: int) -> Real:
    """The quadratures' means, by x + ip = 2α. The amplitudes α may be followed by their conjugates."""
    listed = np.atleast_1d(np.squeeze(given))
    alpha, rest = listed[:modes], listed[modes:]
    if listed.shape != (modes,) and (listed.shape != (2 * modes,) or not np.allclose(rest, alpha.conj(), atol=1e-6)):
        raise InputError(
            f"it is {shape_of(listed)}, but a complex or husimi form needs the {modes} amplitudes ⟨a⟩, "
            "alone or followed by their conjugates."
        )
    return 2 * np.concatenate([alpha.real, alpha.imag])


def _warn_if_doubled(cov: Covariance, hbar: float) -> None:
    """Warn if half of `cov` is squeezed and just saturates the uncertainty relation, which is rarely chance."""
    half_saturates = _is_physical(0.500001 * cov) and not _is_physical(0.499999 * cov)
    if half_saturates and np.linalg.eigvalsh(cov)[0] < 1.99:  # twice the vacuum is also a thermal state
        warnings.warn(
            "The covariance is exactly twice that of a squeezed state, as piquasso's are. If it is one of those, "
            f"set hbar = {2 * hbar:g}, or use Circuit.from_state.",
            stacklevel=3,
        )


def _in_own_convention(cov: Real, hbar: float, quadratures: str) -> Covariance:
    """A real form in xxpp order with ħ = 2."""
    rows = xxpp_rows(len(cov) // 2, quadratures)
    return cov[np.ix_(rows, rows)] * (2 / hbar)


def _entry_name(index: Any) -> str:
    """An entry's place, counted from 1 as in the user's file."""
    if len(index) == 2:
        return f"row {index[0] + 1}, column {index[1] + 1}"
    return "entry " + ", ".join(str(i + 1) for i in index)
