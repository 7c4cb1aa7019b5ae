"""`python -m gbsmps.workflow.config.reference docs/configuration.md` rewrites that page's tables of keys."""

import json
import re
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from gbsmps.runtime.atomic import write_text
from gbsmps.workflow.config.schema import Keys, branches, fields, load_schema

_TABLE = re.compile(r"(<!-- keys: (\w+) -->\n).*?(<!-- end -->)", re.DOTALL)


def with_current_tables(page: str) -> str:
    """`page` with the keys of a Schema's field between each `<!-- keys: FIELD -->` and `<!-- end -->`."""

    def table(match: re.Match[str]) -> str:
        rows = "".join(_rows(getattr(load_schema(), match[2])))
        return f"{match[1]}| key | default | meaning |\n|---|---|---|\n{rows}{match[3]}"

    return _TABLE.sub(table, page)


def _rows(keys: Keys, prefix: str = "") -> Iterator[str]:
    for key, rule in keys.items():
        meaning = " ".join(rule["description"].split()).replace("|", r"\|")
        choices = [choice for branch in branches(rule) for choice in _choices(branch) if choice is not None]
        if choices:
            meaning += f" Choices: {', '.join(map(_code, choices))}."
        yield f"| `{prefix}{key}` | {_code(rule['default'])} | {meaning} |\n"
        described = {name: inner for name, inner in fields(rule).items() if {"description", "default"} <= inner.keys()}
        yield from _rows(described, f"{prefix}{key}.")


def _choices(branch: dict[str, Any]) -> list[Any]:
    return branch.get("items", branch).get("enum", [])


def _code(value: Any) -> str:
    return "`" + json.dumps(value).replace('"', "") + "`"


if __name__ == "__main__":
    for name in sys.argv[1:]:
        write_text(Path(name), with_current_tables(Path(name).read_text(encoding="utf-8")))
