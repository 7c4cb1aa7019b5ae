"""One source of configuration, a file or `--config`, checked key by key."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from gbsmps.readers.names import suggest
from gbsmps.runtime.errors import InputError, blame
from gbsmps.workflow.config.schema import Keys, load_schema
from gbsmps.workflow.config.values import checked_value

#: What else stands directly in the results folder.
_RESERVED = r"(?:logs|analysis|figures|tables|report)"
_EXTENSION = r"\.(?:html|csv|json|md|png|svg|pdf)"

#: A dataset's name is a folder in results/, so it may neither leave that nor replace another output.
DATASET_PATTERN = rf"(?!(?i:{_RESERVED}|[^/]*{_EXTENSION})(?:/|$))[A-Za-z0-9][A-Za-z0-9_.+-]{{0,99}}"


@dataclass(frozen=True)
class Layer:
    source: str
    values: dict[str, Any]  #: the top level, without `datasets`
    datasets: dict[str, dict[str, Any]] | None  #: None where the source names none


def checked_layer(source: object, data: Mapping[str, Any]) -> Layer:
    schema = load_schema()
    with blame(source):
        top = {key: value for key, value in data.items() if key != "datasets"}
        values = _checked_keys(top, schema.top | schema.settings, schema.circuit, "inside a dataset")
        return Layer(str(source), values, _checked_datasets(data["datasets"]) if "datasets" in data else None)


def check_dataset_name(name: str) -> None:
    if not re.fullmatch(DATASET_PATTERN, name):
        raise InputError(
            f"{name!r} cannot name a dataset. Use up to 100 letters, digits and _ . + -, "
            "starting with a letter or digit, and not another output's name, such as logs or report.html."
        )


def _checked_datasets(given: Any) -> dict[str, dict[str, Any]]:
    """Entries by name, from a mapping, a list of names and mappings, or one name."""
    schema = load_schema()
    datasets = {}
    for item in given if isinstance(given, list) else [given] if given else []:
        for key, entry in (item if isinstance(item, Mapping) else {str(item): {}}).items():
            name = str(key)
            check_dataset_name(name)
            with blame(f"dataset {name}"):
                if entry in (None, "", "~", "null"):
                    entry = {}
                if not isinstance(entry, Mapping):
                    raise InputError(f"it must be a set of keys, such as {{chi: 100}}, not {entry!r}.")
                keys = schema.settings | schema.circuit
                datasets[name] = _checked_keys(entry, keys, schema.top, "at the top level")
    return datasets


def _checked_keys(given: Mapping[str, Any], keys: Keys, misplaced: Keys, place: str) -> dict[str, Any]:
    for key in given:
        if key not in keys:
            advice = f"It belongs {place}." if key in misplaced else suggest(key, keys | misplaced)
            raise InputError(f"there is no key {key!r} here. {advice}")
    return {key: checked_value(key, value, keys[key]) for key, value in given.items()}
