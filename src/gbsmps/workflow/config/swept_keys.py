"""Reading a dataset's `sweep`. Each value has the type and the limits of the key that it stands for."""

from collections.abc import Iterator, Mapping
from functools import cache
from typing import Any

from gbsmps.readers.names import suggest
from gbsmps.runtime.errors import InputError, blame
from gbsmps.workflow.config.grid import require_within_limit
from gbsmps.workflow.config.schema import Keys, branches, fields, load_schema
from gbsmps.workflow.config.values import checked_value, is_null


def checked_sweep(given: Any) -> dict[str, list[float] | None] | None:
    """The values of each dotted key. None takes back a key, or a whole sweep, that a weaker source gave."""
    if is_null(given):
        return None
    if not isinstance(given, Mapping):
        example = "{random.transmission: [0.4, 0.7]}"
        raise InputError(f"sweep must be keys with lists of numbers, such as {example}, not {repr(given)[:80]}.")
    rules = _numeric_keys()
    lists: dict[str, Any] = {}
    with blame("sweep"):
        for key, values in _dotted(given):
            if key not in rules:
                meant = f"random.{key}" if f"random.{key}" in rules else key
                raise InputError(f"{key!r} is not a dataset's key that takes a number. {suggest(meant, rules)}")
            if key in lists:
                raise InputError(f"it has {key} twice.")
            lists[key] = None if is_null(values) else values if isinstance(values, list | tuple) else [values]
    require_within_limit({key: values for key, values in lists.items() if values})
    with blame("sweep"):
        return {
            key: None if values is None else _checked_axis(key, values, rules[key]) for key, values in lists.items()
        }


def _checked_axis(key: str, values: list[Any], rule: dict[str, Any]) -> list[float]:
    if not values:
        raise InputError(f"{key} has no values.")
    numbers = [checked_value(key, value, rule) for value in values]
    for place, number in enumerate(numbers):
        if number in numbers[:place]:  # as [0,5, 0,7] would have it
            raise InputError(f"{key} has {number:g} twice. Write numbers as 0.01 or 1e6, and lists as [a, b].")
    return numbers


@cache
def _numeric_keys() -> Keys:
    """A dataset's keys that take a number, by their dotted names. Of each rule, only that alternative is left."""
    schema = load_schema()
    outer = schema.circuit | schema.settings
    inner = {f"{key}.{name}": rule for key in outer for name, rule in fields(outer[key]).items()}
    return {
        key: branch | {"type": kind}
        for key, rule in (inner | outer).items()
        for branch in branches(rule)
        for kind in ("integer", "number")
        if kind in branch.get("type", ())
    }


def _dotted(given: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """The keys and values, with {random: {depth: …}} as random.depth."""
    for key, value in given.items():
        if isinstance(value, Mapping) and value and f"{prefix}{key}" not in _numeric_keys():
            yield from _dotted(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value
