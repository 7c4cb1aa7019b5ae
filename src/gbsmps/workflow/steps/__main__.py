"""`python -m gbsmps.workflow.steps NAME [--log FILE] --ARGUMENT VALUE ...` calls `run` in the module NAME.

The options are `run`'s parameters. A Path, str or Literal is taken as typed, a list of them takes any number
of words, and anything else is JSON.
"""

import argparse
import atexit
import gc
import importlib
import inspect
import json
import pkgutil
import sys
import typing
from collections.abc import Callable
from pathlib import Path
from typing import Any

from gbsmps.results.usage import recording_usage
from gbsmps.runtime.progress import reporting
from gbsmps.workflow import steps


def _parser(name: str, run: Callable[..., None]) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(f"python -m gbsmps.workflow.steps {name}", description=run.__doc__)
    parser.add_argument("--log", type=Path, help="also write messages to this file")
    hints = typing.get_type_hints(run)
    for key, parameter in inspect.signature(run).parameters.items():
        origin = typing.get_origin(hints[key])
        kinds = (str,) if origin is typing.Literal else typing.get_args(hints[key]) or (hints[key],)
        text = next((kind for kind in (Path, str) if kind in kinds and origin is not dict), None)
        options: dict[str, Any] = {"type": text or json.loads, "default": argparse.SUPPRESS}
        if text and origin is list:
            options["nargs"] = "*"
        parser.add_argument("--" + key.replace("_", "-"), required=parameter.default is parameter.empty, **options)
    return parser


def main(words: list[str]) -> None:
    names = [module.name for module in pkgutil.iter_modules(steps.__path__) if not module.name.startswith("_")]
    if not words or words[0] not in names:
        sys.exit(f"{__doc__}\nSteps: {', '.join(names)}")
    run = importlib.import_module(f"gbsmps.workflow.steps.{words[0]}").run
    arguments = vars(_parser(words[0], run).parse_args(words[1:]))
    log = arguments.pop("log")
    with reporting(log), recording_usage(words[0], log):
        run(**arguments)


if __name__ == "__main__":
    atexit.register(gc.freeze)  # Python's last collection of garbage would take a seventh of a small job's time
    main(sys.argv[1:])
