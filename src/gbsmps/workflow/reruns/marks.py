"""A result depends on all its rule's named params, wildcards and inputs, but for what the rule marks with these."""

from pathlib import Path
from typing import Any

from snakemake.io import flag

WORKING, REPRODUCIBLE, AWAITED = "gbsmps_working", "gbsmps_reproducible", "gbsmps_awaited"


def working(output: Path) -> Any:
    """An output that only serves later jobs, such as a receipt. It is made only for one of them that has to run.

    Their results do not depend on it, so their rules must themselves have the params that it stands for.
    """
    return flag(output, WORKING)


def reproducible(output: Path) -> Any:
    """An output that comes out the same, to within rounding, whenever it is made from the same things.

    Later results depend on those things and not on its bytes, so it can be made again without them.
    """
    return flag(output, REPRODUCIBLE)


def awaited(file: Path) -> Any:
    """An input that has to be made first, but that the result does not depend on."""
    return flag(file, AWAITED)


class Incidental(str):
    """The value of a param that the result does not depend on."""
