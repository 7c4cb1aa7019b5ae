"""A fit in words."""

from itertools import groupby
from operator import itemgetter

import numpy as np

from gbsmps.calibration.effects import Distinguishable, Effect
from gbsmps.calibration.findings import Cause, DeviceFit, Parameter
from gbsmps.calibration.search import Term
from gbsmps.referee.protocol import FALSE_ALARMS

#: Faults that no cause stands for.
_UNLISTED = "a drift of the phases or of single detectors, stray light that fluctuates, and lost or repeated shots"
#: The causes that a Circuit cannot hold.
_BEYOND_CIRCUITS = ("drift", "pump_noise", "crosstalk", "afterpulses", "dead_time")
_MOST_LISTED = 12  #: outputs, in one sentence
_LARGEST_CHANGES = 3


def findings_in_words(fit: DeviceFit) -> list[str]:
    found = ", ".join(cause.name for cause in fit.causes) or "none"
    sentences = [f"The causes that {fit.shots:,} shots call for, at {FALSE_ALARMS:.0%} false alarms: {found}."]
    sentences += [f"{cause.name}: {_cause(fit, cause)}." for cause in fit.causes]
    sentences.append(_remainder(fit))
    if not fit.settled:
        sentences.append("The fit did not settle, so its values are rough. Check the circuit's conventions.")
    if not len(fit.after.pairs) and fit.circuit.modes > 1:
        sentences.append("No pairs were published. The means and totals hardly check the fit, so it is tentative.")
    if fit.references:
        sentences.append(f"The selected shots were compared with {fit.references}, and the errors are approximate.")
    sentences.append(_limits(fit))
    beyond = [
        *_BEYOND_CIRCUITS,
        *["saturation"] * (not fit.circuit.detector.saturation and not fit.circuit.detector.binary),
    ]
    if left_out := [cause.name for cause in fit.causes if cause.name in beyond]:
        sentences.append(
            f"The fitted circuit is the device without its {' and '.join(left_out)}, so its own shots may be rejected."
        )
    return sentences


def _cause(fit: DeviceFit, cause: Cause) -> str:
    if describe := {"drift": _drift, "transfer": _transfer, "wiring": _wiring, "saturation": _saturation}.get(
        cause.name
    ):
        return describe(fit)
    effects = dict.fromkeys(term.effect for term in cause.terms)
    text = "; ".join(_effect(fit, own, [term for term in cause.terms if term.effect == own]) for own in effects)
    if cause.lookalikes:
        text += f". The data cannot tell this from {' or '.join(cause.lookalikes)}"
    return text


def _effect(fit: DeviceFit, effect: Effect, terms: list[Term]) -> str:
    parameters, unit = _parameters(fit, effect.name), "output" if effect.per == "link" else effect.per

    def at(own: Parameter) -> str:
        place = (
            f"between outputs {own.number} and {own.number + 1}" if effect.per == "link" else f"at {unit} {own.number}"
        )
        return f"{_measured(own)} {place}"

    if Term(effect, "each") in terms:
        least, *_, most = sorted(parameters, key=lambda own: own.value)
        values = np.array([own.value for own in parameters])
        return (
            f"{effect.quantity} differs between the {unit}s, with a mean of {round(values.mean(), 4) + 0:.3g} and "
            f"a spread of {values.std():.2g}, from {at(least)} to {at(most)}"
        )
    singles = sorted(term.number for term in terms if term.shape == "single")
    pieces = [at(parameters[number]) for number in singles]
    if rest := [own for own in parameters if own.fitted and own.number not in singles]:
        where = f" at every other {unit}" if singles else f" at every {unit}" if len(rest) > 1 else ""
        pieces.append(_measured(rest[0]) + where)
    if isinstance(effect, Distinguishable):
        share, error = rest[0].value, rest[0].error
        schmidt = 1 / (share**2 + (1 - share) ** 2)
        pieces.append(f"the Schmidt number is {_rounded(schmidt, schmidt**2 * (2 - 4 * share) * error)}")
    return f"{effect.quantity} is {', and '.join(pieces)}"


def _drift(fit: DeviceFit) -> str:
    (drift,) = _parameters(fit, "drift")
    changing = "the squeezing r" if fit.circuit.sources else "the transmission"
    return f"the counts change over the run as if {changing} varied by a share of {_measured(drift)}, r.m.s"


def _transfer(fit: DeviceFit) -> str:
    refinement = fit.refinement
    assert refinement
    by_output = np.linalg.norm(refinement.change, axis=1)
    outputs = _listed([str(own) for own in np.argsort(-by_output)[:_LARGEST_CHANGES]])
    text = f"the entries of T move by {refinement.moved:.1%} of its norm, and most at outputs {outputs}"
    if refinement.second_moved:
        text += f". The second Schmidt mode has a T of its own, {refinement.second_moved:.0%} from the first's"
    gains = [f"from {old:.3g} to {new:.3g} for each {name}" for name, (old, new) in refinement.held_out.items()]
    return f"{text}. On held-out data, that takes χ² {_listed(gains)}"


def _wiring(fit: DeviceFit) -> str:
    outputs = {own.number: int(own.value) for own in _parameters(fit, "wiring") if own.fitted}
    swaps = [f"outputs {a} and {b} are swapped" for a, b in outputs.items() if a < b and outputs[b] == a]
    moves = [f"column {a} records output {b}" for a, b in outputs.items() if outputs[b] != a]
    return f"{_listed(swaps + moves)}. The fitted circuit and all the other numbers follow the columns of the shots"


def _saturation(fit: DeviceFit) -> str:
    parameters = _parameters(fit, "saturation")
    if len(parameters) == fit.circuit.modes and len({own.value for own in parameters}) == 1:
        return f"the counts stop at {parameters[0].value:g} at every output"
    return "the counts stop " + _listed([f"at {own.value:g} at output {own.number}" for own in parameters])


def _remainder(fit: DeviceFit) -> str:
    before, after = fit.before, fit.after
    change = f"goes from {before.chi2:.3g} to" if fit.causes else "is"
    text = f"χ² for each statistic {change} {after.chi2:.3g}, where shot noise gives 1"
    if fit.refinement and after.p_value > FALSE_ALARMS:
        return f"{text}. With every entry of T free, only held-out data can show what is left."
    if after.p_value > FALSE_ALARMS:
        return f"{text}. What is left is no more than that noise."
    text += ". The rest is unexplained"
    if after.pair_share:
        text += f": the pairs' covariances are still off by {after.pair_share:.1%}, r.m.s"
    if fit.misfit > 1.1:
        text += f". The errors are widened by a factor of {fit.misfit**0.5:.2g} for it"
    return f"{text}."


def _limits(fit: DeviceFit) -> str:
    by_reason = groupby(sorted(fit.skipped.items(), key=itemgetter(1)), itemgetter(1))
    skipped = [f"{_listed([name for name, _ in own], None)}, as {reason}" for reason, own in by_reason]
    text = f"Not looked for: {'; '.join([*skipped, f'faults without a model here, such as {_UNLISTED}'])}."
    return text + " A named cause may stand in for a fault that is not modelled." * bool(fit.causes)


def _parameters(fit: DeviceFit, effect: str) -> list[Parameter]:
    return [own for own in fit.parameters if own.effect == effect]


def _listed(pieces: list[str], most: int | None = _MOST_LISTED) -> str:
    *first, last = pieces if not most or len(pieces) <= most else [*pieces[:most], f"{len(pieces) - most} more"]
    return f"{', '.join(first)} and {last}" if first else last


def _measured(parameter: Parameter) -> str:
    return _rounded(parameter.value, parameter.error)


def _rounded(value: float, error: float) -> str:
    """To two digits of the error."""
    decimals = int(np.clip(1 - np.floor(np.log10(max(error, 1e-12))), 0, 7))
    return f"{value:.{decimals}f} ± {error:.{decimals}f}"
