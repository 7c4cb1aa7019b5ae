"""`gbsmps demo`: the bundled configuration, with one progress display in place of Snakemake's log."""

import csv
import re
import subprocess
import sys
from argparse import ArgumentParser, Namespace
from pathlib import Path

from gbsmps.commands.run import snakemake_arguments
from gbsmps.results.layout import Results
from gbsmps.runtime.errors import InputError
from gbsmps.runtime.progress import log, progress
from gbsmps.runtime.resources import ROOT

_RESULTS = Results(Path("results"))
_LOG = _RESULTS.log("demo")
_STEPS = re.compile(r"(\d+) of (\d+) steps")


def add_arguments(parser: ArgumentParser) -> None:
    """It has none."""


def main(arguments: Namespace) -> None:
    log.info("A first run compiles the samplers, which takes a minute or two. The detail is in %s.", _LOG)
    _run_quietly(["--configfile", str(ROOT / "config" / "config.yaml")])
    print(_verdicts(_RESULTS.verdicts))
    print(f"\nThe report is {_RESULTS.report}")


def _run_quietly(words: list[str]) -> None:
    _LOG.parent.mkdir(parents=True, exist_ok=True)
    command = [sys.executable, "-m", "snakemake", *snakemake_arguments(words)]
    shown = 0.0  # the share of the steps that the display has reached
    with (
        _LOG.open("w", encoding="utf-8", buffering=1) as file,
        subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, encoding="utf-8") as process,
        progress("Demo", 1) as advance,
    ):
        for line in process.stdout or ():
            file.write(line)
            if steps := _STEPS.match(line):
                finished, total = map(int, steps.groups())
                advance(finished / total - shown)
                shown = finished / total
    if process.returncode:
        raise InputError(f"the demo failed. {_LOG} says why.")


def _verdicts(path: Path) -> str:
    """Each sampler's overall verdict, as an aligned table."""
    with path.open(encoding="utf-8", newline="") as file:
        rows = [row for row in csv.DictReader(file) if row["test"] == "overall"]
    columns = ["dataset", "sampler", "verdict", "rank"]
    table = [columns, *([row[column] for column in columns] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    return "\n".join("  ".join(map(str.ljust, line, widths)).rstrip() for line in table)
