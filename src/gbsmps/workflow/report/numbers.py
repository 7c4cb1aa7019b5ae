"""Numbers as the report writes them."""

import math

from gbsmps.runtime.units import format_seconds

#: A standard error below this is only that of floating point.
_ROUNDING_ERROR = 1e-9


def with_error(value: float, error: float | None = None) -> str:
    """0.9312(14) for 0.9312 ± 0.0014. Without an error, a count in full and anything else to five figures."""
    if not error or error < _ROUNDING_ERROR:
        text = f"{value:,}" if isinstance(value, int) else f"{value:.5g}"
    else:
        rounded_error = float(f"{error:.1e}")  # to two figures first, since 0.0996 is written as 0.10
        places = max(0, 1 - math.floor(math.log10(rounded_error)))
        text = f"{value:.{places}f}({error * 10**places:.0f})"
    return text.replace("-", "−")


def short_time(seconds: float) -> str:
    """Two figures, down to the microseconds that a shot takes."""
    seconds = float(f"{seconds:.2g}")
    if seconds >= 1:
        return format_seconds(seconds)
    return f"{seconds * 1e3:g} ms" if seconds >= 1e-3 else f"{seconds * 1e6:g} µs"
