"""Receipts: the declared outputs of the jobs whose real work must survive Snakemake's deletions."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from gbsmps.runtime.errors import DamagedError


@contextmanager
def withdrawn_on_damage(receipts: Iterable[Path]) -> Iterator[None]:
    """If the work behind `receipts` proves damaged, delete them, so that the next run repairs it."""
    try:
        yield
    except DamagedError as error:
        for receipt in receipts:
            receipt.unlink(missing_ok=True)
        cause = str(error).removesuffix(" Delete it and run again.")
        raise DamagedError(f"{cause} Run again: only that part will be redone.") from None
