"""`python -m gbsmps.workflow.steps NAME [--log FILE] --ARGUMENT VALUE ...` calls the step NAME.

The options are the step's parameters. A Dataset, a Run or another folder of the results is given by its path.
A Path, str or Literal is taken as typed, a list of any of these takes any number of words, and all else is JSON.
"""

import argparse
import atexit
import gc
import importlib
import inspect
import json
import re
import sys
import types
import typing
from collections.abc import Callable
from pathlib import Path
from typing import Any

from gbsmps.results.layout import Folder
from gbsmps.results.usage import recording_usage
from gbsmps.runtime.progress import reporting

StepFunction = Callable[..., None]


def _stages() -> dict[str, str]:
    """The module of each step. It is read from the sources, since importing them all would slow every job."""
    return {
        name: source.stem
        for source in Path(__file__).parent.glob("[a-z]*.py")
        for name in re.findall(r"^def ([a-z]\w*)\(", source.read_text(encoding="utf-8"), re.MULTILINE)
    }


def _reading(annotation: Any) -> dict[str, Any]:
    """How argparse is to read a parameter of this type."""
    origin, arguments = typing.get_origin(annotation), typing.get_args(annotation)
    if origin in (types.UnionType, typing.Union):
        return _reading(arguments[0])  # of `X | None`, only an X is ever typed
    if origin is list and (item := _reading(arguments[0])["type"]) is not json.loads:
        return {"type": item, "nargs": "*"}
    if origin is typing.Literal or annotation is str:
        return {"type": str}
    if annotation is Path:
        return {"type": Path}
    if origin is None and isinstance(annotation, type) and issubclass(annotation, Folder):
        return {"type": lambda word: annotation(Path(word))}
    return {"type": json.loads}


def _parser(name: str, step: StepFunction) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(f"python -m gbsmps.workflow.steps {name}", description=step.__doc__)
    parser.add_argument("--log", type=Path, help="also write messages to this file")
    annotations = typing.get_type_hints(step)
    for key, parameter in inspect.signature(step).parameters.items():
        parser.add_argument(
            "--" + key.replace("_", "-"),
            required=parameter.default is parameter.empty,
            default=argparse.SUPPRESS,
            **_reading(annotations[key]),
        )
    return parser


def main(words: list[str]) -> None:
    stages = _stages()
    if not words or words[0] not in stages:
        sys.exit(f"{__doc__}\nSteps: {', '.join(sorted(stages))}")
    name, *options = words
    stage = importlib.import_module(f"gbsmps.workflow.steps.{stages[name]}")
    step = getattr(stage, name)
    arguments = vars(_parser(name, step).parse_args(options))
    log = arguments.pop("log")
    with reporting(log), recording_usage(name, log):
        step(**arguments)


if __name__ == "__main__":
    atexit.register(gc.freeze)  # Python's last collection of garbage would take a seventh of a small job's time
    main(sys.argv[1:])
