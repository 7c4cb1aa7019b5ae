"""A configuration file, as nested text.

Values stay text here, as they do in `--config`, and the schema then says what each one means.
So `1e6` is a number, and a dataset may be called `1.10` or `no`.
"""

from pathlib import Path
from typing import Any

import yaml

from gbsmps.readers.decoding import open_text
from gbsmps.readers.names import require
from gbsmps.runtime.errors import InputError, blame

_MOST_CHARACTERS = 2**22
_MOST_VALUES = 10**5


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
            key, value, line = (
                str(self.unpack(key_node)),
                self.unpack(value_node),
                key_node.start_mark.line + 1,
            )
            bases = value if isinstance(value, list) else [value]
            if key == "<<" and all(isinstance(base, dict) for base in bases):
                for base in bases:
                    inherited = base | inherited
            elif key in own:
                raise InputError(f"line {line} sets {key} a second time.")
            else:
                own[key] = value
        return inherited | own
