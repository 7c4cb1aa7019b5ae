"""The `gbsmps` command. Each subcommand is a module with `add_arguments(parser)` and `main(arguments)`."""

import argparse
import importlib
import sys

from gbsmps.commands.usage import short_help
from gbsmps.runtime.progress import reporting
from gbsmps.version import __version__

_COMMANDS = {
    "demo": "try everything on two small circuits",
    "run": "run the workflow in the current folder; takes Snakemake's arguments",
    "sample": "draw shots from a circuit",
    "score": "compare a file of shots with a circuit's exact statistics",
    "calibrate": "say why a device's shots differ from its circuit",
    "plan": "say what a simulation will cost",
}


def main(words: list[str] | None = None) -> None:
    words = sys.argv[1:] if words is None else words
    parser = argparse.ArgumentParser("gbsmps", description="Simulate lossy Gaussian boson sampling, and judge shots.")
    parser.add_argument("--version", action="version", version=__version__)
    choices = parser.add_subparsers(required=True, metavar="COMMAND")
    parsers = {name: choices.add_parser(name, help=text, description=text) for name, text in _COMMANDS.items()}
    name = words[0] if words else ""
    if name not in parsers:
        parser.parse_args(words[:1])  # prints the help, the version or an error, and exits
    if {"-h", "--help"} & set(words):
        print(short_help(name))
        sys.exit()
    words = ["--help" if word == "--help-all" else word for word in words]
    command = importlib.import_module(f"gbsmps.commands.{name}")
    with reporting():
        if name == "run":
            command.main(words[1:])
        else:
            command.add_arguments(parsers[name])
            command.main(parsers[name].parse_args(words[1:]))
