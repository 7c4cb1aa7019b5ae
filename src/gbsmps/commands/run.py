"""`gbsmps run`: the installed workflow, in the current folder. It takes Snakemake's arguments."""

import hashlib
import json
import os
import re
import sys
from pathlib import Path

from gbsmps.runtime.atomic import write_text
from gbsmps.runtime.progress import reporting
from gbsmps.runtime.resources import ROOT
from gbsmps.workflow.config.layers import read_config

_CONFIG_FILES = ("--configfile", "--configfiles")
_PROFILES = ("--profile", "--workflow-profile")
#: The options that say how many cores to use. The last form is -c or -j, perhaps after other short options.
_SETS_CORES = re.compile(r"--cores|--jobs|--profile|--workflow-profile|-[nkpfFt]*[cj].*")


def main(words: list[str]) -> None:
    with reporting():
        command = [sys.executable, "-m", "snakemake", *snakemake_arguments(words)]
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # for Snakemake itself. Each job sets its own.
    os.execv(sys.executable, command)


def snakemake_arguments(words: list[str]) -> list[str]:
    """`words` with the Snakefile, all cores by default, and bundled files where there are no local ones."""
    arguments: list[str] = []
    options: list[str] = []
    option = ""  # the one that the next words are values of
    for word in words:
        if option != "--" and word.startswith("-"):
            option, equals, value = word.partition("=")
            options.append(option)
            if equals:
                word, option = f"{option}={_located(option, value)}", ""
        elif option in _CONFIG_FILES or (option in _PROFILES and arguments[-1] == option):  # a profile is one word
            word = _located(option, word)
        arguments.append(word)
    sets_cores = any(map(_SETS_CORES.fullmatch, options)) or os.environ.get("SNAKEMAKE_PROFILE")
    cores = [] if sets_cores else ["--cores", "all"]
    return [*cores, "--snakefile", str(ROOT / "Snakefile"), *arguments]


def _located(option: str, value: str) -> str:
    """An option's value, with a bundled profile or configuration file in place of one that is not here."""
    if option in _PROFILES:
        bundled = ROOT / "workflow" / "profiles" / value
        return str(bundled) if bundled.is_dir() and not Path(value).exists() else value
    if option in _CONFIG_FILES:
        bundled = ROOT / value
        return str(_readable(bundled if bundled.is_file() and not Path(value).exists() else Path(value)))
    return value


def _readable(file: Path) -> Path:
    """A configuration file, or a copy as JSON: Snakemake opens it first, and reads only plain UTF-8."""
    data, saved = read_config(file), file.read_bytes()
    if data and not re.search(r"[\0\t\x1a\xa0\ufffd]", saved.decode(errors="replace")):
        return file
    copy = Path(".snakemake", "gbsmps", hashlib.sha256(saved).hexdigest()[:12], file.name)
    write_text(copy, json.dumps(data))
    return copy
