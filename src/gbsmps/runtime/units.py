"""Counts, sizes and durations as people say them."""

_BYTES = {"EB": 1e18, "PB": 1e15, "TB": 1e12, "GB": 1e9, "MB": 1e6, "kB": 1e3, "B": 1.0}
_SECONDS = {"years": 365.25 * 86400, "days": 86400.0, "h": 3600.0, "min": 60.0, "s": 1.0}
_ROUNDS_TO_ONE = 0.9995  # at three digits, so that 999.7 MB is written as 1 GB


def format_count(count: int) -> str:
    return f"{count:,}" if count < 1e9 else f"{count:.3g}"


def format_bytes(count: float) -> str:
    return _in_units(count, _BYTES)


def format_seconds(count: float) -> str:
    return _in_units(count, _SECONDS)


def _in_units(count: float, units: dict[str, float]) -> str:
    """Three digits of the largest unit that fits, or of the smallest."""
    name = next((name for name, size in units.items() if count >= _ROUNDS_TO_ONE * size), list(units)[-1])
    return f"{count / units[name]:.3g} {name}"
