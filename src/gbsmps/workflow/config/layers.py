"""One source of configuration, a file or `--config`, as a `Layer` of checked values.

It is first read as nested text, so a dataset may be called `1.10` or `no`. The schema then gives each value its type.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml

from gbsmps.readers.decoding import open_text
from gbsmps.readers.names import require, suggest
from gbsmps.runtime.errors import InputError, blame
from gbsmps.workflow.config.schema import Keys, load_schema
from gbsmps.workflow.config.swept_keys import checked_sweep
from gbsmps.workflow.config.values import checked_value

#: What else stands directly in the results folder.
_RESERVED = r"(?:logs|analysis|figures|tables|report)"
_EXTENSION = r"\.(?:html|csv|json|md|png|svg|pdf)"

#: A dataset's name is a folder in results/, so it may neither leave that nor replace another output.
DATASET_PATTERN = rf"(?!(?i:{_RESERVED}|[^/]*{_EXTENSION})(?:/|$))[A-Za-z0-9][A-Za-z0-9_.+-]{{0,99}}"


@dataclass(frozen=True)
class Layer:
    """What one source says."""

    source: str  #: its name in messages
    values: dict[str, Any]  #: the top level, without `datasets`
    datasets: dict[str, dict[str, Any]] | None  #: None where the source names none

    def entry(self, dataset: str) -> dict[str, Any]:
        """The keys that it sets for this dataset alone."""
        return (self.datasets or {}).get(dataset, {})


def checked_layer(source: object, data: Mapping[str, Any]) -> Layer:
    """`data` in the schema's types. An error names the `source`."""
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
    if not isinstance(given, list):
        given = [given] if given else []
    for item in given:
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
    """`given` may hold the `keys`. One of the `misplaced` is known too, but belongs in another `place`."""
    for key in given:
        if key not in keys:
            advice = f"It belongs {place}." if key in misplaced else suggest(key, keys | misplaced)
            raise InputError(f"there is no key {key!r} here. {advice}")
    return {
        key: checked_sweep(value) if key == "sweep" else checked_value(key, value, keys[key])
        for key, value in given.items()
    }


# Reading a file as nested text

_MOST_CHARACTERS = 2**22
_MOST_VALUES = 10**5
_NOT_UTF8 = re.compile(r"[\udc80-\udcff]+")  #: the bytes that `open_text` has kept, taken here for Windows's own


def read_config(path: Path) -> dict[str, Any]:
    """The keys of a YAML or JSON file in any encoding."""
    with blame(path):
        require(path)
        if path.is_dir():
            raise InputError("it is a folder, not a configuration file.")
        with open_text(path) as file:
            text = file.read(_MOST_CHARACTERS + 1)
        if len(text) > _MOST_CHARACTERS:
            raise InputError(f"it is longer than the limit of {_MOST_CHARACTERS:,} characters.")
        text = _NOT_UTF8.sub(lambda found: found[0].encode(errors="surrogateescape").decode("cp1252", "replace"), text)
        text = text.replace("\xa0", " ").rstrip("\x1a")
        if text.lstrip().startswith("{"):  # JSON may be indented with tabs, and YAML may not
            text = text.replace("\t", " ")
        try:
            root = yaml.compose(text, yaml.SafeLoader)
            data = {} if root is None else _Unpacker().unpack(root)
        except yaml.MarkedYAMLError as error:
            line = error.problem_mark.line + 1 if error.problem_mark else 1
            advice = " Indent with spaces, not tabs." if "\\t" in str(error.problem) else ""
            raise InputError(f"line {line} is not valid YAML: {error.problem}.{advice}") from None
        except (yaml.YAMLError, RecursionError):
            raise InputError("it is not valid YAML.") from None
        if not isinstance(data, dict):
            raise InputError("it must hold lines of `key: value`, with a space after the colon.")
        return data


class _Unpacker:
    """Counts its values, because a few YAML aliases can stand for billions."""

    values = 0

    def unpack(self, node: yaml.Node) -> Any:
        self.values += 1
        if self.values > _MOST_VALUES:
            raise InputError(f"it holds more than the limit of {_MOST_VALUES:,} values.")
        if isinstance(node, yaml.ScalarNode):
            return node.value
        if isinstance(node, yaml.SequenceNode):
            return [self.unpack(item) for item in node.value]
        inherited: dict[str, Any] = {}
        own: dict[str, Any] = {}
        for key_node, value_node in node.value:
            key, value = str(self.unpack(key_node)), self.unpack(value_node)
            bases = value if isinstance(value, list) else [value]
            if key == "<<" and all(isinstance(base, dict) for base in bases):  # YAML's merge key
                for base in bases:
                    inherited = base | inherited
            elif key in own:
                raise InputError(f"line {key_node.start_mark.line + 1} sets {key} a second time.")
            else:
                own[key] = value
        return inherited | own
