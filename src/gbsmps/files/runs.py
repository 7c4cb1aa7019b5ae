"""A run's folder is named after what it was asked for: chi40, or error0.01."""

RUN_PATTERN = r"chi[1-9]\d*|error\d*\.?\d+(?:e-?\d+)?"


def chi_and_error(run: str) -> tuple[int | None, float | None]:
    """One of the two is None."""
    if run.startswith("chi"):
        return int(run.removeprefix("chi")), None
    return None, float(run.removeprefix("error"))
