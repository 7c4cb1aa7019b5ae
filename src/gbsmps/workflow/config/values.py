"""Giving a value its type, and checking it.

The schema says what each text means, so `1e6` is a number, and a file may be called `1.10` or `no`. A value that the
schema refuses is explained in the user's terms.
"""

import math
import re
from decimal import Decimal
from typing import Any

from jsonschema import Draft202012Validator, ValidationError

from gbsmps.readers.names import suggest
from gbsmps.runtime.errors import InputError
from gbsmps.workflow.config.schema import branches, fields, load_schema, member

_NULL = ("", "~", "null", "none")
_BOOLEANS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}
_NUMBER = re.compile(r"[+-]?(\d+(_\d+)*\.?\d*|\.\d+)(e[+-]?\d{1,3})?", re.ASCII)
#: The schema's name for each of Python's types, and below it the user's.
_TYPES = {type(None): "null", bool: "boolean", int: "integer", float: "number", str: "string"}
_WORDS = {
    "null": "null",
    "boolean": "true or false",
    "integer": "a whole number",
    "number": "a number",
    "string": "text",
    "array": "a list",
    "object": "a set of keys",
}
_BOUNDS = {
    "minimum": "at least",
    "maximum": "at most",
    "exclusiveMinimum": "above",
    "exclusiveMaximum": "below",
}


def checked_value(key: str, value: Any, rule: dict[str, Any]) -> Any:
    """`value` in the types that the key's schema asks for, if the schema accepts it."""
    value = _typed(value, rule, key)
    validator = Draft202012Validator({**rule, "$defs": load_schema().definitions})
    for error in validator.iter_errors(value):
        raise InputError(_explain(_deepest(error), key))
    return value


def is_null(value: Any) -> bool:
    return value is None or (isinstance(value, str) and value.strip().lower() in _NULL)


def _typed(value: Any, rule: Any, where: str) -> Any:
    """Nested text in the types of its `rule`. `where` is the dotted key, for messages."""
    if isinstance(value, dict):
        for key in map(str, value):
            if member(rule, key) is None:
                raise InputError(f"{where} has no key {key!r}. {suggest(key, fields(rule))}")
        return {str(key): _typed(inner, member(rule, str(key)), f"{where}.{key}") for key, inner in value.items()}
    if isinstance(value, list | tuple):
        items = {"anyOf": [branch["items"] for branch in branches(rule) if "items" in branch]}
        return [_typed(item, items, where) for item in value]
    return _scalar("" if value is None else str(value), rule)


def _scalar(text: str, rule: Any) -> Any:
    """The first meaning of `text` that has an allowed type."""
    word = text.strip().lower()
    meanings: list[Any] = []
    if any(text in branch.get("enum", ()) for branch in branches(rule)):
        return text
    if word in _NULL:
        meanings.append(None)
    if word in _BOOLEANS:
        meanings.append(_BOOLEANS[word])
    if _NUMBER.fullmatch(word) and math.isfinite(float(word)):
        exact = Decimal(word)
        meanings += [int(exact), float(word)] if exact == int(exact) else [float(word)]
    meanings.append(text)
    return next((meaning for meaning in meanings if _TYPES[type(meaning)] in _types(rule)), meanings[0])


def _types(rule: Any) -> list[str]:
    """The JSON types that a rule allows."""
    found: list[str] = []
    for branch in branches(rule):
        kinds = branch.get("type", [])
        found += [kinds] if isinstance(kinds, str) else kinds
        found += [_TYPES[type(choice)] for choice in _choices(branch)]
    return list(dict.fromkeys(found))


def _choices(branch: dict[str, Any]) -> list[Any]:
    return [branch["const"]] if "const" in branch else branch.get("enum", [])


def _deepest(error: ValidationError) -> ValidationError:
    """Of the alternatives that failed, the one whose type was right."""
    closer = [inner for inner in error.context or () if inner.validator not in ("type", "const") or inner.path]
    return _deepest(max(closer, key=lambda inner: len(inner.path))) if closer else error


def _explain(error: ValidationError, key: str) -> str:
    """What is wrong with the value of `key`, as a sentence."""
    where = ".".join([key, *(part for part in error.absolute_path if isinstance(part, str))])
    given, rule = error.instance, error.schema
    shown = "empty" if given is None else repr(given)[:80]
    if error.validator == "enum":
        choices = [str(choice).lower() if isinstance(choice, bool) else choice for choice in error.validator_value]
        return f"{where} cannot be {shown}. {suggest(str(given), (str(c) for c in choices if c is not None))}"
    if error.validator in _BOUNDS:
        return f"{where} must be {_BOUNDS[str(error.validator)]} {error.validator_value:,}, not {shown}."
    if error.validator in ("type", "anyOf", "oneOf"):
        kinds = " or ".join(_WORDS[kind] for kind in _types(rule) if kind != "null")
        commas = isinstance(given, str) and "," in given
        advice = " Write numbers as 0.01 or 1e6, and lists as [a, b]." if commas else ""
        return f"{where} must be {kinds}, not {shown}.{advice}"
    return f"{where}: {error.message}."
