"""Write one of the paper's tables, as measured here."""

from pathlib import Path
from typing import Any

from gbsmps.workflow.report.results import open_results
from gbsmps.workflow.report.tables import parameters_table, two_point_table, write_csv


def run(*, datasets: dict[str, Any], number: int, out: Path) -> None:
    """Write Table I or II as CSV, from the folders beside `out`.

    `datasets` maps each name to its `samplers` and to the `published` circuit that it is, or null.
    """
    table = {1: parameters_table, 2: two_point_table}[number]
    write_csv(out, table(open_results(out.parent, datasets)))
